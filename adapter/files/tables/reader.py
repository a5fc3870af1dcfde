"""From files of tables or of points to panels."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files import file_names
from spadapt.files.columns import NONE, Columns, MissingColumnError
from spadapt.files.messages import listing, note
from spadapt.files.options import Reading, Spelling, Tidying
from spadapt.files.sources import Source
from spadapt.files.tables import leads, quantities
from spadapt.files.tables.dates import holds_dates
from spadapt.files.tables.joining import read_table
from spadapt.files.tables.long import read_long
from spadapt.files.tables.parsing import Table
from spadapt.files.tables.roles import find_site
from spadapt.files.tables.skipping import past_bad_cells
from spadapt.files.tables.stations import clean_label, positions_in
from spadapt.files.tables.time_columns import is_time_name
from spadapt.files.tables.wide import read_wide


def read_rows(
    sources: Sequence[Source], reading: Reading, stations: Panel | None, targets: bool
) -> list[Panel]:
    """A panel for each lead of a forecast, or else one."""
    spelling, tidying = reading.spelling, reading.tidying
    given = reading.columns
    named = [given.site, given.time, tidying.issued, tidying.lead]
    labels = [part for name in filter(None, named) for part in (name, *name.split(","))]
    labels += [*tidying.where, *tidying.flag]
    table, given = read_table(sources, given, spelling, labels, others=tidying.others)
    label = None if stations is None else _label_column(table.frame, given, stations)
    is_wide = stations is not None and label is None
    if (own := _labels_from_names(table, sources[0], given, stations, is_wide)) is not None:
        label, is_wide = given.site or "station", False
        table = replace(table, frame=_with_first(table.frame, label, own))
    elif not is_wide:
        table = _with_times_from_names(replace(table, frame=table.without_bare_rows()), given)
    elif targets:
        raise MissingColumnError("found no column of station labels")
    table = replace(table, frame=quantities.chosen_rows(table.frame, tidying.where))
    tables, given = leads.by_lead(table, replace(given, site=label or given.site), reading)

    def read(table: Table) -> Panel:
        if stations is not None and is_wide:
            return read_wide(table, given, spelling, tidying, stations)
        return read_long(table, given, spelling, tidying, stations=stations, targets=targets)

    return [past_bad_cells(read, each) if spelling.skip_bad else read(each) for each in tables]


def read_stations(sources: Sequence[Source], given: Columns, spelling: Spelling) -> Panel:
    """The places of a site table, and those of the wanted features that it has."""
    spelling = replace(spelling, columns=())
    labels = list(filter(None, [given.site]))
    table, given = read_table(sources, given, spelling, labels, lists_sites=True)
    table = replace(table, frame=table.without_bare_rows())

    def has(name: str | None) -> bool:
        return bool(name and naming.first_named(table.frame, [naming.plain_name(name)]))

    # The two files need not call the label alike, and a feature may be in either.
    wanted = Columns(
        site=given.site if has(given.site) else None,
        time=NONE,
        coords=given.coords,
        features=list(filter(has, given.features)),
        classes=given.classes,
        lonlat=given.lonlat,
    )
    site = find_site(table.frame, wanted, ())
    if site is None:
        remedy = "call it 'station'" if given.site else "name it with the `site` option"
        raise ValueError(f"found no column of station labels; {remedy}")
    return read_long(table, replace(wanted, site=site), spelling, Tidying(), targets=True)


def _label_column(frame: pd.DataFrame, given: Columns, stations: Panel) -> str | None:
    """The column that holds the labels of the site table, unless the header does."""
    if given.site is not None:
        return given.site if _has(frame, given.site) else None
    in_header = positions_in(stations, map(clean_label, map(naming.header_name, frame))) >= 0
    others = frame.loc[:, ~in_header]
    named = naming.site_candidates(list(others))
    if in_header.any() and not named:
        return None

    def share_listed(name: str) -> float:
        entries = frame[name].iloc[:200_000].dropna().unique()[:200]
        return (
            (positions_in(stations, map(clean_label, entries)) >= 0).mean() if len(entries) else 0
        )

    likeliest = find_site(others, given, ()) if named else None
    if likeliest is not None and share_listed(likeliest):
        return likeliest
    used = set(map(naming.plain_name, given.named))
    free = [name for name in others if naming.plain_name(name) not in used]
    listed = [name for name in free if not is_time_name(name) and share_listed(name) > 0.5]
    # Numbered stations may be matched by chance, by a column of flags or of small counts.
    listed = [name for name in listed if name in named or frame[name].nunique() > 1]
    if len(listed) > 1 and listed[0] not in named:
        raise ValueError(
            f"any of {listing(listed)} could hold the stations; name one with the `site` option"
        )
    # pandas heads the times of a wide table with the name of its stations' axis.
    return listed[0] if listed else None if in_header.any() else likeliest


def _labels_from_names(
    table: Table, first: Source, given: Columns, stations: Panel | None, is_unlabelled: bool
) -> pd.Categorical | None:
    """Each row's station, where a file is one station's and no column says which."""
    frame = table.frame
    files, names = _files(frame, first.path.name)
    if given.site == NONE:
        return None
    if stations is not None:
        headers = map(clean_label, map(naming.header_name, frame))
        if not is_unlabelled or (positions_in(stations, headers) >= 0).any():
            return None
        labels = file_names.listed_labels(names, partial(positions_in, stations))
        if not any(labels):
            return None
        if not all(labels):
            unknown = listing([name for name, x in zip(names, labels, strict=True) if not x], 5)
            raise MissingColumnError(f"the site table lists no station for {unknown}; add it there")
    else:
        if len(names) < 2 or (_has(frame, given.site) or naming.site_candidates(list(frame))):
            return None
        coords = [naming.find_column(list(frame), name) for name in given.coords]
        coords = coords or list(naming.detect_coords(list(frame)))
        if not coords:
            return None
        by_file = frame[coords].groupby(files)
        if (by_file.nunique() > 1).any(axis=None):
            return None
        places = by_file.first().groupby(coords, dropna=False, observed=True).ngroup().to_numpy()
        labels = file_names.labels_by_place(names, places)
    codes, distinct = pd.factorize(np.array(labels, object))
    return pd.Categorical.from_codes(codes[files], distinct)


def _with_times_from_names(table: Table, given: Columns) -> Table:
    """A file may be one step, whose date only its name gives."""
    frame = table.frame
    files, names = _files(frame, "")
    if len(names) < 2 or given.time or any(is_time_name(n) or holds_dates(frame[n]) for n in frame):
        return table
    if (times := file_names.times_in(names)) is None:
        return table
    note(f"the times are taken from the files' names, as {times[0]} from {names[0]!r}")
    return replace(table, frame=_with_first(frame, "time", times[files]))


def _files(frame: pd.DataFrame, only: str) -> tuple[np.ndarray, list[str]]:
    """Each row's file, as a position among the names."""
    if not isinstance(frame.index, pd.MultiIndex):
        return np.zeros(len(frame), int), [only]
    files, used = pd.factorize(frame.index.codes[0])
    return files, list(frame.index.levels[0][used])


def _has(frame: pd.DataFrame, name: str | None) -> bool:
    return bool(name) and naming.plain_name(name) in map(naming.plain_name, frame)


def _with_first(frame: pd.DataFrame, name: str, column: object) -> pd.DataFrame:
    others = frame.drop(columns=name, errors="ignore")
    return others.assign(**{name: column})[[name, *others]]
