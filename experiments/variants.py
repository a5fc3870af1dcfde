"""The rows of a table: what `adapter=` puts on top of the first stage."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal, Protocol

import numpy as np
import torch

from spadapt import (
    AdmmSchedule,
    BasisSettings,
    Panel,
    Prediction,
    SearchSettings,
    SpatialAdapter,
    TrendSettings,
    metrics,
)
from spadapt.evaluation.kriging import Kriging
from spadapt.experiments.stopwatch import Timings, timed

CURVE_LENGTH = 200


class Model(Protocol):
    """A fitted second stage."""

    def predict(self, panel: Panel, at: Panel | None = None) -> Prediction: ...

    def reconstruct(self, panel: Panel) -> np.ndarray: ...


@dataclass(frozen=True)
class Fitted:
    """A model, with what a record keeps of it."""

    model: Any
    summary: dict[str, Any] = field(default_factory=dict)
    seconds: Timings = field(default_factory=dict)


class Variant(Protocol):
    """A row's settings. A `planar` row sees scaled coordinates and no site features.

    `methods` may say which of "predict" and "forecast" its model has.
    """

    @property
    def planar(self) -> bool: ...

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Fitted: ...


@dataclass(frozen=True)
class BaselineModel:
    """The first stage's own predictions, with one standard deviation for all cells."""

    std: float

    def predict(self, panel: Panel, at: Panel | None = None) -> Prediction:
        targets = panel if at is None else at
        std = np.full(targets.baseline.shape, self.std)
        return Prediction(targets.baseline, std, targets.coords)

    def reconstruct(self, panel: Panel) -> np.ndarray:
        return panel.baseline


@dataclass(frozen=True)
class NoAdapter:
    """The first stage alone. Its intervals are as wide as its validation errors suggest."""

    planar = True

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Fitted:
        return Fitted(BaselineModel(metrics.rmse(validation.values, validation.baseline)))


@dataclass(frozen=True)
class KrigingRival:
    """Ordinary kriging of the first stage's residuals."""

    planar = False
    methods = ("predict",)

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Fitted:
        seconds: Timings = {}
        with timed(seconds, "stage2"):
            model = Kriging().fit(train)
        variogram, variance = model.variogram_, model.spread_**2
        summary = {
            "partial_sill": variogram.var * variance,
            "nugget": variogram.nugget * variance,
            "relative_range": variogram.len_scale,
            "matern_smoothness": variogram.nu,
        }
        return Fitted(model, summary, seconds)


@dataclass(frozen=True, kw_only=True)
class AdapterVariant:
    """The arguments of a `SpatialAdapter`; `n_trials=None` is the library's own budget."""

    planar: bool = False
    rank: int | Literal["auto", "variance"] = "auto"
    smoothness: float | Literal["auto"] = "auto"
    sparsity: float | Literal["auto"] = "auto"
    n_trials: int | None = None
    family: str = "gaussian"
    solver: Literal["auto", "admm", "direct"] = "auto"
    fine_scale: bool = True
    temporal: bool | Literal["auto"] = False
    schedule: AdmmSchedule = field(default_factory=AdmmSchedule)
    trend: TrendSettings = field(default_factory=TrendSettings)
    basis: BasisSettings = field(default_factory=BasisSettings)
    search: SearchSettings = field(default_factory=SearchSettings)

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Fitted:
        options = {option.name: getattr(self, option.name) for option in fields(self)}
        del options["planar"]
        if self.n_trials is None:
            del options["n_trials"]
        adapter = SpatialAdapter(**options, device=str(device), random_state=seed)
        seconds: Timings = {}
        with timed(seconds, "stage2"):
            adapter.fit(train, validation)
        seconds |= {stage: {"wall": wall} for stage, wall in adapter.timings_.items()}
        return Fitted(adapter, self._summary(adapter), seconds)

    def unused(self) -> list[str]:
        """The settings that the others leave without effect."""
        keys = [] if "auto" in (self.smoothness, self.sparsity) else ["n_trials", "search"]
        keys += ["schedule"] * (self.solver == "direct" and self.family == "gaussian")
        return keys + ["temporal"] * (not self.fine_scale)

    def _summary(self, adapter: SpatialAdapter) -> dict[str, Any]:
        curve = np.asarray(adapter.explained_variance_)
        return {
            "rank": adapter.rank_,
            "smoothness": adapter.smoothness_,
            "sparsity": adapter.sparsity_,
            "n_trials": adapter.n_trials if "auto" in (self.smoothness, self.sparsity) else 0,
            **spectrum_ranks(curve, self.basis.variance_share),
            "effective_rank": adapter.effective_rank_,
            "noise_variance": adapter.noise_variance_,
            "iterations": None if adapter.trace_ is None else len(adapter.trace_.primal),
            "explained_variance": curve[:CURVE_LENGTH].round(4),
            "trials": adapter.trials_.to_dict("records"),
        }


def spectrum_ranks(curve: np.ndarray, share: float) -> dict[str, float]:
    """The variance rule's rank and the entropy rank, from the cumulative shares of a spectrum."""
    return {
        "variance_rank": min(int(np.sum(curve < share)) + 1, len(curve)),
        "entropy_rank": metrics.entropy_rank(np.diff(curve, prepend=0)),
    }
