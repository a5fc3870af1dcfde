"""All that a fit leaves behind, and the passage between panels and the model's tensors."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from spadapt.basis.admm import AdmmTrace
from spadapt.basis.rank import explained_variance
from spadapt.basis.trend import TrendNetwork
from spadapt.data.instants import UnusableTimesError
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.data.sites import Sites
from spadapt.fitting.search import Choice, Trials
from spadapt.fitting.solution import Solution
from spadapt.fitting.task import Steps, Task, check_readings, to_tensor, trend_of
from spadapt.prediction.calibration import Calibration, Multipliers, conformal_bounds
from spadapt.prediction.space_time import Request, SpaceTimeModel
from spadapt.space.field import FieldModel, Tile
from spadapt.space.model import ResidualModel
from spadapt.space.projection import project
from spadapt.stepwise.autoregression import ScoreAutoregression
from spadapt.time.dynamics import Dynamics
from spadapt.time.record import Record
from spadapt.time.timeline import Timeline
from spadapt.warning import warn


@dataclass(frozen=True)
class Scope:
    """What a prediction settles from the whole panel, before it looks at any reading's value.

    A part of the panel that is predicted with its part of the scope gets the whole's answers.

    Attributes:
        timed: Whether the steps are linked in time.
        tiles: None for the paper's covariance, which takes all sites at once.
        empty: (T,) the steps that have no reading anywhere.
    """

    sources: Sites
    targets: Sites
    timed: bool
    tiles: list[Tile] | None
    empty: np.ndarray


@dataclass(frozen=True)
class Fitted:
    """The model works on residuals divided by `scale`; this class restores the user's units.

    Attributes:
        model: Of one step.
        dynamics: What links the steps, if the model uses time.
        autoregression: What forecasts if it does not.
        expects_baseline: Whether the training panel had one.
    """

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
    dynamics: Dynamics | None = None

    @classmethod
    def of(cls, task: Task, solution: Solution, dynamics: Dynamics | None = None) -> Self:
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
            if family == "gaussian" and dynamics is None
            else None,
            dynamics=dynamics,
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

    @cached_property
    def space_time(self) -> SpaceTimeModel:
        assert isinstance(self.model, FieldModel)
        assert self.dynamics is not None
        return SpaceTimeModel(self.model, self.dynamics)

    def cells(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """See `Steps.cells`."""
        return Steps.of(panel, self.family, self.scale, self.device).cells(self.trend)

    def residuals(self, panel: Panel) -> Tensor:
        """(T, n) standardised residuals after the baseline and the trend."""
        steps = Steps.of(panel, self.family, self.scale, self.device)
        return steps.without_trend(self.trend).residuals

    def scope(self, panel: Panel, at: Panel | None, causal: bool) -> Scope:
        times = (panel if at is None else targets_for(panel, at)).times
        sites, missing = self.network.locate_pair(panel, at, self.device), np.isnan(panel.values)
        return self.scope_of(*sites, ~missing.all(0), missing.all(1), times, causal)

    def scope_of(
        self,
        sources: Sites,
        targets: Sites,
        reports: np.ndarray,
        empty: np.ndarray,
        times: np.ndarray | None,
        causal: bool,
    ) -> Scope:
        """`reports` (n,) marks the sources that have a reading."""
        reporting, tiles = sources[torch.from_numpy(reports)], None
        timed = self._timeline(times) is not None
        if timed:
            tiles = list(self.space_time.tiles(sources, reporting, targets, causal))
        elif isinstance(self.model, FieldModel):
            tiles = list(self.model.tiles(reporting, targets))
        return Scope(sources, targets, timed, tiles, empty)

    def predict(
        self, panel: Panel, at: Panel | None, causal: bool = False, scope: Scope | None = None
    ) -> Prediction:
        check_readings(panel, self.family)
        wanted = panel if at is None else targets_for(panel, at)
        scope = scope or self.scope(panel, at, causal)
        sources, targets, tiles = scope.sources, scope.targets, scope.tiles
        request = self.request(panel, sources, wanted, targets, causal) if scope.timed else None
        if request is not None:
            moments = self.timed_moments(request, tiles)
        elif isinstance(self.model, FieldModel) and tiles is not None:
            empty = torch.from_numpy(scope.empty).to(self.device)
            moments = self.model.predict_in(tiles, sources, self.residuals(panel), empty, targets)
        else:
            moments = self.model.predict(sources, self.residuals(panel), targets)
        return self.prediction(wanted, *moments, self.multipliers(targets, request))

    def calibrated(self, panel: Panel) -> Self:
        residuals, sites = self.residuals(panel), self.network.locate(panel, self.device)
        calibration = Calibration.of(self.model, sites, residuals, len(self.network))
        if request := self.request(panel, sites, panel, sites, causal=False):
            calibration = calibration.with_time(self.space_time, request)
        return replace(self, calibration=calibration)

    def request(
        self, panel: Panel, sources: Sites, wanted: Panel, targets: Sites, causal: bool
    ) -> Request | None:
        """The question for the model in time, or None if the panel's steps have to stand alone."""
        if (timeline := self._timeline(wanted.times)) is None:
            return None
        cells = self.cells(panel)
        layers = cells[1] if wanted is panel else self.cells(unread(wanted))[1]
        return Request(sources, Record.of(timeline, *cells), timeline.rows, targets, layers, causal)

    def timed_moments(
        self, request: Request, tiles: list[Tile] | None = None
    ) -> tuple[Tensor, Tensor]:
        mean, variance = self.space_time.predict(request, tiles)
        return to_tensor(mean, self.device), to_tensor(variance, self.device)

    def multipliers(self, targets: Sites, request: Request | None) -> Multipliers | None:
        """From a level to each target's conformal standard deviations, after `calibrate`."""
        if self.calibration is None:
            return None
        known = (targets.ids < len(self.network)).cpu().numpy()
        causal = None if request is None else request.causal
        return partial(self.calibration.multipliers, known=known, causal=causal)

    def covariance(self, sites: Sites) -> Tensor:
        return self.model.covariance(sites)

    def reconstruct(self, panel: Panel, link: bool = True) -> np.ndarray:
        """(T, n) on the link scale, which for readings is the only one."""
        residuals, sites = self.residuals(panel), self.network.locate(panel, self.device)
        return self._in_units(panel, project(self.model, self.anchors, sites, residuals))

    def prediction(
        self, targets: Panel, mean: Tensor, variance: Tensor, multipliers: Multipliers | None = None
    ) -> Prediction:
        """Standardised moments, which it overwrites, as a prediction; conformal if given."""
        centre, std = self._in_units(targets, mean), variance.sqrt_().mul_(self.scale).cpu().numpy()
        std[np.isnan(centre)] = np.nan  # a target with no baseline has no prediction
        bounds = (
            None if multipliers is None else partial(conformal_bounds, multipliers, centre, std)
        )
        labels = targets.coords, targets.times, targets.sites, targets.lonlat
        return Prediction(centre, std, *labels, bounds)

    def _timeline(self, times: np.ndarray | None) -> Timeline | None:
        if self.dynamics is None or times is None or not len(times):
            return None
        try:
            return self.dynamics.timeline(times)
        except UnusableTimesError as error:
            warn(f"{error}, so each step is taken alone")
            return None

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
    trials: Trials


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


def unread(targets: Panel) -> Panel:
    """The targets as a panel whose readings are all missing."""
    return targets.replace(values=np.broadcast_to(np.nan, targets.baseline.shape))
