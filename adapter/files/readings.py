"""The one way from a user's file to a panel."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.columns import Columns, MissingColumnError
from spadapt.files.dates import join_time_parts, parse_times
from spadapt.files.formats import file_format
from spadapt.files.numbers import blank_sentinels, parse_numbers
from spadapt.files.pivot import check_panel_size, pivot
from spadapt.files.stations import clean_labels, melt_wide, with_places
from spadapt.files.tables import Spelling, Table, read_table

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Readings:
    """A file's panel, the columns it was made from, and the value's units if the file has them."""

    panel: Panel
    columns: Columns
    units: str | None = None


def read_readings(
    path: PathLike,
    columns: Columns | None = None,
    *,
    site_table: PathLike | Readings | None = None,
    spelling: Spelling | None = None,
    targets: bool = False,
) -> Readings:
    """Read a long or wide table, a NetCDF grid or NetCDF station series.

    Times ascend, and sites are sorted by their text label, or else by their coordinates.

    Args:
        columns: the columns to use; those left out are detected.
        site_table: a table of the stations' coordinates and features, if the readings lack them.
        spelling: settles what a file leaves ambiguous, such as the order of day and month.
        targets: the file lists places to predict at, and needs no readings.
    """
    given, spelling = columns or Columns(), spelling or Spelling()
    if site_table is None or isinstance(site_table, Readings):
        stations = site_table
    else:
        with _blaming(site_table):
            stations = _read_stations(Path(site_table), given, spelling)
    with _blaming(path):
        if file_format(Path(path)) == "netcdf":
            if stations is not None:
                raise ValueError("NetCDF carries its own coordinates; drop the `site_table` option")
            readings = _read_netcdf(Path(path), given, spelling, targets)
        else:
            readings = _read_rows(Path(path), given, spelling, stations, targets)
        if not targets and np.isnan(readings.panel.values).all():
            raise ValueError(f"{readings.columns.value!r} holds no reading; check the column")
        return readings


def read_numbers(path: PathLike, names: Sequence[str]) -> pd.DataFrame:
    """Some columns of a table as floats, in the file's order and indexed by line."""
    with _blaming(path):
        table = read_table(Path(path), Spelling(), labels=(), expected=names)
        found = {name: naming.find_column(list(table.frame.columns), name) for name in names}
        numbers = {name: parse_numbers(table.frame[found[name]], table.decimal) for name in names}
    return pd.DataFrame(numbers, table.frame.index)


@contextmanager
def _blaming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        kind = MissingColumnError if isinstance(error, MissingColumnError) else ValueError
        raise kind(f"{path}: {error}") from error


def _read_netcdf(path: Path, given: Columns, spelling: Spelling, targets: bool) -> Readings:
    import xarray as xr

    from spadapt.files.gridded import detect_variables, flatten

    try:
        try:
            data = xr.open_dataset(path, engine="netcdf4")
        except ValueError:
            # 'months since 1960' has no fixed length, so such times stay step numbers.
            data = xr.open_dataset(path, engine="netcdf4", decode_times=False)
        with data:
            columns = detect_variables(data, given, targets=targets)
            for name in filter(None, (columns.value, columns.baseline, *columns.features)):
                if data[name].dtype.kind not in "biuf":
                    raise ValueError(f"{name!r} does not hold numbers; name another variable")
                check_panel_size(prod(data[name].shape[:1]), prod(data[name].shape[1:]))
                numbers = data[name].to_numpy().astype(float)
                data[name] = data[name].copy(data=blank_sentinels(numbers, name, spelling.missing))
            panel = flatten(data, columns)
            units = None if columns.value is None else data[columns.value].attrs.get("units")
    except (OSError, RuntimeError) as error:
        raise ValueError(f"the NetCDF file is damaged ({error}); fetch it again") from error
    if panel.sites is not None:
        panel = panel.replace(sites=panel.sites.astype(str))
    return Readings(panel, columns, units)


def _read_stations(path: Path, given: Columns, spelling: Spelling) -> Readings:
    table = _open(path, given, spelling)
    names = list(table.frame.columns)
    # The two files need not call the label alike, and a feature may be in either.
    wanted = Columns(
        site=naming.first_named(names, [naming.plain_name(given.site)] if given.site else []),
        coords=given.coords,
        features=[f for f in given.features if naming.first_named(names, [naming.plain_name(f)])],
        lonlat=given.lonlat,
    )
    columns = replace(naming.detect_columns(names, wanted, targets=True), time=None)
    if columns.site is None:
        raise ValueError("found no column of station labels; name it with the `site` option")
    return Readings(pivot(_typed(table, columns, spelling), columns), columns)


def _read_rows(
    path: Path, given: Columns, spelling: Spelling, stations: Readings | None, targets: bool
) -> Readings:
    table = _open(path, given, spelling)
    frame = join_time_parts(_without_row_numbers(table.frame, given), given, spelling.date_order)
    if stations is not None:
        wanted = [naming.plain_name(given.site)] if given.site else naming.SITE_NAMES
        site = naming.first_named(frame.columns, wanted)
        if site is None and targets:
            raise MissingColumnError("found no column of station labels")
        if site is None:
            frame, given = melt_wide(Table(frame, table.decimal), given, stations.panel, spelling)
        frame = with_places(frame, site or str(given.site), stations.panel, stations.columns)
        given = replace(given, coords=stations.columns.coords, lonlat=stations.columns.lonlat)
    columns = naming.detect_columns(list(frame.columns), given, targets=targets)
    panel = pivot(_typed(Table(frame, table.decimal), columns, spelling), columns)
    return Readings(panel, columns, naming.units_in(columns.value or ""))


def _open(path: Path, given: Columns, spelling: Spelling) -> Table:
    labels = [name for name in (given.site, given.time) if name is not None]
    return read_table(path, spelling, labels, given.named)


def _without_row_numbers(frame: pd.DataFrame, given: Columns) -> pd.DataFrame:
    """Drop the index that pandas and R write, and an `id` that counts readings, not stations."""
    dated = naming.first_named(frame.columns, naming.TIME_NAMES)
    first = frame.columns[0]
    if not dated or first in given.named or naming.plain_name(first) not in ("unnamed_1", "id"):
        return frame
    counts_rows = frame[first].is_unique and frame[dated].nunique() > 1
    return frame.drop(columns=first) if counts_rows else frame


def _typed(table: Table, columns: Columns, spelling: Spelling) -> pd.DataFrame:
    """The columns in use, as numbers, times and clean labels."""
    frame = table.frame
    typed: dict[str, object] = {}
    for name in columns.numeric:
        numbers = parse_numbers(frame[name], table.decimal)
        is_place = name in columns.coords
        typed[name] = numbers if is_place else blank_sentinels(numbers, name, spelling.missing)
    if columns.lonlat:
        _check_longitudes(np.asarray(typed[columns.coords[0]]), frame.index)
    if columns.site is not None:
        typed[columns.site] = clean_labels(frame[columns.site])
    if columns.time is not None:
        typed[columns.time] = parse_times(frame[columns.time], spelling.date_order)
    return pd.DataFrame(typed, frame.index, copy=False)


def _check_longitudes(longitudes: np.ndarray, index: pd.Index) -> None:
    beyond = np.abs(longitudes) > 360
    if beyond.any():
        raise ValueError(
            f"{index.name} {index[beyond.argmax()]}: {longitudes[beyond][0]:g} is no longitude; "
            "correct it or, for projected coordinates, set the `planar` option"
        )
