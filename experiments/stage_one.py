"""Training the frozen first stage once per seed, for all the adapter variants."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import torch

from spadapt import Panel
from spadapt.datasets.provenance import fingerprint
from spadapt.datasets.splits import Periods
from spadapt.experiments.cache import Arrays, cached_arrays
from spadapt.experiments.stopwatch import Timings, timed

# Raise this when a change to a backbone's training makes the cached weights stale.
TRAINING_VERSION = 1


class Backbone(Protocol):
    """A dataclass of settings that turns panels into weights, and weights into predictions."""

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
        key = fingerprint(panel.coords, panel.times, panel.covariates)
        stored = cached_arrays(
            f"{self.cache_name}-at-{key[:12]}",
            lambda: {"baseline": self.backbone.predict(self.weights, panel, self.device)},
        )
        return stored["baseline"]


def unit_square(coords: np.ndarray) -> np.ndarray:
    """Each axis scaled to run from 0 to 1."""
    extent = np.ptp(coords, axis=0)
    return (coords - coords.min(axis=0)) / np.where(extent > 0, extent, 1.0)


def on_unit_domain(panel: Panel) -> Panel:
    """The panel as backbones take it: planar sites in the unit square, steps over [0, 1]."""
    return Panel(
        panel.values,
        unit_square(panel.coords),
        covariates=panel.covariates,
        times=np.linspace(0, 1, panel.n_steps),
        sites=panel.sites,
    )


def train_stage_one(
    backbone: Backbone, panel: Panel, periods: Periods, seed: int, device: torch.device
) -> StageOne:
    """Fit on the training and validation periods, or load the fit of the same settings and data."""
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
        None if array is None else np.asarray(array, dtype=np.float32)
        for period in (train, validation)
        for array in (period.values, period.coords, period.times, period.covariates)
    ]
    key = fingerprint(TRAINING_VERSION, asdict(backbone), seed, device.type, *inputs)
    cache_name = f"{type(backbone).__name__.lower()}-{key[:24]}"
    weights = cached_arrays(cache_name, compute)
    seconds = {clock: float(weights[clock]) for clock in ("wall", "cpu")}
    return StageOne(backbone, weights, device, seconds, cache_name)
