"""Reading a file as a saved model needs it."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.files.interface import (
    MissingColumnError,
    blaming,
    check_panel_size,
    rasters_of,
    title_of,
)
from spadapt.files.messages import counted, listing
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.inputs import given_options, read, without_empty_cells
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import Files, Options
from spadapt.warning import warn


def options_for(model: Model, given: Options) -> Options:
    """The model's own reading options, as far as none are given."""
    period: Options = {"period": model.adapter.period} if model.adapter.period else {}
    # The file has the say on its units, and is then held to the model's.
    options = (
        period | {n: x for n, x in model.options.items() if n != "units"} | given_options(given)
    )
    if (
        "baseline_step" in model.options
        and not options.get("baseline_grid")
        and not given.get("baseline")
    ):
        raise ValueError(
            f"the model's baseline came from a grid of {model.options['baseline']!r}; give one "
            "with --baseline-grid, or name a column of its values with --baseline"
        )
    # The stations' features come from where they came in the fit.
    sampled, files = model.options.get("rasters", {}), given_rasters(model, given)
    options |= {"rasters": {name: files.get(name) for name in sampled}, "sampled": list(sampled)}
    options.setdefault("baseline_units", model.options.get("units"))
    has_baseline = "baseline" in options or "baseline_grid" in options
    needs = {
        "--baseline": (int(model.needs_baseline), int(has_baseline)),
        "--feature": (model.n_features, len(options.get("features", ()))),
        "--covariate": (model.n_covariates, len(options.get("covariates", ()))),
    }
    for flag, (needed, named) in needs.items():
        if needed != named:
            raise ValueError(
                f"{flag} must match the model, which was fitted with {needed} such column(s) and "
                f"is given {named}; name them, or fit again"
            )
    return ({"lonlat": True} if model.sites.lonlat else {}) | options


def given_rasters(model: Model, given: Options) -> dict[str, Path | None]:
    """The files of --raster, by the model's features."""
    names = given.get("features") or model.options.get("features", ())
    rasters = rasters_of(given.get("rasters"), names)
    if others := [name for name in rasters if name not in names]:
        raise ValueError(
            f"--raster takes FEATURE=FILE, and {others[0]!r} is no feature; the model's features "
            f"are {listing(names) or 'none'}"
        )
    return rasters


def read_for(model: Model, files: Files, given: Options) -> dict[str, Panel]:
    """The readings by lead; the places and features of the model's stations may be left out."""
    options = options_for(model, given)
    panels = read_first(model, files, [options], targets=False)
    unsampled = [name for name, file in options["rasters"].items() if file is None]
    first = next(iter(panels.values()))
    if unsampled and (new := (~model.adapter.model_.network.knows(first)).sum()):
        warn(
            f"{listing(unsampled)} is estimated from the nearest sites at "
            f"{counted(new, 'new site')}; give it with --raster"
        )
    fitted = model.options.get("units")
    for panel in panels.values():
        with blaming(title_of(files)):
            panel.origin.check_units(fitted)
        panel.origin = replace(panel.origin, units=panel.origin.units or fitted)
    if given["skip_bad"]:
        panels = {lead: _without_moved(panel, model) for lead, panel in panels.items()}
    return {lead: without_empty_cells(panel) for lead, panel in panels.items()}


def _without_moved(panel: Panel, model: Model) -> Panel:
    """If half of the stations have moved, the file is another network's, and is refused later."""
    moved = model.moved(panel)
    if not 0 < moved.mean() < 0.5:
        return panel
    names = listing(panel.sites[moved], len(moved))
    warn(f"skipped {counted(moved.sum(), 'station')} that the model knows elsewhere: {names}")
    return panel.select(sites=~moved)


def read_first(
    model: Model, files: Files, attempts: list[Options], *, targets: bool
) -> dict[str, Panel]:
    """The files, by the first set of options that finds all its columns there."""
    panels, options = None, attempts[-1]
    for attempt in attempts[:-1]:
        with suppress(MissingColumnError):
            panels = panels or read(files, attempt, targets=targets)
    try:
        panels = panels or read(files, options, targets=targets)
    except MissingColumnError as error:
        features = list(options.get("features", ()))
        is_whole = len(features) == model.n_features
        if is_whole and model.sites.sites is not None and options.get("site_table") is None:
            with suppress(MissingColumnError):
                panels = read(
                    files, options | {"site_table": model.site_table(features)}, targets=targets
                )
        if panels is None:
            raise ValueError(
                f"{error}. The model needs the columns that it was fitted to"
            ) from error
    if next(iter(panels.values())).lonlat != model.sites.lonlat:
        raise ValueError(
            f"{title_of(files)} is in degrees, but the model was fitted to planar coordinates; "
            "convert it, keep its own system with --planar, or fit again with --lonlat"
        )
    return panels


def with_silent_sites(panel: Panel, model: Model) -> Panel:
    """Add the model's sites that sent no row at all, since they are gaps too."""
    known = model.sites
    if model.needs_cells or (panel.sites is None) != (known.sites is None):
        return panel
    silent = ~_site_keys(known).isin(_site_keys(panel))
    if not silent.any():
        return panel
    say(f"  also filling {silent.sum():,} of the model's sites that the file does not list")
    added = known.select(sites=silent)
    panel = panel.replace(site_features=model.adapter.model_.network.own_features(panel))

    def joined(name: str) -> np.ndarray | None:
        own = getattr(panel, name)
        return None if own is None else np.concatenate([own, getattr(added, name)])

    check_panel_size(panel.n_steps, panel.n_sites + added.n_sites)
    nothing = np.full((panel.n_steps, added.n_sites), np.nan)
    return panel.replace(
        values=np.c_[panel.values, nothing],
        below=None if panel.below is None else np.c_[panel.below, nothing],
        baseline=None,
        **{name: joined(name) for name in ("coords", "site_features", "sites")},
    )


def _site_keys(panel: Panel) -> pd.Index:
    if panel.sites is not None:
        return pd.Index(panel.sites)
    places = np.c_[panel.coords[:, 0] % 360, panel.coords[:, 1]] if panel.lonlat else panel.coords
    return pd.MultiIndex.from_arrays(places.round(9).T)
