"""From the reading options of a command to panels, saying what was found."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import spadapt
from spadapt import Panel
from spadapt.files.columns import Columns
from spadapt.files.formats import file_format
from spadapt.files.messages import counted, time_label
from spadapt.files.options import Reading
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.option_groups import Cluster, Options

if TYPE_CHECKING:
    from spadapt.files.grids.store import Store


def given_options(options: Options) -> Options:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def read(path: Path, options: Options, *, targets: bool = False) -> Panel:
    """What a failed attempt noticed on its way is not shown."""
    with warnings.catch_warnings(record=True) as noticed:
        panel = spadapt.read(path, **given_options(options), targets=targets)
    say(f"{path}: {describe_panel(panel)}\n  {describe_columns(panel.origin.columns)}")
    for each in noticed:
        warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return panel


def large_store(path: Path, options: Options, most_cells: int, cluster: Cluster) -> Store | None:
    """The file unread, if it has more cells than that or the user asked for chunks."""
    try:
        if not cluster.is_named and file_format(path) not in ("NetCDF", "Zarr"):
            return None
        from spadapt.files.grids.store import Store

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
