"""Zeros that mean "no reading", as many loggers write them."""

import numpy as np
import pandas as pd

from spadapt.data.geometry import Geometry
from spadapt.data.neighbours import cells_at, nearest_others
from spadapt.data.panel import Panel
from spadapt.faults.screen import in_order

LEAST_ZEROS = 10  # fewer are left to the spike test
MOST_SHARE = 1 / 3  # with more, as at night or in dry weather, 0 is a state of the quantity
# The empty stretch above 0 is at least this share of the lower half of the readings, and this
# many of their rounding steps, which small counts never reach.
VOID, VOID_STEPS = 0.25, 5
CHASM = 10.0  # times that lower half: pressure never reaches 0, however many sites say so
LOW_AROUND = 0.6  # beside zeros, in the lowest quarter: chance gives a quarter, and true zeros most
LOW_BEFORE = 0.35  # the same before and after them, where it must also be beyond chance
ON_SCHEDULE = 0.5  # of the runs of zeros begin equally long after the one before


def has_dropouts(panel: Panel) -> bool:
    """Whether the zeros stand apart from the readings, and come without regard to them.

    A quantity that truly reaches 0 gets there through low values, as in a calm, or with its
    neighbours, or on a schedule, as a shop does. A dropout does none of these.
    """
    zero = panel.values == 0
    others = panel.values[~zero & ~np.isnan(panel.values)]
    if not LEAST_ZEROS <= zero.sum() <= MOST_SHARE * (zero.sum() + len(others)):
        return False
    low, quartile, median = np.quantile(others, [0.01, 0.25, 0.5])
    if low <= VOID * (median - low):
        return False
    steps = np.diff(np.unique(others[others <= median]))
    if not steps.size or low <= VOID_STEPS * np.median(steps):
        return False
    series = panel.values[np.ix_(in_order(panel), zero.any(0))]
    if _come_through_low_values(series) or _keep_a_schedule(series):
        return False
    return bool(low > CHASM * (median - low)) or not _are_shared(panel, quartile)


def _come_through_low_values(series: np.ndarray) -> bool:
    zero = series == 0
    beside = np.zeros_like(zero)
    beside[1:] |= zero[:-1]
    beside[:-1] |= zero[1:]
    ranks = pd.DataFrame(np.where(zero, np.nan, series)).rank(pct=True).to_numpy()
    low = ranks[beside & ~np.isnan(ranks)] <= 0.25
    if not low.size:
        return False
    error = np.sqrt(0.25 * 0.75 / (low.size / 2))  # the two ends of a run are much alike
    return bool(low.mean() > max(LOW_BEFORE, 0.25 + 3 * error))


def _keep_a_schedule(series: np.ndarray) -> bool:
    sites, starts = np.nonzero(((series[1:] == 0) & (series[:-1] != 0)).T)
    waits = np.diff(starts)[np.diff(sites) == 0]
    return len(waits) >= LEAST_ZEROS and np.bincount(waits).max() > ON_SCHEDULE * len(waits)


def _are_shared(panel: Panel, quartile: float) -> bool:
    """Whether the next site is mostly low too."""
    rows, columns = np.nonzero(panel.values == 0)
    reporting = np.flatnonzero(~np.isnan(panel.values).all(0))
    if len(reporting) == 1:
        return False
    points = Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
    around = cells_at(panel.values, rows, nearest_others(points, columns, reporting, 1)[:, 0])
    around = around[~np.isnan(around)]
    return bool(not around.size or np.mean(around < quartile) >= LOW_AROUND)
