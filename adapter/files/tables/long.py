"""Reading a table that has a row for each reading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.data.classes import as_classes
from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files import flags
from spadapt.files.columns import NONE, Columns
from spadapt.files.messages import BadRowsError, listing, note, row_name
from spadapt.files.numbers import (
    MISSING_WORDS,
    blank_directions,
    blank_sentinels,
    holds_words,
    parse_numbers,
    parse_readings,
)
from spadapt.files.options import Spelling, Tidying
from spadapt.files.tables import quantities, roles
from spadapt.files.tables.layouts import LongLayout, TimeStyle
from spadapt.files.tables.parsing import Table
from spadapt.files.tables.stations import clean_labels, with_places
from spadapt.files.tables.tidying import Rows, tidy_panel
from spadapt.files.tables.time_columns import find_time, read_times
from spadapt.files.units import check_baseline_units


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
    if tidying.others and given.value:
        table = quantities.with_own_column(table, given.value)
    frame = table.frame
    if stations is not None:
        label = str(roles.find_site(frame, given, ()))
        frame, listed = with_places(frame, label, stations), stations.origin.columns
        given = replace(given, site=label, coords=listed.coords, lonlat=listed.lonlat)
    names = list(frame.columns)
    columns = naming.detect_columns(names, replace(given, site=NONE, time=NONE), targets=True)
    site = roles.find_site(frame, given, columns.coords)
    leads = list(filter(None, [table.lead and table.lead.column]))
    parts = find_time(frame.drop(columns=leads), given, [*filter(None, [site]), *columns.coords])
    heeded = {naming.find_column(names, name): good for name, good in tidying.flag.items()}
    chosen = [
        name for name in names if naming.plain_name(name) in map(naming.plain_name, tidying.where)
    ]
    used = [*columns.named, *parts, *leads, *filter(None, [site])]
    if columns.value is None and not targets:
        columns = replace(columns, value=roles.find_value(frame, [*used, *chosen, *heeded]))
    columns = replace(columns, site=site, time=", ".join(parts) or None)

    (typed, below), zoned = _typed(frame, columns, table.decimal, spelling, tidying.period), False
    if columns.time is not None:
        typed[columns.time], zoned = read_times(frame, parts, spelling.date_order)
    units = is_good = has_value = None
    flagged = [
        name
        for name in names
        if name not in (*used, columns.value) and flags.is_flag(frame[name], columns.value)
    ]
    if columns.value is not None:
        has_value = typed[columns.value].notna().to_numpy()
        has_value = has_value if below is None else has_value | ~np.isnan(below)
        if not tidying.others:
            _report_silent_files(frame.index, has_value, columns.value)
        units = quantities.single_unit(frame, columns, has_value, chosen)
        units = quantities.stated_units(table, [columns.value]) or units
        if columns.baseline is not None:
            check_baseline_units(quantities.stated_units(table, [columns.baseline]), units)
        for name in () if heeded else flags.own_flags(flagged, columns.value, names):
            flags.report_unheeded(frame[name][has_value], name, is_chosen=name in chosen)
        if heeded:
            verdicts = [flags.accepted(frame[n], good, has_value, n) for n, good in heeded.items()]
            is_good = np.all(verdicts, axis=0)
    rows = Rows(typed, frame.drop(columns=list(parts)), zoned, is_good, below, table.lead)
    panel, cells, zones = tidy_panel(rows, columns, tidying)
    counted = has_value if is_good is None else has_value & is_good
    style = TimeStyle(parts, zoned, zones, table.lead)
    layout = LongLayout(table.frame, cells, style, {*flagged, *heeded}, counted)
    panel.origin = replace(panel.origin, units=units, layout=layout, system=table.system)
    return panel


def _typed(
    frame: pd.DataFrame,
    columns: Columns,
    decimal: str | None,
    spelling: Spelling,
    period: float | None,
) -> tuple[pd.DataFrame, np.ndarray | None]:
    """The numbers and the labels, and the detection limits of censored readings."""
    typed: dict[str, object] = {}
    below = None
    for name in columns.numeric:
        if name in columns.features and (columns.is_class(name) or holds_words(frame[name])):
            own = as_classes(frame[name])
            gaps = own.categories.intersection(
                as_classes([*MISSING_WORDS, *spelling.missing]).categories
            )
            typed[name] = own.remove_categories(gaps)
            continue
        if name == columns.value:
            numbers, below = parse_readings(frame[name], decimal, spelling)
        else:
            numbers = parse_numbers(frame[name], decimal, spelling.missing)
        if name not in columns.coords:
            numbers = blank_sentinels(numbers, name, spelling.missing)
        is_reading = name in (columns.value, columns.baseline)
        typed[name] = blank_directions(numbers, name, period if is_reading else None)
    if columns.lonlat:
        _check_longitudes(np.asarray(typed[columns.coords[0]]), frame.index)
    if columns.site is not None:
        typed[columns.site] = clean_labels(frame[columns.site])
    return pd.DataFrame(typed, frame.index, copy=False), below


def _report_silent_files(index: pd.Index, has_value: np.ndarray, value: str) -> None:
    """A file among many may call the value something else."""
    if isinstance(index, pd.MultiIndex) and has_value.any():
        silent = np.setdiff1d(pd.unique(index.codes[0]), pd.unique(index.codes[0][has_value]))
        if len(silent):
            note(f"there is no reading of {value!r} in {listing(index.levels[0][silent], 5)}")


def _check_longitudes(longitudes: np.ndarray, index: pd.Index) -> None:
    beyond = np.abs(longitudes) > 360
    if beyond.any():
        remedy = "for projected coordinates, set the `planar` option"
        raise BadRowsError(
            f"{row_name(index, beyond.argmax())}: {longitudes[beyond][0]:g} is no longitude; "
            + (remedy if beyond.mean() >= 0.5 else "correct it"),
            index[beyond],
        )
