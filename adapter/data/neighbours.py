"""The nearest other sites of a site, and tables of their cells."""

import numpy as np
from scipy.spatial import KDTree


def nearest_others(
    points: np.ndarray, sites: np.ndarray, among: np.ndarray, count: int
) -> np.ndarray:
    """(len(sites), count) positions from `among`, nearest first, padded with -1."""
    if len(among) == 0:
        return np.full((len(sites), count), -1)
    # Rounding keeps the ties of a grid from being broken differently in other units.
    places = points.round(9)
    _, found = KDTree(places[among]).query(places[sites], count + 1)
    found = np.append(among, -1)[found]
    itself = found == sites[:, None]
    return np.take_along_axis(found, itself.argsort(axis=1, kind="stable"), 1)[:, :count]


def cells_at(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`table[rows, columns]`, with NaN where either is -1."""
    return np.where((rows < 0) | (columns < 0), np.nan, table[rows, columns])


def mean_of_present(values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Weighted mean along the last axis of what is not NaN; NaN if all is."""
    present = ~np.isnan(values)
    total = (present * weights).sum(-1)
    return (np.where(present, values, 0.0) * weights).sum(-1) / np.where(total > 0, total, np.nan)
