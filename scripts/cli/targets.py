"""Where `spadapt predict` and `spadapt forecast` predict."""

from pathlib import Path

import click
import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.data.classes import feature_columns
from spadapt.data.horizon import times_after
from spadapt.files.interface import Columns, check_panel_size
from spadapt.files.messages import counted, listing
from spadapt.scripts.cli import gridded, matching
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import Options, Places
from spadapt.warning import warn

_MOST_GRID_STEPS = 400  # of a forecast without --steps: over 16 days of hours


def wanted_sites(model: Model, places: Places, given: Options) -> dict[str, Panel]:
    """The targets of --at or --grid, if either is given; by lead, if they have leads."""
    options, rasters = matching.options_for(model, given), matching.given_rasters(model, given)
    if places.at is None and places.grid is None:
        if rasters.keys() - options["rasters"].keys():
            raise click.UsageError("--raster supplies a feature for --grid or --at; give one")
        return {}
    wanted = Columns(features=options.get("features", ()), classes=options.get("classes", ()))
    listed = [name for name in wanted.features if name not in rasters]
    grid = options.get("baseline_grid")
    baseline = None if grid else options.get("baseline")
    if places.at not in (None, grid):
        # A list of targets need not share the readings' names for time, site and place.
        unwanted = ["value", "site_table", "flag", "columns", "rasters", "baseline_grid"]
        own = {"baseline": baseline, "classes": list(filter(wanted.is_class, listed))}
        attempts = [options | dict.fromkeys(unwanted) | own | {"features": listed}]
        for group in ({"issued", "lead"}, {"where"}, {"time"}, {"site"}, {"coords"}):
            attempts += [attempts[-1] | dict.fromkeys(group)] if group & options.keys() else []
        targets = matching.read_first(model, (places.at,), attempts, targets=True)
    elif needed := [*filter(None, [baseline]), *options.get("covariates", ()), *listed]:
        remedy = f"--raster {needed[0]}=FILE.tif, or " * (needed[0] in listed)
        raise ValueError(
            f"the model needs {listing(needed)} at every target, which "
            f"{'--grid' if places.grid else 'the grid of the baseline'} cannot supply; "
            f"give {remedy}--at a table or NetCDF grid that has it"
        )
    elif places.at is not None:
        from spadapt.files.stores import BaselineGrid

        targets = {"": BaselineGrid.of(options).field.cells(model.sites.lonlat)}
    else:
        targets = {"": _grid_over(model.sites, int(places.grid or 0))}
    return {k: _with_rasters(x, wanted, rasters) if rasters else x for k, x in targets.items()}


def keep_axes(places: Places, given: Options) -> bool:
    """Whether `predict` writes its targets on their own grid, if they have one."""
    return bool(places.mask or (places.at is not None and places.at == given["baseline_grid"]))


def for_lead(targets: dict[str, Panel], panel: Panel, places: Places) -> Panel | None:
    """Those of `wanted_sites` that go with the panel's lead, and lie near enough to its sites."""
    if not targets:
        return None
    lead = getattr(panel.origin.lead, "label", "")
    if lead not in targets and "" not in targets and (lead or len(targets) > 1):
        raise ValueError(
            f"the targets have the leads {listing(list(targets))}, unlike the readings"
        )
    own = targets.get(lead) or next(iter(targets.values()))
    return own if places.mask is None else gridded.masked(own, panel, places.mask)


def on_common_steps(
    observed: Panel, wanted: np.ndarray, targets: Panel, model: Model
) -> tuple[np.ndarray, Panel]:
    """Targets with times keep those that have readings; others are predicted at every step."""
    grid = observed.origin.grid
    if targets.times is not None and observed.times is not None:
        position = pd.Index(observed.times[wanted]).get_indexer(pd.Index(targets.times))
        if (position < 0).all():
            raise ValueError(
                "none of the targets' times has readings; correct them, remove their column, or "
                "use `spadapt forecast` for later times"
            )
        if (position < 0).any():
            say(f"  leaving out {(position < 0).sum():,} of the targets' times: no readings then")
        wanted, targets = wanted[position[position >= 0]], targets.select(steps=position >= 0)
    elif grid is not None:
        targets = targets.select(steps=[0])
    elif model.needs_cells and (len(wanted) > 1 or targets.n_steps > 1):
        raise ValueError(
            "the baseline or covariates change from step to step, so both files need a column of "
            "times; add it, or choose one step with --when"
        )
    else:
        targets = targets.select(steps=[0])
    if grid is None:
        return wanted, targets
    times = None if observed.times is None else observed.times[wanted]
    return wanted, gridded.with_grid_baseline(targets, times, len(wanted), grid)


