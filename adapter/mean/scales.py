"""A scale for each site, where neighbours differ as a brook does from a river."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spadapt.data.neighbours import mean_of_present, nearest_others
from spadapt.data.sites import Sites

# Typical neighbours must differ by this factor. Kriging bears less, and any gradual change.
LEAST_CONTRAST = 2.0
LEAST_READINGS = 20  # tell a spread to within a sixth
QUIETEST = 0.125  # of the sites have no say: a blocked gauge is no brook, and may be cleared
FLOOR = 0.02  # of the median scale; a site that has hardly moved may yet do so


@dataclass(frozen=True, eq=False)
class SiteScales:
    """Departures from a site's means are divided by its ratio; the means stay, and can be mapped.

    The ratios have a mean square of 1. They say nothing of the next site, so a new one gets 1.

    Attributes:
        ratios: (N,) of the training sites.
        means: (2, N) of their residuals and of their baseline.
    """

    ratios: np.ndarray
    means: np.ndarray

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
        lively = known[logs[:, known].mean(0).argsort()[int(QUIETEST * len(known) + 0.5) :]]
        contrasts = logs[:, lively] - logs[:, nearest_others(points, lively, lively, 1)[:, 0]]
        if np.mean(contrasts**2, 1).min() < np.log(LEAST_CONTRAST) ** 2:
            return None
        ratios = np.exp(logs.mean(0))
        ratios = np.nan_to_num(ratios / np.sqrt(np.nanmean(ratios**2)), nan=1.0)
        means = [mean_of_present(each.T) for each in (residuals, baseline)]
        return cls(ratios, np.nan_to_num(means))

    def __call__(self, sites: Sites) -> np.ndarray:
        """(n,) ratios."""
        return np.append(self.ratios, 1.0)[self._places(sites)]

    def means_at(self, sites: Sites) -> np.ndarray:
        """(2, n); any will do where the ratio is 1."""
        return np.pad(self.means, ((0, 0), (0, 1)))[:, self._places(sites)]

    def without(self, ids: np.ndarray) -> Self:
        """With the ratios of some sites forgotten."""
        forgotten = np.isin(np.arange(len(self.ratios)), ids)
        return replace(self, ratios=np.where(forgotten, 1.0, self.ratios))

    def _places(self, sites: Sites) -> np.ndarray:
        return sites.ids.cpu().numpy().clip(max=len(self.ratios))


def _spreads(cells: np.ndarray) -> np.ndarray:
    """(2, N) mean absolute deviations of the readings, and of the changes between them."""
    table = pd.DataFrame(cells)
    both = table, table - table.ffill().shift()
    spreads = np.array([(each - each.mean()).abs().mean() for each in both])
    return np.where(
        (table.count().to_numpy() >= LEAST_READINGS) & (spreads > 1e-9), spreads, np.nan
    )
