"""From the reading options of a command to panels, saying what was found."""

import warnings
from pathlib import Path

import numpy as np

import spadapt
from spadapt import Panel
from spadapt.files.columns import Columns
from spadapt.files.messages import counted, time_label
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.option_groups import Options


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
