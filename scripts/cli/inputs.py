"""From the reading options of a command to panels, saying what was found."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from spadapt.files.columns import Columns
from spadapt.files.labelled import time_label
from spadapt.files.readings import Readings, read_readings
from spadapt.files.tables import Spelling
from spadapt.scripts.cli.console import say

Options = dict[str, Any]


def given_options(options: Options) -> Options:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def read(path: Path, options: Options, *, targets: bool = False) -> Readings:
    options = given_options(options)
    if "coords" in options:
        options["coords"] = [name.strip() for name in options["coords"].split(",")]
    columns, spelling = Columns(**_for(Columns, options)), Spelling(**_for(Spelling, options))
    readings = read_readings(
        path, columns, site_table=options.get("site_table"), spelling=spelling, targets=targets
    )
    readings = replace(readings, units=options.get("units", readings.units))
    say(f"{path}: {describe_panel(readings)}\n  {describe_columns(readings.columns)}")
    return readings


def _for(kind: type, options: Options) -> Options:
    return {field.name: options[field.name] for field in fields(kind) if field.name in options}


def describe_panel(readings: Readings) -> str:
    panel = readings.panel
    parts = [counted(panel.n_sites, "site")]
    if panel.times is not None:
        span = " to ".join(dict.fromkeys(time_label(panel.times[end]) for end in (0, -1)))
        parts.append(f"{counted(panel.n_steps, 'step')} ({span})")
    if panel.values is not None:
        units = f" {readings.units}" if readings.units else ""
        parts.append(
            f"values {np.nanmin(panel.values):.4g} to {np.nanmax(panel.values):.4g}{units}"
        )
        parts.append(f"{np.isnan(panel.values).mean():.1%} missing")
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
    }
    return "; ".join(f"{role}: {name}" for role, name in roles.items() if name)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
