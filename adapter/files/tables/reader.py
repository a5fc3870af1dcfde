"""From the file of a table or of points to a panel."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.columns import NONE, Columns, MissingColumnError
from spadapt.files.formats import file_format
from spadapt.files.options import Spelling, Tidying
from spadapt.files.tables.long import read_long
from spadapt.files.tables.parsing import Table, read_table
from spadapt.files.tables.points import read_points
from spadapt.files.tables.roles import find_site
from spadapt.files.tables.stations import clean_label, positions_in
from spadapt.files.tables.wide import read_wide


def read_rows(
    path: Path,
    given: Columns,
    spelling: Spelling,
    tidying: Tidying,
    stations: Panel | None,
    targets: bool,
) -> Panel:
    table, given = _open(path, given, spelling, list(tidying.where))
    if stations is not None and not _has_labels(table.frame, given, stations):
        if targets:
            raise MissingColumnError("found no column of station labels")
        return read_wide(table, given, spelling, tidying, stations)
    return read_long(table, given, spelling, tidying, stations=stations, targets=targets)


def read_stations(path: Path, given: Columns, spelling: Spelling) -> Panel:
    """The places of a site table, and those of the wanted features that it has."""
    table, given = _open(path, given, spelling, [])

    def has(name: str | None) -> bool:
        return bool(name and naming.first_named(table.frame, [naming.plain_name(name)]))

    # The two files need not call the label alike, and a feature may be in either.
    wanted = Columns(
        site=given.site if has(given.site) else None,
        time=NONE,
        coords=given.coords,
        features=list(filter(has, given.features)),
        lonlat=given.lonlat,
    )
    site = find_site(table.frame, wanted, ())
    if site is None:
        raise ValueError("found no column of station labels; name it with the `site` option")
    return read_long(table, replace(wanted, site=site), spelling, Tidying(), targets=True)


def _open(
    path: Path, given: Columns, spelling: Spelling, chosen: list[str]
) -> tuple[Table, Columns]:
    if file_format(path) == "points":
        return read_points(path, given, spelling.encoding)
    labels = [*filter(None, [given.site, given.time]), *(given.time or "").split(","), *chosen]
    return read_table(path, spelling, labels, [*given.named, *labels]), given


def _has_labels(frame: pd.DataFrame, given: Columns, stations: Panel) -> bool:
    """Whether a column holds the stations' labels, as opposed to the header."""
    if given.site is not None:
        return naming.first_named(frame, [naming.plain_name(given.site)]) is not None
    unlisted = frame.columns[positions_in(stations, map(clean_label, frame.columns)) < 0]
    return bool(naming.site_candidates(list(unlisted)))
