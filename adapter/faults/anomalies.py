"""What is taken off the readings before sites are compared: the baseline and a site's offset."""

import numpy as np

from spadapt.data.neighbours import cells_at, mean_of_present
from spadapt.data.panel import Panel
from spadapt.faults.witnesses import median_of_present

LEAST_READINGS = 5  # for a site's offset to be told from its weather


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
    """Median polish, so that a site that reports in one season gets no offset for that."""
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
