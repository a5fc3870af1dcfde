"""Reading a table that has a column for each station."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import flags
from spadapt.files.assembly import check_panel_size
from spadapt.files.columns import Columns, MissingColumnError, header_name, plain_name
from spadapt.files.messages import listing, note
from spadapt.files.numbers import blank_directions, blank_sentinels, holds_numbers, parse_readings
from spadapt.files.options import Spelling, Tidying
from spadapt.files.tables import quantities
from spadapt.files.tables.layouts import TimeStyle, WideLayout
from spadapt.files.tables.parsing import Table
from spadapt.files.tables.stations import clean_label, positions_in, with_places
from spadapt.files.tables.tidying import Rows, tidy_panel
from spadapt.files.tables.time_columns import WHOLE, find_time, read_times
from spadapt.files.units import differ


def read_wide(
    table: Table, given: Columns, spelling: Spelling, tidying: Tidying, stations: Panel
) -> Panel:
    frame = table.frame
    is_listed = positions_in(stations, map(clean_label, map(header_name, frame))) >= 0
    if not is_listed.any():
        remedy = "" if given.site else "; if one holds them, name it with the `site` option"
        raise MissingColumnError(
            f"the site table's stations ({listing(stations.sites, 3)}) are neither among the "
            f"columns ({listing(list(frame), 8)}) nor in one of them{remedy}"
        )
    if given.baseline is not None or given.covariates:
        raise ValueError(
            "a wide table has no room for a baseline or covariates; use one row a reading"
        )
    if tidying.others:
        raise ValueError("a wide table has room for one variable; give each a column of its own")
    listed = list(frame.columns[is_listed])
    if twice := [name for name in listed if name != header_name(name)]:
        raise ValueError(f"two columns are named {header_name(twice[0])!r}; rename or remove one")
    leads = list(filter(None, [table.lead and table.lead.column]))
    others = frame.loc[:, ~is_listed].drop(columns=leads)
    parts = find_time(others, given, []) or dict.fromkeys(others.columns[:1], WHOLE)
    if not parts:
        raise ValueError("a wide table needs a column of times; add one")
    rest = list(others.columns.difference(list(parts), sort=False))
    units = quantities.stated_units(table, listed)
    heeded = {name: _named(rest, name, listed) for name in tidying.flag}
    flagged = [name for name in rest if flags.is_flag(frame[name])]
    known = {*flagged, *(name for names in heeded.values() for name in names)}
    chosen = set(map(plain_name, tidying.where))
    known |= {name for name in rest if plain_name(name) in chosen}
    remarks = [name for name in rest if name in known or _is_remark(table, name, units)]
    names = [name for name in frame.columns if name not in (*parts, *remarks, *leads)]
    check_panel_size(len(frame), len(names))

    value, places = given.value or "value", stations.origin.columns
    if absent := given.features[len(places.features) :]:
        raise MissingColumnError(f"the site table lacks one of the features {listing(absent)}")
    columns = replace(places, value=value, site="site", time=", ".join(parts))
    times, zoned = read_times(frame, parts, spelling.date_order)
    numbers, below = _readings(table, names, value, spelling)
    long = {
        columns.time: np.tile(times, len(names)),
        "site": pd.Categorical.from_codes(np.repeat(range(len(names)), len(frame)), names),
        value: blank_directions(numbers, value, tidying.period),
    }
    tiled = frame[remarks].iloc[np.tile(np.arange(len(frame)), len(names))]
    typed = with_places(pd.DataFrame(long, tiled.index), "site", stations)
    if skipped := [header_name(name) for name in remarks if name not in known]:
        note(f"skipped {listing(list(dict.fromkeys(skipped)))}: no station's readings")
    has_value, is_good = ~np.isnan(numbers), None
    if heeded:
        is_good = np.ones(len(numbers), bool)
    elif flagged:
        own, covered = _by_station(frame, flagged, names)
        flags.report_unheeded(own[has_value & covered], _kind_name(flagged[0], listed))
    for name, good in tidying.flag.items():
        own, covered = _by_station(frame, heeded[name], names)
        is_good &= flags.accepted(own, good, has_value & covered, name) | ~covered
    rows = Rows(typed, tiled, zoned, is_good, below, table.lead)
    panel, cells, zones = tidy_panel(rows, columns, tidying)
    sites = dict(zip(names, cells.site[:: len(frame)], strict=True))
    style = TimeStyle(parts, zoned, zones, table.lead)
    layout = WideLayout(frame, cells.step[: len(frame)], sites, style)
    panel.origin = replace(panel.origin, layout=layout, units=units)
    return panel


def _is_remark(table: Table, name: str, units: str | None) -> bool:
    """Whether a column that the site table lacks is plainly no station."""
    column = table.frame[name]
    if name.startswith("unnamed ") or name != header_name(name) or not holds_numbers(column):
        return True
    counts = pd.to_numeric(column.astype(object), errors="coerce").diff().dropna()
    is_counter = len(counts) > 1 and (counts == 1).mean() > 0.9
    return is_counter or differ(quantities.stated_units(table, [name]), units)


def _readings(
    table: Table, names: list[str], value: str, spelling: Spelling
) -> tuple[np.ndarray, np.ndarray | None]:
    """Station after station, with the limits of the censored readings."""
    parsed = [parse_readings(table.frame[name], table.decimal, spelling, value) for name in names]
    numbers = blank_sentinels(np.concatenate([each for each, _ in parsed]), value, spelling.missing)
    if all(below is None for _, below in parsed):
        return numbers, None
    return numbers, np.concatenate([x * np.nan if below is None else below for x, below in parsed])


def _owner(name: str, stations: Sequence[str]) -> str | None:
    """The station that a column such as 'S1_flag' is named after."""
    plain = f"_{plain_name(name)}_"
    return max((s for s in stations if f"_{plain_name(s)}_" in plain), key=len, default=None)


def _kind_name(name: str, stations: Sequence[str]) -> str:
    """The 'flag' of 'S1_flag'."""
    owner = re.escape(_owner(name, stations) or "")
    return re.sub(owner, "", header_name(name), count=1, flags=re.IGNORECASE).strip(" _-.")


def _named(names: list[str], wanted: str, stations: Sequence[str]) -> list[str]:
    found = [
        name
        for name in names
        if plain_name(wanted) in (plain_name(name), plain_name(_kind_name(name, stations)))
    ]
    if not found:
        raise MissingColumnError(f"there is no column {wanted!r}; the others are {listing(names)}")
    return found


def _by_station(
    frame: pd.DataFrame, flagged: list[str], stations: list[str]
) -> tuple[pd.Series, np.ndarray]:
    """The flags, station after station, and whether each of these has any.

    A column flags the station that it is named after, or else that to its left; a lone one, all.
    """
    owners: dict[str | None, str] = {}
    left = None
    for name in frame.columns:
        left = name if name in stations else left
        if name in flagged:
            owners.setdefault(_owner(name, stations) or (left if len(flagged) > 1 else None), name)
    chosen = [owners.get(station, owners.get(None)) for station in stations]
    own = [frame[name or flagged[0]].astype(object) for name in chosen]
    return pd.concat(own), np.repeat([name is not None for name in chosen], len(frame))
