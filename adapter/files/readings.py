"""The one way from a user's file to a panel."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files.columns import blaming, find_column
from spadapt.files.formats import GRID_FORMATS, file_format
from spadapt.files.numbers import parse_numbers
from spadapt.files.options import Reading, Spelling
from spadapt.files.plausibility import check_one_scale
from spadapt.files.tables.parsing import read_table
from spadapt.files.tables.reader import read_rows, read_stations

PathLike = str | os.PathLike[str]


def read(
    path: PathLike,
    *,
    value: str | None = None,
    baseline: str | None = None,
    features: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    site: str | None = None,
    time: str | Sequence[str] | None = None,
    coords: str | Sequence[str] = (),
    lonlat: bool | None = None,
    site_table: PathLike | Panel | None = None,
    where: Mapping[str, Any] | str | Sequence[str] = (),
    repeats: str | None = None,
    step: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Any = (),
    units: str | None = None,
    targets: bool = False,
) -> Panel:
    """Read a table, a grid, station series or points. What is not named is detected.

    Times ascend, and sites are sorted by their label, or else by their coordinates. What had to be
    settled is said in a warning; what cannot be raises a ValueError that names the option to set.

    Args:
        path: the file.
        value: column or variable of the readings.
        baseline: column of the frozen model's predictions.
        features: columns that are constant at each site, such as elevation.
        covariates: columns that change with site and step, as input of the model.
        site: column of the station labels; "none" makes each place a site.
        time: column of the times, or the columns of its parts; "none" makes a single step.
        coords: one to three columns that give the place.
        lonlat: whether places are in degrees; False keeps a file's projected coordinates.
        site_table: a file of the stations' places and features, if the readings lack them.
        where: the rows or levels to keep, like {"parameter": "pm25"} or "depth=5".
        repeats: "mean" averages different readings of one site and step.
        step: rounds the times, like "10min", "1h", "1d" or "1month"; "none" leaves them alone.
        timezone: the zone of times that carry none, like "Europe/Berlin"; they become UTC.
        date_order: "dmy", "mdy" or "ymd", for dates like 01/02/2024.
        decimal: "." or ",", for numbers like 1,234.
        encoding: of a text file that is not Unicode, like "cp1251".
        missing: codes of a missing value, in place of those that are guessed.
        units: of the value, if the file does not give them.
        targets: the file lists places to predict at, and needs no readings.
    """
    reading = Reading.of(locals())
    columns, spelling, tidying = reading.columns, reading.spelling, reading.tidying
    stations = site_table
    if not (stations is None or isinstance(stations, Panel)):
        with blaming(stations):
            stations = read_stations(Path(stations), columns, spelling)
    with blaming(path):
        kind = file_format(Path(path))
        if kind not in GRID_FORMATS:
            panel = read_rows(Path(path), columns, spelling, tidying, stations, targets)
        elif stations is None:
            from spadapt.files.grids.reader import read_grid  # xarray is slow to import

            panel = read_grid(Path(path), kind, columns, spelling, tidying, targets)
        else:
            raise ValueError(f"{kind} carries its own coordinates; drop the `site_table` option")
        if not targets and np.isnan(panel.values).all():
            raise ValueError(f"{panel.origin.columns.value!r} holds no reading; check the column")
    if not targets and kind not in GRID_FORMATS:
        check_one_scale(panel)
    return reading.noted_in(panel)


def read_numbers(path: PathLike, names: Sequence[str]) -> pd.DataFrame:
    """Some columns of a table as floats, in the file's order and indexed by line."""
    with blaming(path):
        table = read_table(Path(path), Spelling(), labels=(), expected=names)
        found = {name: find_column(list(table.frame.columns), name) for name in names}
        numbers = {name: parse_numbers(table.frame[found[name]], table.decimal) for name in names}
    return pd.DataFrame(numbers, table.frame.index)
