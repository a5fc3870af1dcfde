"""A scale for each site, where neighbours differ as a brook does from a river."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spadapt.data.neighbours import nearest_others
from spadapt.data.sites import Sites

# Typical neighbours must differ by this factor. Kriging bears less, and any gradual change.
LEAST_CONTRAST = 2.0
LEAST_READINGS = 20  # tell a spread to within a sixth
FLOOR = 0.02  # of the median scale; a site that has hardly moved may yet do so


@dataclass(frozen=True, eq=False)
class SiteScales:
    """A site's residuals, less the `origin`, are divided by its ratio.

    Attributes:
        points, ratios: (N, d) and (N,) of the training sites; NaN where a ratio is unknown.
        neighbours: Any other site gets the root mean square of so many ratios around it.
    """

    points: np.ndarray
    ratios: np.ndarray
    origin: float
    neighbours: int = 8

    @classmethod
    def fit(cls, residuals: np.ndarray, baseline: np.ndarray, sites: Sites) -> Self | None:
        """None unless both the levels and their changes differ plainly between neighbours."""
        if len(residuals) < LEAST_READINGS:
            return None
        # A baseline that suits the large sites may be most of a small one's residuals.
        spreads = np.minimum(_spreads(residuals), _spreads(residuals + baseline))
        points = sites.points.cpu().numpy()
        known = np.flatnonzero(~np.isnan(spreads).any(0))
        if len(known) < 2:
            return None
        logs = np.log(np.maximum(spreads, FLOOR * np.median(spreads[:, known], 1, keepdims=True)))
        contrasts = logs[:, known] - logs[:, nearest_others(points, known, known, 1)[:, 0]]
        if np.mean(contrasts**2, 1).min() < np.log(LEAST_CONTRAST) ** 2:
            return None
        ratios = np.exp(logs.mean(0))
        means = np.nanmean(residuals[:, known], axis=0)
        origin = float(np.average(means, weights=ratios[known] ** -2))
        ratios *= np.sqrt(np.nanmean(((residuals - origin) / ratios) ** 2))
        return cls(points, ratios, origin)

    def __call__(self, sites: Sites) -> np.ndarray:
        """(n,) ratios."""
        ids, known = sites.ids.cpu().numpy(), ~np.isnan(self.ratios)
        ratios = np.append(self.ratios, np.nan)[ids.clip(max=len(self.ratios))]
        if (unknown := np.isnan(ratios)).any():
            ranks = range(1, min(self.neighbours, known.sum()) + 1)
            near = KDTree(self.points[known]).query(sites.points.cpu().numpy()[unknown], ranks)[1]
            ratios[unknown] = np.sqrt(np.mean(self.ratios[known][near] ** 2, axis=1))
        return ratios

    def without(self, ids: np.ndarray) -> Self:
        """With the ratios of some sites forgotten, if any other is known."""
        ratios = np.where(np.isin(np.arange(len(self.ratios)), ids), np.nan, self.ratios)
        return self if np.isnan(ratios).all() else replace(self, ratios=ratios)


def _spreads(cells: np.ndarray) -> np.ndarray:
    """(2, N) mean absolute deviations of the readings, and of the changes between them."""
    table = pd.DataFrame(cells)
    both = table, table - table.ffill().shift()
    spreads = np.array([(each - each.mean()).abs().mean() for each in both])
    return np.where(
        (table.count().to_numpy() >= LEAST_READINGS) & (spreads > 1e-9), spreads, np.nan
    )