def at_all_steps(targets: Panel, wanted: np.ndarray, observed: Panel) -> Panel:
    """The targets at each step of `observed`; they have a baseline at the `wanted` ones alone."""
    if not targets.has_baseline and targets.covariates is None:
        return _at_times(targets, observed.times, observed.n_steps)
    check_panel_size(observed.n_steps, targets.n_sites)
    steps = np.arange(observed.n_steps)
    every = targets.select(steps=np.searchsorted(wanted, steps).clip(max=targets.n_steps - 1))
    baseline = np.where(np.isin(steps, wanted)[:, None], every.baseline, np.nan)
    return every.replace(times=observed.times, baseline=baseline if every.has_baseline else None)


def future_cells(
    model: Model, history: Panel, coming: Panel, targets: Panel | None, steps: int | None
) -> Panel | int:
    """The targets of a forecast: the later rows of --at or of the file, or else `steps` more."""
    grid = history.origin.grid
    if targets is not None and targets.times is not None and history.times is not None:
        later = targets.select(steps=targets.times > history.times[-1])
        if not later.n_steps:
            raise ValueError(
                "none of the targets' times comes after the last reading; correct them"
            )
        later = later.select(steps=slice(steps))
        return (
            gridded.with_grid_baseline(later, later.times, later.n_steps, grid) if grid else later
        )
    if grid is not None and (targets is not None or not coming.n_steps):
        times = coming.times[:steps] if coming.n_steps else _grid_times(model, history, steps)
        sites = (targets or history).select(steps=[0]).replace(values=None)
        if sites.covariates is not None:
            raise ValueError("the model needs covariates at the coming steps; add rows with them")
        return gridded.with_grid_baseline(sites, times, len(times), grid)
    if targets is not None and model.needs_cells:
        raise ValueError("the targets need a column of times, which says when their inputs hold")
    if model.needs_cells and coming.n_steps:
        if steps is not None and steps > coming.n_steps:
            say(f"  the file has rows for only {counted(coming.n_steps, 'coming step')}")
        return coming.select(steps=slice(steps)).replace(values=None)
    if model.needs_cells:
        warn(
            "the file has no row after its last reading, so its last baseline and covariates are "
            "held; add the coming rows with an empty value, or go back with --when",
        )
    if steps is None and coming.n_steps:
        return _at_times(targets or history, coming.times, coming.n_steps)
    return (steps or 1) if targets is None else _at_times(targets, None, steps or 1)


def _grid_times(model: Model, history: Panel, steps: int | None) -> np.ndarray:
    """The steps after the last reading that the grid of the baseline reaches."""
    seconds = getattr(model.adapter.model_, "seconds", None)
    later = times_after(history.times, steps or _MOST_GRID_STEPS, seconds)
    if later is None:
        raise ValueError("the coming times cannot be told; add rows with them and an empty value")
    times = history.origin.grid.covered(history, later)
    if not len(times):
        raise ValueError(
            f"{history.origin.grid.field.path} has no step after the last reading; give a later "
            "one, or go back with --when"
        )
    if steps is not None and steps > len(times):
        say(f"  the grid has only {counted(len(times), 'coming step')}")
    return times


def _at_times(sites: Panel, times: np.ndarray | None, n_steps: int) -> Panel:
    """Targets at these sites and steps, with no baseline."""
    check_panel_size(n_steps, sites.n_sites)
    empty = np.broadcast_to(np.nan, (n_steps, sites.n_sites))
    return sites.replace(values=empty, baseline=None, times=times).replace(values=None)


def _grid_over(sites: Panel, cells: int) -> Panel:
    """Square cells over the box that holds the sites."""
    from spadapt.maps import east_scale, unwrapped

    places = unwrapped(sites.coords, sites.lonlat)
    low, high = places.min(axis=0), places.max(axis=0)
    lengths = high - low
    lengths[0] *= east_scale(places, sites.lonlat)
    counts = [round((cells - 1) * length / lengths.max()) + 1 for length in lengths]
    check_panel_size(1, np.prod(counts, dtype=object))
    axes = np.meshgrid(*map(np.linspace, low, high, counts), indexing="ij")
    return Panel(None, np.stack(axes, axis=-1).reshape(-1, len(counts)), lonlat=sites.lonlat)


def _with_rasters(targets: Panel, wanted: Columns, rasters: dict[str, Path | None]) -> Panel:
    """Targets where a raster has no value, such as the sea, are left out."""
    from spadapt.files.stores import with_rasters

    targets = with_rasters(targets, rasters, wanted)
    layers = zip(
        wanted.features, feature_columns(targets.site_features, targets.classes), strict=True
    )
    covered = ~np.any([pd.isna(layer) for name, layer in layers if name in rasters], axis=0)
    if not covered.any():
        raise ValueError("the rasters share no value at any target; check their areas")
    if not covered.all():
        say(f"  leaving out {counted((~covered).sum(), 'target')} where the raster has no value")
    return targets.select(sites=covered)
