"""From the reading options of a command to panels, saying what was found."""

from __future__ import annotations

import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

import numpy as np

from spadapt import Panel
from spadapt.files.interface import (
    Columns,
    Reading,
    file_format,
    options_of_each,
    read_leads,
    single_lead,
    title_of,
)
from spadapt.files.messages import counted, listing, time_label
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.option_groups import Cluster, Files, Options
from spadapt.warning import about, warn

if TYPE_CHECKING:
    from spadapt.files.stores import Store


def given_options(options: Options) -> Options:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def read(files: Files, options: Options, *, targets: bool = False) -> dict[str, Panel]:
    """A panel for each lead or variable. What a failed attempt noticed is not shown."""
    if isinstance(options.get("value"), tuple):
        found = {name: read(files, own) for name, own in options_of_each(options).items()}
        return {name: single_lead(panels) for name, panels in found.items()}
    with warnings.catch_warnings(record=True) as noticed:
        panels = read_leads(files, **given_options(options), targets=targets)
    if unread := [
        lead for lead, each in panels.items() if not targets and np.isnan(each.values).all()
    ]:
        warn(f"left out the leads {listing(unread)}, which have no reading yet")
        panels = {lead: panel for lead, panel in panels.items() if lead not in unread}
    first = next(iter(panels.values()))
    leads = f"; leads: {', '.join(panels)}" if any(panels) else ""
    columns = describe_columns(first.origin.columns)
    say(f"{title_of(files)}: {describe_panel(first)}\n  {columns}{leads}")
    for each in noticed:
        warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return panels


def naming(variable: str | None) -> AbstractContextManager[None]:
    return about(variable) if variable else nullcontext()


def large_store(files: Files, options: Options, most_cells: int, cluster: Cluster) -> Store | None:
    """The file unread, if it has more cells than that or the user asked for chunks."""
    path = files[0]
    try:
        if options.get("baseline_grid") or options.get("rasters"):
            raise ValueError("in chunks, the baseline and the features must be in the store itself")
        if isinstance(options.get("value"), tuple):
            raise ValueError("only one variable is read in chunks; give --value once")
        if len(files) > 1:
            raise ValueError(
                "only one NetCDF file or Zarr store is read in chunks; join them first"
            )
        if not cluster.is_named and file_format(path) not in ("NetCDF", "Zarr"):
            return None
        from spadapt.files.stores import Store

        store = Store.open(path, Reading.of(given_options(options)))
    except ValueError:
        if cluster.is_named:
            raise
        return None  # the reader takes more layouts, and has the last word
    if cluster.is_named or len(store.times) * store.n_cells > most_cells:
        return store
    store.data.close()
    return None


def describe_panel(panel: Panel) -> str:
    values, units = panel.origin.readings.values, panel.origin.units
    parts = [counted(panel.n_sites, "site")]
    if panel.times is not None:
        span = " to ".join(dict.fromkeys(time_label(panel.times[end]) for end in (0, -1)))
        parts.append(f"{counted(panel.n_steps, 'step')} ({span})")
    elif panel.n_steps > 1:
        parts.append(f"{counted(panel.n_steps, 'step')} without times")
    if values is not None:
        parts.append(
            f"values {np.nanmin(values):.4g} to {np.nanmax(values):.4g} {units or ''}".strip()
        )
        parts.append(f"{np.isnan(values).mean():.1%} missing")
    marked = {"rejected": panel.origin.rejected, "censored": panel.origin.readings.below}
    parts += [
        f"{(~np.isnan(x)).sum():,} of those {how}" for how, x in marked.items() if x is not None
    ]
    return ", ".join(parts)


def describe_columns(columns: Columns) -> str:
    kind = "degrees" if columns.lonlat else "planar; --lonlat if degrees"
    roles = {
        "value": columns.value,
        "site": columns.site or "(by place)",
        "time": columns.time,
        "coords": f"{', '.join(columns.coords)} ({kind})",
        "baseline": columns.baseline,
        "features": ", ".join(columns.features),
        "covariates": ", ".join(columns.covariates),
    }
    return "; ".join(f"{role}: {name}" for role, name in roles.items() if name)


def without_empty_cells(panel: Panel) -> Panel:
    """A grid without the cells that have no reading, which the reader keeps in a single image."""
    is_image = panel.n_steps == 1 and len(getattr(panel.origin.layout, "site_dims", ())) > 1
    return panel.select(sites=~np.isnan(panel.values[0])) if is_image else panel
