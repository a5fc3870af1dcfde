"""Where and when `spadapt predict` predicts."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.files.columns import MissingColumnError
from spadapt.files.labelled import time_label
from spadapt.files.pivot import check_panel_size
from spadapt.files.readings import Readings
from spadapt.maps import east_scale, unwrapped
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.inputs import Options, read
from spadapt.scripts.cli.model import Model


def read_for(model: Model, path: Path, options: Options, *, targets: bool = False) -> Readings:
    """Read a file as the model needs it; its stations' places and features may be left out."""
    fitted = model.stations.columns
    if ("baseline" in options, len(options.get("features", ()))) != (
        fitted.baseline is not None,
        len(fitted.features),
    ):
        raise ValueError("--baseline and --feature must match those of `spadapt fit`; fit again")
    attempts: list[Options] = [({"lonlat": True} if fitted.lonlat else {}) | options]
    if targets:
        # A list of targets need not share the readings' names for time, site and place.
        attempts[0] |= {"value": None, "site_table": None}
        for name in ("time", "site", "coords"):
            attempts += [attempts[-1] | {name: None}] if name in options else []
    readings = _first_readable(path, attempts, model.stations, targets)
    if readings.panel.lonlat != bool(fitted.lonlat):
        raise ValueError(
            f"{path} is in degrees, but the model was fitted to planar coordinates; "
            "convert the file, or fit again with --lonlat"
        )
    return readings


def _first_readable(
    path: Path, attempts: list[Options], known: Readings, targets: bool
) -> Readings:
    for options in attempts[:-1]:
        with suppress(MissingColumnError):
            return read(path, options, targets=targets)
    options = attempts[-1]
    try:
        return read(path, options, targets=targets)
    except MissingColumnError as error:
        if known.panel.sites is not None and options.get("site_table") is None:
            with suppress(MissingColumnError):
                return read(path, options | {"site_table": known}, targets=targets)
        raise ValueError(f"{error}. The model needs the columns that it was fitted to") from error


def with_silent_sites(panel: Panel, model: Model) -> Panel:
    """Add the model's sites that sent no row at all, since they are gaps too."""
    known = model.stations.panel
    if model.trend is None or (panel.sites is None) != (known.sites is None):
        return panel
    silent = ~_site_keys(known).isin(_site_keys(panel))
    if not silent.any():
        return panel
    say(f"  also filling {silent.sum():,} of the model's sites that the file does not list")
    added = known.select(sites=silent)

    def joined(name: str) -> np.ndarray | None:
        own = getattr(panel, name)
        return None if own is None else np.concatenate([own, getattr(added, name)])

    check_panel_size(panel.n_steps, panel.n_sites + added.n_sites)
    return panel.replace(
        values=np.c_[panel.values, np.full((panel.n_steps, added.n_sites), np.nan)],
        baseline=None,
        **{name: joined(name) for name in ("coords", "site_features", "sites")},
    )


def _site_keys(panel: Panel) -> pd.Index:
    if panel.sites is not None:
        return pd.Index(panel.sites)
    places = np.c_[panel.coords[:, 0] % 360, panel.coords[:, 1]] if panel.lonlat else panel.coords
    return pd.MultiIndex.from_arrays(places.round(9).T)


def grid_over(model: Model, cells: int, observed: Panel) -> Panel:
    """Square cells over the box that holds the model's sites."""
    columns, sites = model.stations.columns, model.stations.panel
    if needed := [*filter(None, [columns.baseline]), *columns.features]:
        raise ValueError(
            f"the model needs {', '.join(map(repr, needed))} at every target, which --grid "
            "cannot supply; give --at a table or NetCDF grid that has it"
        )
    places = unwrapped(sites.coords, sites.lonlat)
    low, high = places.min(axis=0), places.max(axis=0)
    lengths = high - low
    lengths[0] *= east_scale(places, sites.lonlat)
    counts = [round((cells - 1) * length / lengths.max()) + 1 for length in lengths]
    check_panel_size(observed.n_steps, np.prod(counts, dtype=object))
    axes = np.meshgrid(*map(np.linspace, low, high, counts), indexing="ij")
    coords = np.stack(axes, axis=-1).reshape(-1, len(counts))
    return Panel(None, coords, times=observed.times, lonlat=sites.lonlat)


def on_common_steps(observed: Panel, targets: Panel, model: Model) -> tuple[Panel, Panel]:
    """Targets with times keep those that have readings; others are predicted at every step."""
    if targets.times is not None and observed.times is not None:
        position = pd.Index(observed.times).get_indexer(pd.Index(targets.times))
        if (position < 0).all():
            raise ValueError(
                "none of the targets' times has readings; correct them, or remove their column"
            )
        if (position < 0).any():
            say(f"  leaving out {(position < 0).sum():,} of the targets' times: no readings then")
        return observed.select(steps=position[position >= 0]), targets.select(steps=position >= 0)
    if model.trend is None and (observed.n_steps > 1 or targets.n_steps > 1):
        raise ValueError(
            "the baseline changes from step to step, so both files need a column of times; "
            "add it, or choose one step with --when"
        )
    check_panel_size(observed.n_steps, targets.n_sites)
    baseline = targets.baseline if model.trend is None else None
    return observed, targets.replace(times=observed.times, baseline=baseline)


def during(panel: Panel, when: str) -> Panel:
    """The steps in a period like '2024-07' or '2024-07-01..2024-07-15', both ends included."""
    if panel.times is None:
        raise ValueError("--when needs a column of times, and the file has none")
    first, dots, last = when.partition("..")
    dated = panel.times.dtype.kind == "M"
    span = f"the file runs from {time_label(panel.times[0])} to {time_label(panel.times[-1])}"
    try:
        ends = [_period_end(text.strip(), dated) for text in (first, last if dots else first)]
        steps = pd.Series(range(panel.n_steps), panel.times).loc[ends[0] : ends[1]].to_numpy()
    except (ValueError, TypeError, KeyError):
        raise ValueError(f"--when {when!r} is not a time or FROM..TO; {span}") from None
    if not len(steps):
        raise ValueError(f"--when {when!r} holds no step; {span}")
    return panel.select(steps=steps)


def _period_end(text: str, dated: bool) -> str | float | None:
    if not text:
        return None
    if not dated:
        return float(text)
    pd.to_datetime(text, format="ISO8601")  # refuses 01/02/2024, which pandas would guess at
    return text
