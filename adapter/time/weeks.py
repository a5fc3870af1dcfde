"""The fixed weekly cycle of each site, as of traffic: a mean for every step of the week."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spadapt.data.calendar import Clock
from spadapt.data.timeline import Timeline
from spadapt.rivals.methods import periods_of

LEAST_WEEKS = 2.9
LEAST_RATIO = 3.0  # of the variance between the steps of a week to that within; weather gives 1
MOST_CELLS = 5e6  # steps of a week × sites


@dataclass(frozen=True)
class Week:
    """`means` (steps, N) begin at the time `start`, and lie `pace` apart; both are in years."""

    means: np.ndarray
    start: float
    pace: float

    @classmethod
    def fit(cls, clock: Clock, timeline: Timeline, anomalies: np.ndarray) -> Self | None:
        """From (S, N) anomalies with NaN in gaps; None unless the weeks are plainly alike."""
        period, years = periods_of(clock)[1], timeline.elapsed[:, 1]
        if (
            not 0 < LEAST_WEEKS * period <= len(timeline)
            or period * anomalies.shape[1] > MOST_CELLS
        ):
            return None
        blank = cls(np.zeros((period, 1)), float(years[0]), float(clock.pace[1]))
        phases, anomalies = blank.phases(timeline), anomalies - _mean(anomalies, 0)
        if not np.array_equal(phases, (timeline.ticks - timeline.ticks[0]) % period):
            return None  # the years of a climate model's calendar have another length
        # What the step of the day explains is no evidence of a week.
        if _ratio(_by_day(anomalies, phases, period), phases, period) < LEAST_RATIO:
            return None
        return blank.refitted(timeline, anomalies)

    def refitted(self, timeline: Timeline, anomalies: np.ndarray) -> Self:
        """The common cycle and the sites' departures are shrunk as in an analysis of variance."""
        anomalies = anomalies - _mean(anomalies, 0)
        common, week = _mean(anomalies, 1), (self.phases(timeline), len(self.means))
        return replace(self, means=_shrunk(common, *week) + _shrunk(anomalies - common, *week))

    def phases(self, timeline: Timeline) -> np.ndarray:
        """(S,) rows of `means`; -1 where the date is unknown."""
        steps = np.rint((timeline.elapsed[:, 1] - self.start) / self.pace) % len(self.means)
        return np.nan_to_num(steps, nan=-1).astype(int)


def _mean(cells: np.ndarray, axis: int) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(cells), axis, keepdims=True)
    return np.nansum(cells, axis, keepdims=True) / np.where(counts, counts, np.nan)


def _by_phase(cells: np.ndarray, phases: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """(period, n) means, 0 where there is no reading, and counts."""
    sums, counts = np.zeros((2, period, cells.shape[1]))
    np.add.at(sums, phases, np.nan_to_num(cells))
    np.add.at(counts, phases, ~np.isnan(cells))
    return sums / np.maximum(counts, 1), counts


def _by_day(cells: np.ndarray, phases: np.ndarray, period: int) -> np.ndarray:
    """Less the mean of each step of the day, if a day is a whole number of steps."""
    day = period // 7 if period % 7 == 0 else 1
    return cells - _by_phase(cells, phases % day, day)[0][phases % day]


def _ratio(cells: np.ndarray, phases: np.ndarray, period: int) -> float:
    """The F statistic of the steps of the week, over all columns."""
    means, counts = _by_phase(cells, phases, period)
    groups, within = np.count_nonzero(counts), np.nansum((cells - means[phases]) ** 2)
    between, freedom = (counts * means**2).sum() / max(groups, 1), counts.sum() - groups
    return float(between * freedom / max(within, 1e-12 * between * freedom, 1e-300))


def _shrunk(cells: np.ndarray, phases: np.ndarray, period: int) -> np.ndarray:
    """A slow station never reports at some steps of the week, which lie between the others."""
    means, counts = _by_phase(cells, phases, period)
    steps = np.arange(period)
    for site in np.flatnonzero(counts.any(0) & ~counts.all(0)):
        known = counts[:, site] > 0
        means[:, site] = np.interp(steps, steps[known], means[known, site], period=period)
    return means * (1 - 1 / max(_ratio(cells, phases, period), 1.0))
