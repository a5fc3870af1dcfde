"""A rival: each site's regression on the neighbours that follow it best."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

CANDIDATES, KEPT = 12, 4
LEAST_PAIRS = 5  # of readings, for a slope and an intercept
MOST_STEPS = 2000


@dataclass(frozen=True)
class NeighbourRegression:
    """A weighted mean of simple regressions, so that any of the neighbours may be silent.

    Attributes:
        sites: (k, N) the neighbours of each site.
        intercepts, slopes, weights: (k, N) of its regression on each.
    """

    sites: np.ndarray
    intercepts: np.ndarray
    slopes: np.ndarray
    weights: np.ndarray

    @classmethod
    def fit(cls, readings: np.ndarray, points: np.ndarray) -> Self:
        # An odd stride meets every hour of the day.
        readings, count = readings[:: len(readings) // MOST_STEPS | 1], len(points)
        near = KDTree(points).query(points, range(1, min(CANDIDATES + 1, count) + 1))[1].T
        intercepts, slopes, weights = np.stack(
            [_regress(readings, readings[:, others]) for others in near], axis=1
        )
        weights[near == np.arange(count)] = 0.0
        best = np.argsort(-weights, axis=0, kind="stable")[:KEPT]
        return cls(*(np.take_along_axis(x, best, 0) for x in (near, intercepts, slopes, weights)))

    def __call__(self, readings: np.ndarray, ids: np.ndarray) -> np.ndarray:
        """(S, n) at the sites numbered `ids`; NaN at a new one, and where no neighbour reports."""
        known = np.flatnonzero(ids < self.sites.shape[1])
        column = np.full(self.sites.shape[1], -1)
        column[ids[known]] = known
        total, weight = np.zeros((2, *readings.shape))
        parts = (x[:, ids[known]] for x in (self.sites, self.intercepts, self.slopes, self.weights))
        for sites, intercepts, slopes, weights in zip(*parts, strict=True):
            estimates = intercepts + slopes * readings[:, column[sites]]
            weights = weights * (column[sites] >= 0) * ~np.isnan(estimates)
            total[:, known] += weights * np.nan_to_num(estimates)
            weight[:, known] += weights
        return total / np.where(weight > 0, weight, np.nan)


def _regress(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(3, N) intercept, slope and weight, column by column."""
    both = ~np.isnan(own + other)
    count = np.maximum(both.sum(0), 1)
    centres = [np.where(both, each, 0.0).sum(0) / count for each in (own, other)]
    y, x = np.where(both, own - centres[0], 0.0), np.where(both, other - centres[1], 0.0)
    slope = (x * y).sum(0) / np.maximum((x * x).sum(0), 1e-18)
    error = ((y - slope * x) ** 2).sum(0) * (count + 2) / (count * np.maximum(count - 2, 1))
    # The regressions err together, so the best deserves more than its inverse variance.
    weight = (count >= LEAST_PAIRS) / (error + 1e-18) ** 2
    return np.stack([centres[0] - slope * centres[1], slope, weight])
