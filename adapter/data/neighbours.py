"""The nearest other sites of a site, and the steps on either side of a step."""

import numpy as np
from scipy.spatial import KDTree

from spadapt.data.instants import Instants, UnusableTimesError

# Up to this many usual intervals apart, two steps are adjacent; months differ by a tenth.
ADJACENT = 1.5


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


def clock(times: np.ndarray | None) -> np.ndarray | None:
    """The times as numbers, or None if they are mere labels."""
    if times is None or len(times) == 0:
        return None
    try:
        return Instants.of(times).values
    except UnusableTimesError:
        return None


def usual_interval(times: np.ndarray | None) -> float | None:
    """The median interval between steps on the `clock`, if there is one."""
    ticks = clock(times)
    if ticks is None:
        return None
    intervals = np.diff(np.unique(ticks))
    return float(np.median(intervals)) if len(intervals) else None


def adjacent_steps(
    times: np.ndarray | None, n_steps: int, interval: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The row of the step before each step and of the step after it, or -1."""
    before, after = np.full((2, n_steps), -1)
    ticks = clock(times)
    if ticks is not None and interval is not None:
        order = ticks.argsort(kind="stable")
        apart = np.diff(ticks[order])
        close = (apart > 0) & (apart <= ADJACENT * interval)
        earlier, later = order[:-1][close], order[1:][close]
        before[later], after[earlier] = earlier, later
    return before, after


def cells_at(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`table[rows, columns]`, with NaN where either is -1."""
    return np.where((rows < 0) | (columns < 0), np.nan, table[rows, columns])


def mean_of_present(values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Weighted mean along the last axis of what is not NaN; NaN if all is."""
    present = ~np.isnan(values)
    total = (present * weights).sum(-1)
    return (np.where(present, values, 0.0) * weights).sum(-1) / np.where(total > 0, total, np.nan)
