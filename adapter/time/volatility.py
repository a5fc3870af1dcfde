"""Scaling the variances by the size of the errors nearby, in space and in time."""

from dataclasses import dataclass, field

import numpy as np

from spadapt.data.fading import faded_sums
from spadapt.rivals.gaps import LENGTHS, Gaps
from spadapt.space.kriging import closeness
from spadapt.time.frame import Frame
from spadapt.time.kalman import Filtered

# Before any hidden cell is scored, a lone gap follows the local errors and a deep one the broad.
PRIOR = np.array([0.0, 0.0, 0.8, 0.0, 0.1, 0.2, 0.1, 0.8, 0.0, 0.0])


@dataclass(frozen=True)
class Volatility:
    """log(scale) is linear in four predictors, with slopes that vary with a gap's depth.

    Three are the logs of mean squared standardised errors: of leave-one-out errors nearby
    (local) and at the site itself (own), and of whole innovations (broad). The fourth is the
    predicted level. Depth runs from 0 for a lone gap to 1 for one that its surroundings barely
    narrow, and for a forecast. The gap itself adds the `gap_terms`.

    Attributes:
        smoothing, filtering: (10,) coefficients, with and without later steps.
        of_gaps: (kinds, terms) coefficients of the `gap_terms`, at these `lengths`.
        longest: Steps in the longest gap that was tried.
        level, level_spread: The level counts from this, or if None from the site's lately, in
            standard deviations of the training readings.
        optimism: Squared errors at later steps, over those at steps that the model was fitted to.
        step_optimism: The same of whole innovations.
        brief, slow: Rates at which the weight of an error fades with each step.
        prior_readings: Weight of the wider average against the narrower.
        local_sites: The errors that count as near are about this many.
        wildest: A larger squared standardised error says no more than this one.
        half_depth: A gap is half deep with this many times the variance of a lone one.
        level_range: The level counts up to this many standard deviations.
    """

    level: float | None
    level_spread: float
    smoothing: np.ndarray = field(default_factory=PRIOR.copy)
    filtering: np.ndarray = field(default_factory=PRIOR.copy)
    of_gaps: np.ndarray | None = None
    lengths: tuple[int, ...] = LENGTHS
    longest: int = 0
    optimism: float = 1.0
    step_optimism: float = 1.0
    brief: float = 0.3
    slow: float = 0.04
    prior_readings: float = 10.0
    local_sites: int = 10
    wildest: float = 50.0
    half_depth: float = 2.0
    level_range: float = 3.0

    def predictors(
        self,
        frame: Frame,
        filtered: Filtered,
        cells: np.ndarray,
        levels: np.ndarray,
        variances: np.ndarray,
        causal: bool,
    ) -> np.ndarray:
        """(cells, 10) regressors at the (S, n) `cells`, given their variances and all levels."""
        system, seen, limit = filtered.system, np.isfinite(filtered.error), self.level_range
        narrow = np.where(seen, filtered.error**2 / filtered.error_variance, 0.0)
        narrow[filtered.series.timeline.trained] *= self.optimism
        first = filtered.series.timeline.age[:, None] == 0
        usual = np.where(first, system.marginal.diagonal(), system.innovation.diagonal())
        whole = np.where(seen, filtered.innovation**2 / usual, 0.0)
        whole[filtered.series.timeline.trained] *= self.step_optimism
        near = closeness(frame.sites, frame.sites, frame.sites, self.local_sites).cpu().numpy()

        def average(squares: np.ndarray, rate: float, sites: str, wider: np.ndarray) -> np.ndarray:
            pooled = [np.minimum(squares, self.wildest), seen.astype(float)]
            if sites != "own":
                pooled = [x @ near if sites == "near" else x.sum(1)[:, None] for x in pooled]
            total, count = (_faded(x, rate, causal) for x in pooled)
            return (self.prior_readings * wider + total) / (self.prior_readings + count)

        season = average(narrow, self.slow, "all", np.ones(1))
        local = average(narrow, self.brief, "near", average(narrow, self.brief, "all", season))
        own = average(narrow, self.slow, "own", season)
        broad = average(whole, self.slow, "near", average(whole, self.slow, "all", np.ones(1)))
        depth = variances / (
            variances + self.half_depth * np.broadcast_to(system.lone_variance, cells.shape)[cells]
        )
        if causal:
            depth[np.broadcast_to(~seen.any(1)[:, None], cells.shape)[cells]] = 1.0
        centre: np.ndarray | float | None = self.level
        if centre is None:  # a season's level is in its errors already
            total, count = (_faded(np.where(seen, x, 0.0), self.slow, causal) for x in (levels, 1))
            centre = (total + levels) / (count + 1)
        level = np.clip((levels - centre)[cells] / self.level_spread, -limit, limit)
        logs = [np.log(np.maximum(each[cells], 1e-6)) for each in (local, own, broad)]
        predictors = np.column_stack([np.ones_like(level), *logs, level])
        shares = np.column_stack([1 - depth, depth])
        return (predictors[:, :, None] * shares[:, None]).reshape(-1, 10)

    def gap_terms(self, gaps: Gaps, leaning: np.ndarray) -> np.ndarray:
        """(cells, terms) the length and the place in the gap; and both by the rivals' share."""
        inward, closed = np.zeros(len(gaps)), gaps[~gaps.is_open]
        inward[~gaps.is_open] = np.log(2 * closed.distance / (closed.length + 1))
        terms = np.column_stack([gaps.shares(self.lengths), inward])
        # A small share hardly moves the error, and the last tenth moves it most.
        return np.hstack([terms, terms * leaning[:, None] ** 2])

    def scale(
        self, predictors: np.ndarray, gaps: Gaps, leaning: np.ndarray, causal: bool
    ) -> np.ndarray:
        logs = predictors @ (self.filtering if causal else self.smoothing)
        if self.of_gaps is not None:
            logs += np.einsum("ct,ct->c", self.gap_terms(gaps, leaning), self.of_gaps[gaps.kind])
        return np.exp(logs)


def _faded(series: np.ndarray, rate: float, causal: bool) -> np.ndarray:
    """Σₖ (1 − rate)^|k| series[t + k], over all steps or over the present and the past."""
    past = faded_sums(series, rate)
    if causal:
        return past
    return past + faded_sums(series[::-1], rate)[::-1] - series
