"""Reading a table that has a row for each reading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.columns import NONE, Columns
from spadapt.files.messages import row_name
from spadapt.files.numbers import blank_sentinels, parse_numbers
from spadapt.files.options import Spelling, Tidying
from spadapt.files.pivot import Cells, RepeatError, pivot
from spadapt.files.plausibility import check_shared_steps
from spadapt.files.tables import quantities, roles, steps, zones
from spadapt.files.tables.layouts import LongLayout, TimeStyle
from spadapt.files.tables.moves import settle_moves
from spadapt.files.tables.parsing import Table
from spadapt.files.tables.stations import clean_labels, with_places
from spadapt.files.tables.time_columns import find_time, read_times


def read_long(
    table: Table,
    given: Columns,
    spelling: Spelling,
    tidying: Tidying,
    *,
    stations: Panel | None = None,
    targets: bool = False,
) -> Panel:
    """`stations` gives the places and features, if the table leaves them to a site table."""
    rows = frame = quantities.chosen_rows(table.frame, tidying.where)
    if stations is not None:
        label = str(roles.find_site(frame, given, ()))
        frame, listed = with_places(frame, label, stations), stations.origin.columns
        given = replace(given, site=label, coords=listed.coords, lonlat=listed.lonlat)
    names = list(frame.columns)
    columns = naming.detect_columns(names, replace(given, site=NONE, time=NONE), targets=True)
    site = roles.find_site(frame, given, columns.coords)
    parts = find_time(frame, given, [*filter(None, [site]), *columns.coords])
    if columns.value is None and not targets:
        chosen = [naming.find_column(names, name) for name in tidying.where]
        used = [*columns.named, *parts, *chosen, *filter(None, [site])]
        columns = replace(columns, value=roles.find_value(frame, used))
    columns = replace(columns, site=site, time=", ".join(parts) or None)

    typed, zoned = _typed(frame, columns, table.decimal, spelling), False
    if columns.time is not None:
        typed[columns.time], zoned = read_times(frame, parts, spelling.date_order)
    units = None
    if columns.value is not None:
        has_value = typed[columns.value].notna().to_numpy()
        units = quantities.single_unit(frame, columns, has_value, list(tidying.where))
        units = naming.units_in(columns.value) or units
    unused = frame.drop(columns=list(parts))
    panel, cells, zone = tidy_panel(typed, columns, tidying, unused, zoned=zoned)
    layout = LongLayout(rows, cells, TimeStyle(parts, zone))
    panel.origin = replace(panel.origin, units=units, layout=layout, system=table.system)
    return panel


def tidy_panel(
    typed: pd.DataFrame, columns: Columns, tidying: Tidying, others: pd.DataFrame, *, zoned: bool
) -> tuple[Panel, Cells, str | None]:
    """The panel of typed rows, each row's cell, and the zone that its times were written in.

    `others` holds the rows' other columns, which may explain why two of them conflict.
    """
    cells, zone = Cells.of(typed, columns), "UTC" if zoned else None
    # A day's readings belong to the local day, whenever that begins in UTC.
    is_local = not zoned and zones.has_clock(cells.times) and not steps.is_days(tidying.step)
    if tidying.timezone and is_local:
        cells, zone = zones.in_utc(cells, tidying.timezone, typed.index), tidying.timezone
    # A list of places needs no times, whatever the step of the readings.
    if tidying.step != "none" and (columns.time or columns.value):
        cells = steps.with_unix_times_dated(cells, str(columns.time))
        cells = steps.on_common_steps(cells, tidying.step)
    typed, cells = settle_moves(typed, columns, cells)
    is_series = columns.value is not None and tidying.step != "none"
    if is_series:
        cells = steps.with_absent_steps(cells)
    try:
        panel = pivot(typed, columns, cells, average=tidying.repeats == "mean")
    except RepeatError as error:
        time = None if cells.times is None else cells.times[cells.step[error.rows[0]]]
        remedies = []
        if not isinstance(time, np.datetime64):
            remedies += ["name the column of times with the `time` option"]
        elif is_local and zone is None and zones.may_be_repeated_hour(time):
            remedies += ["set the `timezone` option if summer time ended then"]
        if condition := quantities.telling_apart(others, error.rows, columns.named):
            remedies += [f"choose rows, as with `where={condition}`"]
        remedies += ["average them with `repeats=mean`"]
        raise ValueError(f"{error.fault}; {', or '.join(remedies)}") from None
    is_mobile = columns.site is not None and cells.labels is None
    if is_series and not is_mobile:
        check_shared_steps(panel.origin.readings)
    return panel, cells, zone


def _typed(
    frame: pd.DataFrame, columns: Columns, decimal: str | None, spelling: Spelling
) -> pd.DataFrame:
    """The numbers and the labels."""
    typed: dict[str, object] = {}
    for name in columns.numeric:
        numbers = parse_numbers(frame[name], decimal, spelling.missing)
        is_place = name in columns.coords
        typed[name] = numbers if is_place else blank_sentinels(numbers, name, spelling.missing)
    if columns.lonlat:
        _check_longitudes(np.asarray(typed[columns.coords[0]]), frame.index)
    if columns.site is not None:
        typed[columns.site] = clean_labels(frame[columns.site])
    return pd.DataFrame(typed, frame.index, copy=False)


def _check_longitudes(longitudes: np.ndarray, index: pd.Index) -> None:
    beyond = np.abs(longitudes) > 360
    if beyond.any():
        raise ValueError(
            f"{row_name(index, beyond.argmax())}: {longitudes[beyond][0]:g} is no longitude; "
            "correct it or, for projected coordinates, set the `planar` option"
        )
