"""Training the frozen first stage once per seed, for all the adapter variants.

The cache holds arrays and never a pickle. So it keeps every prediction, but a fit only if that is
a dict of arrays or tensors. Any other is made again, from the same seed, if a prediction needs it.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import torch

from spadapt import Panel
from spadapt.datasets.provenance import fingerprint
from spadapt.datasets.splits import Periods
from spadapt.experiments.backbone import Backbone, is_forecaster, on_unit_domain, unit_square
from spadapt.experiments.cache import Arrays, cached_arrays
from spadapt.experiments.sources import code_fingerprint
from spadapt.experiments.stopwatch import Timings, timed

__all__ = ["Backbone", "StageOne", "on_unit_domain", "train_stage_one", "unit_square"]

RUNS_PER_LINE = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StageOne:
    """A trained backbone.

    Attributes:
        fitted: Gives what the backbone's `fit` returned.
        seconds: What training took, even if the cache supplied it.
    """

    backbone: Any
    fitted: Callable[[], Any]
    device: torch.device
    seconds: dict[str, float]
    cache_name: str

    def predict(self, panel: Panel) -> np.ndarray:
        """The baseline at every cell, (T, N). A forecaster's is NaN until its first run."""
        if not is_forecaster(self.backbone):
            return self._output("predict", panel, panel.n_steps)
        horizon = self.backbone.horizon
        baseline = np.full((panel.n_steps, panel.n_sites), np.nan)
        origins = range(horizon, panel.n_steps, horizon)
        for run, origin in enumerate(origins):
            announcement = "" if run % RUNS_PER_LINE else f"run {run + 1} of {len(origins)}"
            ahead = self._output("forecast", panel.select(slice(origin)), horizon, announcement)
            baseline[origin : origin + horizon] = ahead[: panel.n_steps - origin]
        return baseline

    def _output(
        self, method: str, panel: Panel, n_steps: int, announcement: str = ""
    ) -> np.ndarray:
        def compute() -> Arrays:
            name = f"{type(self.backbone).__name__}.{method}"
            if announcement:
                log.info("%s: %s", name, announcement)
            output = getattr(self.backbone, method)(self.fitted(), panel, self.device)
            return {"baseline": _as_cells(output, (n_steps, panel.n_sites), name)}

        # The seconds tell this training from an earlier one that a forced run has replaced.
        key = fingerprint(self.seconds, *_contents(panel))
        title = "Stage-1 prediction" if method == "predict" else None
        return cached_arrays(f"{self.cache_name}-at-{key[:12]}", compute, title=title)["baseline"]


def train_stage_one(
    backbone: Backbone,
    panel: Panel,
    periods: Periods,
    seed: int,
    device: torch.device,
    forced_by: str | None = None,
) -> StageOne:
    """Fit on the training and validation periods, or reuse the same code's fit to them."""
    train, validation = panel.select(steps=periods.train), panel.select(steps=periods.validation)
    for name, period in (("training", train), ("validation", validation)):
        if np.isnan(np.asarray(period.values)).all():
            raise ValueError(f"The {name} period has no reading; choose another split or window.")

    @cache
    def fit() -> Any:
        with _seeded(seed, device):
            return backbone.fit(train, validation, seed, device)

    def compute() -> Arrays:
        timings: Timings = {}
        with timed(timings, "fit"):
            fitted = fit()
        return _packed(fitted) | {clock: np.array(value) for clock, value in timings["fit"].items()}

    inputs = (*_contents(train), *_contents(validation))
    key = fingerprint(
        code_fingerprint(type(backbone)), asdict(backbone), seed, device.type, *inputs
    )
    cache_name = f"{type(backbone).__name__.lower()}-{key[:24]}"
    stored = cached_arrays(cache_name, compute, forced_by, "Stage-1 fit")
    seconds = {clock: float(stored.pop(clock)) for clock in ("wall", "cpu")}
    fitted = partial(_unpacked, stored, device) if stored else fit
    return StageOne(backbone, fitted, device, seconds, cache_name)


def _contents(panel: Panel) -> list[Any]:
    """All that a backbone can read of a panel, as parts of a fingerprint."""
    numbers = (panel.values, panel.coords, panel.covariates, panel.site_features)
    return [
        *(None if array is None else np.asarray(array, dtype=float) for array in numbers),
        *(None if each is None else [*map(str, each)] for each in (panel.times, panel.sites)),
        panel.lonlat,
    ]


@contextmanager
def _seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the global generators, from which torch's layers and scikit-learn draw by default."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng([device] if device.type == "cuda" else []):
            torch.manual_seed(seed)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _packed(fitted: Any) -> Arrays:
    """A dict of arrays and tensors as arrays that `_unpacked` restores; of all else, nothing."""
    packed = {}
    for name, value in fitted.items() if isinstance(fitted, Mapping) else ():
        if not isinstance(name, str):
            return {}
        if isinstance(value, torch.Tensor) and value.dtype != torch.bfloat16:
            place = "tensor" if value.device.type == "cpu" else "device"
            packed[f"{place}:{name}"] = value.detach().cpu().numpy()
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            packed[f"array:{name}"] = value
        elif isinstance(value, int | float | np.number):
            packed[f"number:{name}"] = np.array(value)
        else:
            return {}
    return packed


def _unpacked(packed: Arrays, device: torch.device) -> dict[str, Any]:
    restore: dict[str, Callable[[np.ndarray], Any]] = {
        "array": np.array,
        "number": lambda value: value[()],
        "tensor": torch.tensor,
        "device": partial(torch.tensor, device=device),
    }
    entries = ((key.split(":", 1), value) for key, value in packed.items())
    return {name: restore[kind](value) for (kind, name), value in entries}


def _as_cells(output: Any, shape: tuple[int, int], name: str) -> np.ndarray:
    if isinstance(output, torch.Tensor):
        output = output.detach().cpu().double()
    cells = np.asarray(output, dtype=float)
    if cells.shape not in (shape, ()):
        raise ValueError(f"{name} returned shape {cells.shape}; it must be {shape}: steps, sites.")
    return np.broadcast_to(cells, shape).copy()
