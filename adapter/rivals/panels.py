"""The rivals on a panel, in its own units, as a user would run them."""

import numpy as np
from scipy.spatial import KDTree

from spadapt.data.calendar import Clock
from spadapt.data.geometry import Geometry
from spadapt.data.panel import Panel
from spadapt.response.directions import Circle
from spadapt.response.scale import Scale
from spadapt.rivals.gaps import Gaps
from spadapt.rivals.methods import RIVALS, Cells, Rivals, periods_of

NEAREST = 8
TIMELESS = ("baseline", "neighbours")


def simple_estimates(
    panel: Panel,
    wanted: np.ndarray,
    clock: Clock | None,
    causal: bool = False,
    circle: Circle | None = None,
) -> dict[str, np.ndarray]:
    """Each rival's estimates at the `wanted` (T, n) gaps, in the order of `array[wanted]`.

    The regressions are fitted to the panel's readings. A rival that has no estimate in a gap takes
    the line's, or else that of the nearest sites; one that never has any is left out.

    Args:
        clock: None if each step stands alone.
        circle: Of a direction, which is estimated by its two components.
    """
    if circle is not None:
        pairs = zip(circle.components(panel.values), circle.components(panel.baseline), strict=True)
        parts = [panel.replace(values=v, baseline=b * panel.has_baseline) for v, b in pairs]
        along, across = (simple_estimates(part, wanted, clock, causal) for part in parts)
        return {name: circle.direction(along[name], across[name]) for name in along}
    ticks = np.arange(panel.n_steps) if clock is None else clock.ticks(panel.times)
    order, points = ticks.argsort(), Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
    cells = Cells(panel.values[order], panel.baseline[order], ticks[order], np.arange(len(points)))
    missing, names = np.isnan(cells.readings), RIVALS if clock else TIMELESS
    gaps = Gaps.of(missing, cells.ticks, causal)[wanted[order][missing]]
    periods = periods_of(clock) if clock else (0, 0, 0)
    rivals = Rivals.fit(cells, points, periods, Scale(), 1.0, forecasts=causal)
    found = dict(zip(names, rivals(cells, gaps, causal, names).T, strict=True))
    found["nearest sites"] = fallback = _nearest_sites(cells, gaps, points)
    if clock is not None:
        fallback = np.where(np.isnan(line := found["line in time"]), fallback, line)
    back = np.lexsort((gaps.sites, order[gaps.rows]))
    return {
        "last reading" if causal and name == "line in time" else name: np.where(
            np.isnan(estimates), fallback, estimates
        )[back]
        for name, estimates in found.items()
        if not np.isnan(estimates).all()
    }


def _nearest_sites(cells: Cells, gaps: Gaps, points: np.ndarray) -> np.ndarray:
    """The baseline, plus its errors at the nearest sites weighted by inverse squared distance."""
    errors = cells.readings - cells.baseline
    reporting = np.flatnonzero(~np.isnan(errors).all(0))
    ranks = range(1, min(NEAREST, len(reporting)) + 1)
    distances, near = (each[gaps.sites] for each in KDTree(points[reporting]).query(points, ranks))
    theirs = errors[gaps.rows[:, None], reporting[near]]
    weights = ~np.isnan(theirs) / (distances + 1e-9) ** 2
    # Where none of them reports, the mean error stands in.
    total = (weights * np.nan_to_num(theirs)).sum(1) + 1e-9 * np.nanmean(errors)
    return cells.baseline[gaps.cells] + total / (weights.sum(1) + 1e-9)
