"""Training the frozen first stage once per seed, for all the adapter variants."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import torch

from spadapt import Panel
from spadapt.datasets.provenance import fingerprint
from spadapt.datasets.splits import Periods
from spadapt.experiments.cache import Arrays, cached_arrays
from spadapt.experiments.sources import code_fingerprint
from spadapt.experiments.stopwatch import Timings, timed


class Backbone(Protocol):
    """A dataclass of settings that turns panels into weights, and weights into predictions.

    Its panels have their sites in the unit square. Their times run over [0, 1], or are the step
    numbers from 1 if it has a setting `time` that is "steps".
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Arrays: ...

    def predict(self, weights: Arrays, panel: Panel, device: torch.device) -> np.ndarray: ...


@dataclass(frozen=True)
class StageOne:
    """A trained backbone. `seconds` is what training took, even if the cache supplied it."""

    backbone: Backbone
    weights: Arrays
    device: torch.device
    seconds: dict[str, float]
    cache_name: str

    def predict(self, panel: Panel) -> np.ndarray:
        """The baseline at every cell of a panel on the unit domain, (T, N)."""
        # The seconds tell this training from an earlier one that a forced run has replaced.
        key = fingerprint(self.seconds, panel.coords, panel.times, panel.covariates)
        stored = cached_arrays(
            f"{self.cache_name}-at-{key[:12]}",
            lambda: {"baseline": self.backbone.predict(self.weights, panel, self.device)},
            title="Stage-1 prediction",
        )
        return stored["baseline"]


def unit_square(coords: np.ndarray) -> np.ndarray:
    """Each axis scaled to run from 0 to 1."""
    extent = np.ptp(coords, axis=0)
    return (coords - coords.min(axis=0)) / np.where(extent > 0, extent, 1.0)


def on_unit_domain(panel: Panel, backbone: object = None) -> Panel:
    """The panel as `backbone` takes it."""
    counts_steps = getattr(backbone, "time", "scaled") == "steps"
    return Panel(
        panel.values,
        unit_square(panel.coords),
        covariates=panel.covariates,
        times=np.arange(panel.n_steps) + 1 if counts_steps else np.linspace(0, 1, panel.n_steps),
        sites=panel.sites,
    )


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

    def compute() -> Arrays:
        timings: Timings = {}
        with timed(timings, "fit"):
            weights = backbone.fit(train, validation, seed, device)
        return weights | {clock: np.array(seconds) for clock, seconds in timings["fit"].items()}

    inputs = [
        None if array is None else np.asarray(array, dtype=float)
        for period in (train, validation)
        for array in (period.values, period.coords, period.times, period.covariates)
    ]
    key = fingerprint(
        code_fingerprint(type(backbone)), asdict(backbone), seed, device.type, *inputs
    )
    cache_name = f"{type(backbone).__name__.lower()}-{key[:24]}"
    weights = cached_arrays(cache_name, compute, forced_by, "Stage-1 fit")
    seconds = {clock: float(weights[clock]) for clock in ("wall", "cpu")}
    return StageOne(backbone, weights, device, seconds, cache_name)
