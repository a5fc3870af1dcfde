"""Zeros that mean "no reading", as many loggers write them."""

import numpy as np

from spadapt.data.geometry import Geometry
from spadapt.data.neighbours import cells_at, nearest_others
from spadapt.data.panel import Panel

LEAST_ZEROS = 10  # fewer are left to the spike test
MOST_SHARE = 1 / 3  # with more, as at night or in dry weather, 0 is a state of the quantity
# The empty stretch above 0 is at least this share of the lower half of the readings, and this
# many of their rounding steps, which small counts never reach.
VOID, VOID_STEPS = 0.25, 5
LOW_AROUND = 0.6  # beside zeros, in the lowest quarter: chance gives a quarter, and true zeros most


def has_dropouts(panel: Panel) -> bool:
    """Whether the zeros stand apart from the readings, and come without regard to them.

    A quantity that truly reaches 0 gets there through low values, and its neighbours are then low
    or 0 too. A dropout follows an ordinary reading, and the next site goes on as usual.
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
    rows, columns = np.nonzero(zero)
    reporting = np.flatnonzero(~np.isnan(panel.values).all(0))
    if len(reporting) > 1:
        points = Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
        around = cells_at(panel.values, rows, nearest_others(points, columns, reporting, 1)[:, 0])
    else:
        around = cells_at(panel.values, rows - 1, columns)
        around = around[around != 0]
    around = around[~np.isnan(around)]
    return bool(around.size and np.mean(around < quartile) < LOW_AROUND)
