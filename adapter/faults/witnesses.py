"""What the nearest sites say about a cell, in a form that a fault among them cannot sway."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from spadapt.data.neighbours import cells_at, mean_of_present
from spadapt.faults.rules import Rules

WITNESSES = 12  # more add little once the nearest are known
BLOCK, CHUNK = 2**17, 2**12  # cells at a time: for plain means, and for testimony


class Testimony(NamedTuple):
    """For each cell; NaN where it has too few witnesses.

    Attributes:
        excess: The cell's anomaly less `level`.
        level: Weighted mean of the witnesses' clipped anomalies.
        contrasts: (..., WITNESSES) each clipped anomaly less `level`; 0 for a gap.
        dispersion: The witnesses' median absolute deviation.
        absent: The share of the weight that falls on gaps.
        alone: 1 or -1 if the cell departs that way and no near witness follows it, else 0.
    """

    excess: np.ndarray
    level: np.ndarray
    contrasts: np.ndarray
    dispersion: np.ndarray
    absent: np.ndarray
    alone: np.ndarray


@dataclass(frozen=True)
class Witnesses:
    """A panel's anomalies (T, n), and the columns (n, WITNESSES) of each site's neighbours.

    `floor` is added to the dispersion for clipping, since rounded readings can bring that to 0.
    """

    anomalies: np.ndarray
    neighbours: np.ndarray
    floor: float
    rules: Rules

    @property
    def weights(self) -> np.ndarray:
        """By rank and not by distance, so that they suit any density of sites."""
        return 1 / np.arange(1, self.neighbours.shape[1] + 1)

    def testimony(self, rows: np.ndarray, columns: np.ndarray) -> Testimony:
        rules, weights = self.rules, self.weights
        own = cells_at(self.anomalies, rows, columns)
        near = cells_at(self.anomalies, rows[..., None], self.neighbours[columns])
        present = ~np.isnan(near)
        centre = np.where(present.sum(-1) >= rules.least_witnesses, median_of_present(near), np.nan)
        near, departure = near - centre[..., None], own - centre
        dispersion = median_of_present(np.abs(near))
        side, nearest = np.sign(departure), present.cumsum(-1, dtype=np.int8) <= rules.nearest
        followed = side[..., None] * near > rules.borne_out * np.abs(departure)[..., None]
        reach = rules.clip * (dispersion + self.floor)[..., None]
        near = np.clip(near, -reach, reach)
        lean = mean_of_present(near, weights)
        contrasts = np.where(present, near - lean[..., None], 0.0)
        absent = ~present @ weights / weights.sum()
        alone = side * ~(followed & nearest).any(-1)
        return Testimony(departure - lean, centre + lean, contrasts, dispersion, absent, alone)

    def excess(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`Testimony.excess` for a flat list of any number of cells."""
        found = np.empty(len(rows))
        for start in range(0, len(rows), CHUNK):
            part = slice(start, start + CHUNK)
            found[part] = self.testimony(rows[part], columns[part]).excess
        return found

    def outlying(self, allowance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells further than their site's `allowance` from the plain mean of their witnesses.

        This costs a small part of `testimony`, and spares most cells from it.
        """
        n_steps, n_sites = self.anomalies.shape
        sites, ranks = np.nonzero(self.neighbours >= 0)
        entries = self.weights[ranks], (sites, self.neighbours[sites, ranks])
        weights = csr_array(entries, shape=(n_sites, n_sites))
        found, length = np.zeros((n_steps, n_sites), bool), max(1, BLOCK // n_sites)
        for start in range(0, n_steps, length):
            block = np.ascontiguousarray(self.anomalies[start : start + length].T)
            present = ~np.isnan(block)
            if present.all():
                total, sums = weights.sum(1)[:, None], weights @ block
            else:
                total, sums = weights @ present.astype(float), weights @ np.where(present, block, 0)
            excess = block * total - sums
            found[start : start + length] = (np.abs(excess) > allowance[:, None] * total).T
        rows, columns = np.nonzero(found)
        return rows, columns


def median_of_present(values: np.ndarray) -> np.ndarray:
    """Along the last axis; NaN if all is. NumPy's `nanmedian` is far slower on short rows."""
    ordered = np.sort(values, axis=-1)
    count = (~np.isnan(ordered)).sum(-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, k, -1) for k in ((count - 1) // 2, count // 2))
    return (low + high)[..., 0] / 2
