"""All that a fit leaves behind, and the passage between panels and the model's tensors."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from spadapt.basis.admm import AdmmTrace
from spadapt.basis.rank import explained_variance
from spadapt.basis.trend import TrendNetwork
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.data.prediction import Bounds, Prediction
from spadapt.data.sites import Sites
from spadapt.fitting.search import Choice
from spadapt.fitting.solution import Solution
from spadapt.fitting.task import Steps, Task, to_tensor, trend_of
from spadapt.prediction.calibration import Calibration
from spadapt.space.model import ResidualModel
from spadapt.space.projection import project
from spadapt.stepwise.autoregression import ScoreAutoregression


@dataclass(frozen=True)
class Fitted:
    """The model works on residuals divided by `scale`; this class restores the user's units."""

    family: str
    network: Network
    scale: float
    model: ResidualModel
    choice: Choice
    scores: Tensor
    explained_variance: Tensor
    trend: TrendNetwork | None
    trace: AdmmTrace | None
    autoregression: ScoreAutoregression | None
    calibration: Calibration | None = None
    expects_baseline: bool = False
    dynamics: None = None

    @classmethod
    def of(cls, task: Task, solution: Solution) -> Self:
        fit, family = solution.fit, task.options.family
        return cls(
            family,
            task.network,
            task.scale,
            solution.model,
            solution.choice,
            fit.scores,
            explained_variance(task.train.residuals),
            fit.trend,
            fit.trace,
            ScoreAutoregression.estimate(
                solution.completed, task.train.residuals.isnan(), fit.basis
            )
            if family == "gaussian"
            else None,
        )

    @property
    def device(self) -> torch.device:
        return self.scores.device

    @cached_property
    def anchors(self) -> Sites:
        return self.network.sites(self.device)

    @cached_property
    def basis(self) -> Tensor:
        return self.model.basis_at(self.anchors)

    def residuals(self, panel: Panel) -> Tensor:
        """(T, n) standardised residuals after the baseline and the trend."""
        steps = Steps.of(panel, self.family, self.scale, self.device)
        return steps.without_trend(self.trend).residuals

    def predict(self, panel: Panel, at: Panel | None, causal: bool = False) -> Prediction:
        residuals = self.residuals(panel)
        wanted = panel if at is None else targets_for(panel, at)
        sources, targets = self.network.locate_pair(panel, at, self.device)
        known = (targets.ids < len(self.network)).cpu().numpy()
        return self.prediction(wanted, *self.model.predict(sources, residuals, targets), known)

    def covariance(self, sites: Sites) -> Tensor:
        return self.model.covariance(sites)

    def reconstruct(self, panel: Panel, link: bool = True) -> np.ndarray:
        """(T, n) on the link scale, which for readings is the only one."""
        residuals, sites = self.residuals(panel), self.network.locate(panel, self.device)
        return self._in_units(panel, project(self.model, self.anchors, sites, residuals))

    def prediction(
        self, targets: Panel, mean: Tensor, variance: Tensor, known: np.ndarray | None = None
    ) -> Prediction:
        """Standardised moments, which it overwrites, as a prediction; conformal given `known`."""
        centre, std = self._in_units(targets, mean), variance.sqrt_().mul_(self.scale).cpu().numpy()
        std[np.isnan(centre)] = np.nan  # a target with no baseline has no prediction
        bounds = None
        if self.calibration is not None and known is not None:
            bounds = partial(_conformal_bounds, self.calibration, known, centre, std)
        labels = targets.coords, targets.times, targets.sites, targets.lonlat
        return Prediction(centre, std, *labels, bounds)

    def _in_units(self, panel: Panel, residuals: Tensor) -> np.ndarray:
        if self.trend is not None:
            given = panel.covariates
            residuals += trend_of(
                self.trend, None if given is None else to_tensor(given, self.device)
            )
        # In place, since the output may be most of the memory in use.
        values = residuals.mul_(self.scale).cpu().numpy()
        values += panel.baseline
        return values


class Outcome(NamedTuple):
    """What a fit of any family hands to the estimator."""

    fitted: Fitted
    search_seconds: float
    finds_signal: bool


def targets_for(panel: Panel, at: Panel) -> Panel:
    """The targets, with the steps of the panel that they are predicted from."""
    if not isinstance(at, Panel):
        raise ValueError(f"`at` must be like Panel(None, coords), not a {type(at).__name__}")
    if at.n_steps == 1 and panel.n_steps != 1 and at.covariates is None and at.times is None:
        every_step = np.broadcast_to(at.baseline, (panel.n_steps, *at.baseline.shape[1:]))
        at = at.replace(values=None, baseline=every_step)
    if at.n_steps != panel.n_steps:
        raise ValueError(
            f"the panel has shape {panel.baseline.shape} and the targets {at.baseline.shape}; "
            "both must have the same steps"
        )
    if at.times is None:
        return at.replace(times=panel.times)
    if panel.times is not None and not np.array_equal(at.times, panel.times):
        raise ValueError("the panel and the targets must have the same times, in the same order")
    return at


def _conformal_bounds(
    calibration: Calibration, known: np.ndarray, mean: np.ndarray, std: np.ndarray, level: float
) -> Bounds:
    half_width = calibration.multipliers(level, known) * std
    return mean - half_width, mean + half_width
