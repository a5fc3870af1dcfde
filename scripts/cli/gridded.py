"""Targets on a grid: its cells, its baseline at their times, and --mask."""

from typing import Any

import numpy as np

from spadapt import Panel
from spadapt.files.interface import check_panel_size, grid_axes
from spadapt.files.messages import counted
from spadapt.scripts.cli.console import say


def with_grid_baseline(targets: Panel, times: np.ndarray | None, n_steps: int, grid: Any) -> Panel:
    """The targets at these steps. Those where the grid never has a value are left out."""
    check_panel_size(n_steps, targets.n_sites)
    if targets.n_steps != n_steps:
        if targets.covariates is not None:
            raise ValueError(
                "the targets need a column of times, which says when their inputs hold"
            )
        targets = targets.select(steps=np.zeros(n_steps, int))
    targets = targets.replace(times=times)
    baseline = grid.at(targets)
    covered = ~np.isnan(baseline).all(axis=0)
    if not covered.any():
        raise ValueError(f"{grid.field.path} has no value at any target and step that is asked for")
    if not covered.all():
        say(f"  leaving out {counted((~covered).sum(), 'target')} where the grid has no value")
    return targets.replace(baseline=baseline).select(sites=covered)


def masked(targets: Panel, readings: Panel, distance: float) -> Panel:
    """The targets near a site that has a reading. A grid keeps its axes in the output."""
    from spadapt.maps import distance_to_sites

    sites = readings.coords[~np.isnan(readings.values).all(axis=0)]
    near = distance_to_sites(targets.coords, sites, targets.lonlat) <= distance
    reach = f"{distance:g} {'km' if targets.lonlat else '(in the units of the coordinates)'}"
    if not near.any():
        raise ValueError(f"no target lies within {reach} of a site; give a larger --mask")
    say(f"  leaving out {counted((~near).sum(), 'target')} over {reach} from every site")
    is_laid_out = targets.origin and getattr(targets.origin.layout, "is_grid", False)
    kept = targets.select(sites=near)
    if not is_laid_out and targets.sites is None and grid_axes(targets.coords) is not None:
        cells = Panel(None, targets.coords, lonlat=targets.lonlat).to_xarray()
        kept.origin = Panel.from_xarray(cells, targets=True).origin
    return kept
