"""The buddy check: a reading against a robust mean of its nearest sites, its buddies.

Sites are compared by their anomalies: the readings less the baseline and the site's offset.
See Båserud et al. (2020), "TITAN automatic spatial quality control", Adv. Sci. Res. 17.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from spadapt.data.neighbours import cells_at, mean_of_present
from spadapt.data.panel import Panel
from spadapt.faults.rules import Rules

BUDDIES = 12  # more add little once the nearest are known
BLOCK, CHUNK = 2**17, 2**12  # cells at a time: for plain means, and for `compare`
LEAST_READINGS = 5  # for a site's offset to be told from its weather


class Comparison(NamedTuple):
    """For each cell; NaN where it has too few buddies.

    Attributes:
        excess: The cell's anomaly less `level`.
        level: Weighted mean of the buddies' clipped anomalies.
        contrasts: (..., BUDDIES) each clipped anomaly less `level`; 0 for a gap.
        dispersion: The buddies' median absolute deviation.
        absent: The share of the weight that falls on gaps.
        alone: 1 or -1 if the cell departs that way and no near buddy follows it, else 0.
    """

    excess: np.ndarray
    level: np.ndarray
    contrasts: np.ndarray
    dispersion: np.ndarray
    absent: np.ndarray
    alone: np.ndarray


@dataclass(frozen=True)
class Buddies:
    """A panel's anomalies (T, n), and the columns (n, BUDDIES) of each site's neighbours.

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

    def compare(self, rows: np.ndarray, columns: np.ndarray) -> Comparison:
        rules, weights = self.rules, self.weights
        own = cells_at(self.anomalies, rows, columns)
        near = cells_at(self.anomalies, rows[..., None], self.neighbours[columns])
        if rules.least_witnesses == 0:  # a lone site is compared with its usual level
            near[..., 0] = np.nan_to_num(near[..., 0])
        present = ~np.isnan(near)
        centre = np.where(present.sum(-1) >= rules.least_witnesses, median_of_present(near), np.nan)
        near, departure = near - centre[..., None], own - centre
        dispersion = median_of_present(np.abs(near))
        side, nearest = np.sign(departure), present.cumsum(-1, dtype=np.int8) <= rules.nearest
        followed = side[..., None] * near > rules.borne_out * np.abs(departure)[..., None]
        reach = rules.clip * (dispersion + self.floor)[..., None]
        near = np.clip(near, -reach, reach)
        shift = mean_of_present(near, weights)
        contrasts = np.where(present, near - shift[..., None], 0.0)
        absent = ~present @ weights / weights.sum()
        alone = side * ~(followed & nearest).any(-1)
        return Comparison(departure - shift, centre + shift, contrasts, dispersion, absent, alone)

    def excess(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`Comparison.excess` for a flat list of any number of cells."""
        found = np.empty(len(rows))
        for start in range(0, len(rows), CHUNK):
            part = slice(start, start + CHUNK)
            found[part] = self.compare(rows[part], columns[part]).excess
        return found

    def outlying(self, allowance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells further than their site's `allowance` from the plain mean of their buddies.

        This costs a small part of `compare`, and spares most cells from it.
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
            if self.rules.least_witnesses == 0:
                total = np.where(total > 0, total, 1.0)
            excess = block * total - sums
            found[start : start + length] = (np.abs(excess) > allowance[:, None] * total).T
        rows, columns = np.nonzero(found)
        return rows, columns


def best_baseline_weight(
    panel: Panel, steps: np.ndarray, sites: np.ndarray, neighbours: np.ndarray
) -> float:
    """The weight from 0 to 1 that leaves the least difference between nearest neighbours."""
    if not np.nan_to_num(panel.baseline[steps]).any():
        return 1.0
    values, baseline = (
        table[np.ix_(steps, sites)] - cells_at(table, steps[:, None], neighbours[sites, 0])
        for table in (panel.values, panel.baseline)
    )
    weights, losses = np.linspace(1, 0, 5), []
    for weight in weights:
        left = values - weight * baseline
        if len(steps) >= LEAST_READINGS:
            left -= median_of_present(left.T)
        losses.append(np.nansum(np.abs(left)))
    # Offsets absorb a baseline that is constant in time, and the tie then goes to the most.
    return float(weights[np.argmax(np.array(losses) <= 1.001 * min(losses))])


def site_offsets(residuals: np.ndarray, overall: float) -> np.ndarray:
    """Tukey's median polish, so that a site that reports in one season gets no offset for that."""
    offsets = np.full(residuals.shape[1], overall)
    for _ in range(2):
        levels = median_of_present(residuals - offsets)
        offsets = median_of_present((residuals - levels[:, None]).T)
    return np.where((~np.isnan(residuals)).sum(0) >= LEAST_READINGS, offsets, np.nan)


def filled_offsets(offsets: np.ndarray, neighbours: np.ndarray, overall: float) -> np.ndarray:
    """A site with no offset of its own takes the mean of its neighbours'."""
    filled, unknown = offsets.copy(), np.isnan(offsets)
    filled[unknown] = mean_of_present(np.append(offsets, np.nan)[neighbours[unknown]])
    return np.where(np.isnan(filled), overall, filled)


def median_of_present(values: np.ndarray) -> np.ndarray:
    """Along the last axis; NaN if all is. NumPy's `nanmedian` is far slower on short rows."""
    ordered = np.sort(values, axis=-1)
    count = (~np.isnan(ordered)).sum(-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, k, -1) for k in ((count - 1) // 2, count // 2))
    return (low + high)[..., 0] / 2
