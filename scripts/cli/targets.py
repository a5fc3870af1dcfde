"""Where `spadapt predict` and `spadapt forecast` predict."""

from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.files.interface import check_panel_size, plain_name
from spadapt.files.messages import counted, listing
from spadapt.scripts.cli import matching
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import Options, Places
from spadapt.warning import warn


def wanted_sites(model: Model, places: Places, given: Options) -> dict[str, Panel]:
    """The targets of --at or --grid, if either is given; by lead, if they have leads."""
    if places.at is None and places.grid is None:
        return {}
    options = matching.options_for(model, given)
    names = list(options.get("features", ()))
    rasters = dict(_feature_and_file(raster, names) for raster in places.rasters)
    listed = [name for name in names if name not in rasters]
    if places.at is not None:
        # A list of targets need not share the readings' names for time, site and place.
        unwanted = dict.fromkeys(["value", "site_table", "flag", "columns"])
        attempts = [options | unwanted | {"features": listed}]
        for group in ({"issued", "lead"}, {"where"}, {"time"}, {"site"}, {"coords"}):
            attempts += [attempts[-1] | dict.fromkeys(group)] if group & options.keys() else []
        targets = matching.read_first(model, (places.at,), attempts, targets=True)
    elif needed := [
        *filter(None, [options.get("baseline")]),
        *options.get("covariates", ()),
        *listed,
    ]:
        remedy = "" if model.needs_cells else f"--raster {needed[0]}=FILE.tif, or "
        raise ValueError(
            f"the model needs {listing(needed)} at every target, which --grid cannot supply; "
            f"give {remedy}--at a table or NetCDF grid that has it"
        )
    else:
        targets = {"": _grid_over(model.sites, int(places.grid or 0))}
    return {k: _with_rasters(x, names, rasters) if rasters else x for k, x in targets.items()}


def for_lead(targets: dict[str, Panel], panel: Panel) -> Panel | None:
    """Those of `wanted_sites` that go with the panel's lead."""
    lead = getattr(panel.origin.lead, "label", "")
    if lead in targets or not targets:
        return targets.get(lead)
    if "" not in targets and (lead or len(targets) > 1):
        raise ValueError(
            f"the targets have the leads {listing(list(targets))}, unlike the readings"
        )
    return next(iter(targets.values()))


def on_common_steps(
    observed: Panel, wanted: np.ndarray, targets: Panel, model: Model
) -> tuple[np.ndarray, Panel]:
    """Targets with times keep those that have readings; others are predicted at every step."""
    if targets.times is not None and observed.times is not None:
        position = pd.Index(observed.times[wanted]).get_indexer(pd.Index(targets.times))
        if (position < 0).all():
            raise ValueError(
                "none of the targets' times has readings; correct them, remove their column, or "
                "use `spadapt forecast` for later times"
            )
        if (position < 0).any():
            say(f"  leaving out {(position < 0).sum():,} of the targets' times: no readings then")
        return wanted[position[position >= 0]], targets.select(steps=position >= 0)
    if model.needs_cells and (len(wanted) > 1 or targets.n_steps > 1):
        raise ValueError(
            "the baseline or covariates change from step to step, so both files need a column of "
            "times; add it, or choose one step with --when"
        )
    return wanted, targets.select(steps=[0])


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
    if targets is not None and targets.times is not None and history.times is not None:
        later = targets.select(steps=targets.times > history.times[-1])
        if not later.n_steps:
            raise ValueError(
                "none of the targets' times comes after the last reading; correct them"
            )
        return later.select(steps=slice(steps))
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


def _feature_and_file(raster: str, features: list[str]) -> tuple[str, Path]:
    name, equals, file = raster.partition("=")
    if not equals and len(features) == 1:
        return features[0], Path(raster)
    for feature in features:
        if plain_name(feature) == plain_name(name) and file:
            return feature, Path(file)
    known = listing(features) or "none"
    raise ValueError(
        f"--raster takes FEATURE=FILE, not {raster!r}; the model's features are {known}"
    )


def _with_rasters(targets: Panel, names: list[str], rasters: dict[str, Path]) -> Panel:
    """Targets where a raster has no value, such as the sea, are left out."""
    from spadapt.files.stores import sample_raster

    sampled = {
        n: sample_raster(file, targets.coords, targets.lonlat) for n, file in rasters.items()
    }
    covered = ~np.isnan(list(sampled.values())).any(axis=0)
    if not covered.any():
        raise ValueError("the raster has no value at any target; check its area and its system")
    if not covered.all():
        say(f"  leaving out {counted((~covered).sum(), 'target')} where the raster has no value")
    listed = iter(() if targets.site_features is None else targets.site_features.T)
    features = [sampled[name] if name in sampled else next(listed) for name in names]
    return targets.replace(site_features=np.column_stack(features)).select(sites=covered)
