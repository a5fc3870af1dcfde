"""Which columns hold the time, told by their names and by what is in them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spadapt.files import columns as naming
from spadapt.files.messages import BadRowsError, listing, note
from spadapt.files.numbers import factorized
from spadapt.files.tables.dates import first_entries, has_zone, holds_dates, parse_times

WHOLE, DATE, CLOCK = "whole", "%Y-%m-%d", "%H:%M:%S"
# Each column of the time, with the pattern that writes its part of a time.
Parts = dict[str, str]

_SAMPLE_ROWS = 50_000
_HOUR_NAMES = ("hour", "hh", "hr", "stunde", "uur", "heure", "hora", "ora", "hhmm")
_DAY_OF_YEAR_NAMES = ("doy", "day_of_year", "yday", "jday", "julian_day")
_PART_NAMES = (
    ("year", "yr", "yyyy", "yy", "jahr", "jaar", "année", "año", "anno"),
    ("month", "mo", "mm", "monat", "maand", "mois", "mes", "mese"),
    ("day", "dy", "dd", "da", "tag", "dag", "jour", "día", "dia", "giorno"),
    _DAY_OF_YEAR_NAMES,
    _HOUR_NAMES,
)
# Some may as well be a month or a minimum, and count only right after the larger unit.
_FINER_NAMES = (
    (("minute", "minutes", "minuut", "minuto"), ("mn", "min", "mm", "mi")),
    (("second", "seconds", "sekunde"), ("sec", "ss", "s")),
)
# Names that may as well be a quantity, or only a part of the time.
_WEAK_NAMES = ("step", "day", "month", "year", "t")


def is_time_name(name: str) -> bool:
    return naming.plain_name(name) in {*naming.TIME_NAMES, *_PART_NAMES[0]} - {"t"}


def find_time(frame: pd.DataFrame, given: naming.Columns, keys: Sequence[str]) -> Parts:
    """The columns of the time; `keys` are those that tell the sites apart."""
    names = list(frame.columns)
    if given.time == naming.NONE:
        return {}
    sample = frame.iloc[:_SAMPLE_ROWS]
    if given.time is not None:
        whole = given.time in names or "," not in given.time
        wanted = [given.time] if whole else given.time.split(",")
        return _parts(sample, [naming.find_column(names, name.strip()) for name in wanted])
    taken = {*keys, *map(naming.plain_name, given.named)}
    free = [name for name in names if taken.isdisjoint([name, naming.plain_name(name)])]

    def cells(choice: Sequence[str]) -> int:
        return len(sample[[*keys, *choice]].drop_duplicates()) if keys or choice else 1

    def with_clock(date: str) -> list[str]:
        """The column, and a time of day if the rows need one to be told apart."""
        clocks = [n for n in free if _holds_clock(sample[n]) or naming.plain_name(n) in _HOUR_NAMES]
        if not clocks or not _holds_days(sample[date]):
            return [date]
        clock = max(clocks, key=lambda n: len({*naming.words_of(n)} & {*naming.words_of(date)}))
        whole = [date, *_with_minutes(sample, free, clock)]
        return whole if cells(whole) > 1.2 * cells([date]) else [date]

    named = _by_name(sample, free)
    if named and naming.plain_name(named[0]) in set(naming.TIME_NAMES) - set(_WEAK_NAMES):
        return _parts(sample, with_clock(named[0]) if len(named) == 1 else named)
    dated = [with_clock(name) for name in free if holds_dates(sample[name])]
    most = max(map(cells, dated), default=0)
    if dated and most > cells([]) and most >= cells(named) + (len(named) > 1):
        return _parts(sample, _one_of([c for c in dated if cells(c) == most], sample))
    if not named and (unused := [c[0] for c in dated if sample[c[0]].nunique() > 1]):
        note(
            f"{listing(unused)} holds dates, but one for each site, and is not used; if they are "
            "the times of the readings, name it with the `time` option"
        )
    return _parts(sample, named)


def read_times(frame: pd.DataFrame, parts: Parts, order: str | None) -> tuple[Any, bool]:
    """Each row's time, and whether the file gave it with a zone."""
    try:
        return _times_of_rows(frame, parts, order)
    except BadRowsError as error:  # which knows only the first row of each time
        entries = pd.MultiIndex.from_frame(frame[list(parts)])
        error.rows = frame.index[entries.isin(entries[frame.index.isin(error.rows)])]
        raise


def _times_of_rows(frame: pd.DataFrame, parts: Parts, order: str | None) -> tuple[Any, bool]:
    if len(parts) == 1:
        column = frame[next(iter(parts))]
        codes, entries = factorized(column)
        if codes.min() < 0:
            return parse_times(column, order), False  # which refuses the empty cell, by its line
        first = np.empty(len(entries), int)
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        first.sort()  # so that a refusal names the earliest line
        step = np.empty(len(entries), int)
        step[codes[first]], times = pd.factorize(parse_times(column.iloc[first], order))
        return pd.Categorical.from_codes(step[codes], times), has_zone(column)
    codes = frame.groupby(list(parts), sort=False, observed=True, dropna=False).ngroup().to_numpy()
    distinct = frame.iloc[np.unique(codes, return_index=True)[1]]
    text = {part: _padded(distinct[name]) for name, part in parts.items()}
    if DATE in text:
        days = parse_times(distinct[next(iter(parts))], order)
        if days.dtype.kind != "M":
            raise ValueError(f"{next(iter(parts))!r} holds no dates, as a time's first column must")
        stamps = pd.Series(days.astype("datetime64[D]").astype(str), distinct.index)
    elif "%j" in text:
        dates = pd.to_datetime(text["%Y"] + " " + text["%j"], format="%Y %j", errors="coerce")
        stamps = dates.dt.strftime(DATE).fillna("day " + text["%j"])
    else:
        stamps = text["%Y"] + "-" + text["%m"] + "-" + text.get("%d", "01")
    if "%H%M" in text:
        stamps += " " + text["%H%M"].str.zfill(4).str.replace(r"(..)$", r":\1", regex=True)
    elif CLOCK in text:
        stamps += " " + text[CLOCK]
    elif "%H" in text:
        stamps += " " + text["%H"] + ":" + text.get("%M", "00") + ":" + text.get("%S", "00")
    return parse_times(stamps.rename(", ".join(parts)), order)[codes], has_zone(stamps)


