"""A rival for forecasts: one regression for all sites on the baseline's recent errors.

Forecast offices know it as model output statistics.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from spadapt.data.fading import faded_sums
from spadapt.rivals.gaps import Gaps

RATES = 0.15, 0.025  # weights of the last step in two decaying averages
LEADS = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256])
MOST_CELLS, LEAST_CELLS = 4000, 40  # for the regression at one lead
RIDGE = 2.0  # each regressor's prior, in cells
TERMS = 7


@dataclass(frozen=True)
class RecentErrors:
    """`coefficients` (leads, terms) are interpolated between the `leads`."""

    leads: np.ndarray = field(default_factory=lambda: LEADS[:0])
    coefficients: np.ndarray = field(default_factory=lambda: np.zeros((0, TERMS)))
    rates: tuple[float, float] = RATES

    @classmethod
    def fit(cls, readings: np.ndarray, baseline: np.ndarray, ticks: np.ndarray) -> Self:
        past, rng, found = _Past(readings, baseline, RATES), np.random.default_rng(0), []
        seen = np.argwhere(~np.isnan(past.errors))
        before, sites = seen[rng.choice(len(seen), min(len(seen), MOST_CELLS), replace=False)].T
        for lead in LEADS[: LEADS.searchsorted(len(ticks) / 4)]:
            rows = ticks.searchsorted(ticks[before] + lead).clip(max=len(ticks) - 1)
            level, terms = past.terms(before, rows, sites)
            target = past.errors[rows, sites] - level
            usable = (ticks[rows] == ticks[before] + lead) & ~np.isnan(target + terms.sum(1))
            if usable.sum() < LEAST_CELLS:
                break
            terms, target = terms[usable], target[usable]
            gram = terms.T @ terms
            ridge = RIDGE * target.var() + 1e-9 * gram.trace() + 1e-18
            found.append(np.linalg.solve(gram + ridge * np.eye(TERMS), terms.T @ target))
        return cls(LEADS[: len(found)], np.reshape(found, (-1, TERMS)))

    def __call__(self, readings: np.ndarray, baseline: np.ndarray, gaps: Gaps) -> np.ndarray:
        """From the readings before each open gap; NaN in a closed one."""
        usable = np.isfinite(gaps.since) & np.isinf(gaps.until)
        if not (len(self.leads) and usable.any()):
            return np.full(len(gaps), np.nan)
        level, terms = _Past(readings, baseline, self.rates).terms(gaps.before, *gaps.cells)
        for term, coefficients in zip(terms.T, self.coefficients.T, strict=True):
            level += term * np.interp(gaps.since, self.leads, coefficients)
        return np.where(usable, baseline[gaps.cells] + level, np.nan)


class _Past:
    """What each step knows of the errors and of the baseline."""

    def __init__(
        self, readings: np.ndarray, baseline: np.ndarray, rates: tuple[float, float]
    ) -> None:
        self.errors, self._baseline = readings - baseline, baseline
        self._fast, self._slow = (_decaying(self.errors, rate) for rate in rates)
        self._usual = _decaying(baseline, rates[1])
        self._common_error = _over_sites(self.errors - self._slow)
        self._common_anomaly = _over_sites(baseline - self._usual)

    def terms(
        self, before: np.ndarray, rows: np.ndarray, sites: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slow average, and regressors (cells, terms) that no change of level moves."""
        then, now = (before, sites), (rows, sites)
        level = self._slow[then]
        terms = [
            self.errors[then] - level,
            self._fast[then] - level,
            self._common_error[before],
            self._baseline[now] - self._usual[now],
            self._baseline[then] - self._usual[then],
            self._common_anomaly[rows],
            self._common_anomaly[before],
        ]
        return level, np.column_stack(terms)


def _decaying(series: np.ndarray, rate: float) -> np.ndarray:
    weight = faded_sums(1.0 - np.isnan(series), rate)
    return faded_sums(np.nan_to_num(series), rate) / np.where(weight > 0, weight, np.nan)


def _over_sites(cells: np.ndarray) -> np.ndarray:
    return np.nansum(cells, axis=1) / np.maximum((~np.isnan(cells)).sum(1), 1)
