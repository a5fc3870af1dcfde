"""The steady drift of each site, as of moving ground or of a meter."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

# A line must leave at most this share of the squared error that a held level does. A random walk,
# which only looks like a drift, leaves more than all of it on average.
MOST_LEFT = 0.25
LEAST_STEPS, LEAST_READINGS = 30, 5


@dataclass(frozen=True, eq=False)
class Drift:
    """`speeds` (N,) a day at the `places` (N, d), which make 0 on the day `middle`."""

    places: np.ndarray
    speeds: np.ndarray
    middle: float
    neighbours: int = 8

    @classmethod
    def fit(cls, values: np.ndarray, days: np.ndarray, places: np.ndarray) -> Self | None:
        """None unless lines foretell the last third of the record, and also the first."""
        order = np.argsort(days)
        order = order[~np.isnan(values).all(1)[order]]
        values, days = values[order], days[order] - (middle := float(days[order].mean()))
        if len(days) < LEAST_STEPS or not all(_goes_on(values[::k], days[::k]) for k in (1, -1)):
            return None
        speeds = _lines(values, days)[1]
        return cls(places[~np.isnan(speeds)], speeds[~np.isnan(speeds)], middle)

    def __call__(self, days: np.ndarray, places: np.ndarray) -> np.ndarray:
        """(T, M); away from the sites, the speed is weighted by inverse distance."""
        count = min(self.neighbours, len(self.places))
        distances, near = KDTree(self.places).query(places, range(1, count + 1))
        weights = 1 / (distances + 1e-12 * (np.ptp(self.places) or 1.0)) ** 2
        return np.outer(days - self.middle, np.average(self.speeds[near], 1, weights))


def _goes_on(values: np.ndarray, days: np.ndarray) -> bool:
    cut = 2 * len(days) // 3
    levels, speeds = _lines(values[:cut], days[:cut])
    errors = values - levels - np.outer(days, speeds)
    # Both forecasts start from the level of the latest readings.
    recent = slice(cut - cut // 4, cut)
    start = _means(errors[recent])
    drifting = (errors[cut:] - start) ** 2
    held = (values[cut:] - (levels + start + speeds * days[cut - 1])) ** 2
    return bool(np.nansum(drifting) < MOST_LEFT * np.nansum(held))


def _lines(values: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(N,) levels on day 0 and speeds, by least squares; NaN at a site with few readings."""
    days = np.where(np.isnan(values), np.nan, days[:, None])
    middles, means = _means(days), _means(values)
    spread = _means((days - middles) ** 2)
    known = (np.count_nonzero(~np.isnan(values), axis=0) >= LEAST_READINGS) & (spread > 0)
    speeds = _means((days - middles) * (values - means)) / np.where(known, spread, np.nan)
    return means - speeds * middles, speeds


def _means(cells: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(~np.isnan(cells), axis=0)
    return np.nansum(cells, axis=0) / np.where(counts, counts, np.nan)
