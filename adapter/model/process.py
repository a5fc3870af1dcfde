"""The Gaussian process of one latent component: its parts in space and in time."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from torch import Tensor

from spadapt.basis.rank import explained_variance
from spadapt.basis.records import AdmmTrace, Choice
from spadapt.data.calendar import UnusableTimesError
from spadapt.data.distribution import Normal
from spadapt.data.panel import Panel
from spadapt.data.sites import Sites
from spadapt.data.timeline import Timeline
from spadapt.mean.residuals import Residuals
from spadapt.mean.scales import SiteScales
from spadapt.mean.stages import Stages
from spadapt.paper.autoregression import ScoreAutoregression, forecast_from_scores
from spadapt.space.field import FieldModel
from spadapt.space.model import Covariance, project
from spadapt.space.posterior import StepPosterior
from spadapt.time.dynamics import Dynamics
from spadapt.time.forecast import forecast
from spadapt.time.posterior import SeriesPosterior, SpaceTime
from spadapt.warning import warn

if TYPE_CHECKING:
    from spadapt.training import Solution

GaussianPosterior = StepPosterior | SeriesPosterior


@dataclass(frozen=True)
class Process:
    """It works on residuals divided by `scale`, and by any `site_scales`.

    Attributes:
        mean: Its stages beyond the baseline.
        space: The covariance of one step.
        trials: The rank, λ₁, λ₂ and loss of each choice that was tried.
        dynamics: What links the steps, if the model uses time.
        autoregression: What forecasts if it does not.
        unweighted: If the mean weighs the baseline, the process in space of its plain errors.
    """

    scale: float
    mean: Stages
    space: Covariance
    choice: Choice
    trials: list[tuple[float, ...]]
    scores: Tensor
    explained_variance: Tensor
    trace: AdmmTrace | None
    dynamics: Dynamics | None = None
    autoregression: ScoreAutoregression | None = None
    site_scales: SiteScales | None = None
    unweighted: "Process | None" = None

    @classmethod
    def of(cls, solution: "Solution", scale: float, residuals: Tensor) -> Self:
        """In space alone."""
        space, fit, curve = solution.model, solution.fit, explained_variance(residuals)
        tried = [(*astuple(choice), loss) for choice, loss in solution.trials.items()]
        return cls(
            scale,
            Stages(trend=fit.trend),
            space,
            solution.choice,
            tried,
            fit.scores,
            curve,
            fit.trace,
        )

    @property
    def plain(self) -> "Process":
        """That of the frozen model's own errors, which the basis and the covariance describe."""
        return self.unweighted or self

    @cached_property
    def space_time(self) -> SpaceTime:
        assert isinstance(self.space, FieldModel)
        assert self.dynamics is not None
        return SpaceTime(self.space, self.dynamics)

    def residuals(self, panel: Panel, sites: Sites) -> Residuals:
        """Of latent readings, or of targets, after the baseline and the stages of the mean."""
        stages = self.mean.suited_to(panel)
        residuals = stages(Residuals.of(panel, sites, self.scale).scaled(self.site_scales))
        has_lags = self.dynamics is not None and self.dynamics.inputs.layers.any()
        return residuals if has_lags else replace(residuals, covariates=None)

    def with_indicator(
        self, panel: Panel, marks: np.ndarray | None, sites: Sites
    ) -> list[Residuals]:
        """The `residuals` of amounts, and of their marks, which have one size at every site."""
        alike = replace(self, site_scales=None)
        return [self.residuals(panel, sites), alike.residuals(panel.replace(values=marks), sites)]

    def without(self, ids: Tensor) -> Self:
        """In space alone, with all that was learned at some sites forgotten."""
        scales = self.site_scales and self.site_scales.without(ids.cpu().numpy())
        return replace(self, space=self.space.without(ids), dynamics=None, site_scales=scales)

    def timeline(self, times: np.ndarray | None) -> Timeline | None:
        """None if the steps have to stand alone."""
        if self.dynamics is None or times is None or not len(times):
            return None
        try:
            return self.dynamics.timeline(times)
        except UnusableTimesError as error:
            warn(f"{error}, so each step is taken alone")
            return None

    def condition(
        self,
        given: Residuals,
        causal: bool = False,
        reports: np.ndarray | None = None,
        empty: np.ndarray | None = None,
    ) -> GaussianPosterior:
        """Which sites are predicted together must not depend on which readings were set aside.

        So the sites that have `reports` (n,), and the `empty` (T,) steps, may be given.
        """
        reports = ~np.all(given.gaps, axis=0) if reports is None else reports
        if (timeline := self.timeline(given.times)) is None:
            empty = np.all(given.gaps, axis=1) if empty is None else empty
            return StepPosterior(self.space, given, reports, empty)
        record = given.along(timeline)
        return SeriesPosterior(self.space_time, record, timeline.rows, reports, causal)

    def forecast(self, history: Residuals, future: Residuals, leads: np.ndarray) -> Normal:
        if self.dynamics is None:
            plain, cells = self.plain, (history.undiscounted(), future.undiscounted())
            return forecast_from_scores(plain.autoregression, plain.space, *cells, leads)
        return forecast(self.space_time, history, future, leads)

    def reconstruct(self, given: Residuals) -> np.ndarray:
        """(T, n) the mean, plus the projection of the residuals on the basis."""
        return given.restored(project(self.space, given).cpu().numpy())