def _by_name(sample: pd.DataFrame, names: list[str]) -> list[str]:
    # 'Datum' is a date in German and Dutch, but in English it names the reference ellipsoid.
    names = [n for n in names if naming.plain_name(n) != "datum" or not _holds_words(sample[n])]
    date, clock = (naming.first_named(names, [part]) for part in ("date", "time"))
    year, month, day, day_of_year, hour = (_part_named(names, p) for p in _PART_NAMES)
    if (clock and not _holds_clock(sample[clock])) or (date and _has_time_of_day(sample[date])):
        date = year = None
    if not naming.first_named(names, ["datetime", "date_time", "timestamp"]):
        of_day = [clock] if clock else _with_minutes(sample, names, hour) if hour else []
        if date and of_day and naming.plain_name(of_day[0]) in ("time", "hour"):
            return list(filter(None, [date, *of_day]))
        if year and not date and _all_match(sample[year], r"\d{4}$") and (month or day_of_year):
            days = [month, day] if month and (day or not day_of_year) else [day_of_year]
            return list(filter(None, [year, *days, *(of_day if days[-1] else [])]))
    names = [name for name in names if name != clock or not _holds_clock(sample[name])]
    return list(filter(None, [naming.first_named(names, naming.TIME_NAMES)]))


def _with_minutes(sample: pd.DataFrame, names: list[str], hour: str) -> list[str]:
    """A column of hours, with those of the minutes and seconds."""
    parts = [hour]
    for sure, unsure in _FINER_NAMES if _all_match(sample[hour], r"\d\d?$") else ():
        following = names[names.index(parts[-1]) + 1 :][:1]
        name = _part_named(names, sure) or _part_named(following, unsure)
        name = name or (_part_named(names, ["mn"]) if len(parts) == 1 else None)
        if name is None or not _all_match(sample[name], r"[0-5]?\d$"):
            break
        parts.append(name)
    return parts


def _part_named(names: list[str], aliases: Sequence[str]) -> str | None:
    spellings = (prefix + alias for prefix in ("", "utc_", "local_") for alias in aliases)
    plain = {naming.plain_name(name): name for name in reversed(names)}
    return next((plain[spelling] for spelling in spellings if spelling in plain), None)


def _one_of(choices: list[list[str]], sample: pd.DataFrame) -> list[str]:
    """Several columns of times are fine if they say the same, as UTC and local time do."""
    in_utc = [c for c in choices if {"utc", "gmt"} & set(naming.words_of(c[0]))]
    first, *others = in_utc or choices
    steps = len(sample[first].drop_duplicates())
    if any(len(sample[list({*first, *other})].drop_duplicates()) > steps for other in others):
        names = [",".join(choice) for choice in choices]
        raise ValueError(
            f"any of {listing(names)} could be the time; name one with the `time` option"
        )
    return first


def _parts(sample: pd.DataFrame, names: list[str]) -> Parts:
    if len(names) < 2:
        return dict.fromkeys(names, WHOLE)
    years = all(re.fullmatch(r"\d{4}", cell) for cell in first_entries(sample[names[0]]))
    patterns = ["%Y", "%m", "%d"][: len(names)] if years else [DATE]
    if years and naming.plain_name(names[1]) in _DAY_OF_YEAR_NAMES:
        patterns = ["%Y", "%j"]
    rest = names[len(patterns) :]
    if len(rest) == 1 and _holds_clock(sample[rest[0]]):
        patterns += [CLOCK]
    elif len(rest) == 1 and any(len(cell) > 2 for cell in first_entries(sample[rest[0]])):
        patterns += ["%H%M"]
    else:
        patterns += ["%H", "%M", "%S"][: len(rest)]
    if len(patterns) < len(names):
        raise ValueError(
            "the `time` option takes DATE,CLOCK or six parts, from year to second, at most"
        )
    return dict(zip(names, patterns, strict=True))


def _holds_clock(column: pd.Series) -> bool:
    return _all_match(column, r"\d\d?:\d\d")


def _has_time_of_day(column: pd.Series) -> bool:
    return any(
        re.search(r"(?<![\d:+-])(?!0?0:00(?::00)?(?![\d:]))\d\d?:\d\d", cell)
        for cell in first_entries(column)
    )


def _holds_words(column: pd.Series) -> bool:
    return _all_match(column, r"[^\W\d]") and not holds_dates(column)


def _holds_days(column: pd.Series) -> bool:
    is_counted = re.search("date|datum", naming.plain_name(column.name)) and _all_match(
        column, r"\d{5}$"
    )
    has_hours = _all_match(column, r"\d{9}") or _has_time_of_day(column)
    return bool(is_counted) or (holds_dates(column) and not has_hours)


def _all_match(column: pd.Series, pattern: str) -> bool:
    cells = first_entries(column)
    return bool(cells) and all(re.match(pattern, cell) for cell in cells)


def _padded(column: pd.Series) -> pd.Series:
    return column.astype(object).astype(str).str.strip().str.removesuffix(".0").str.zfill(2)
