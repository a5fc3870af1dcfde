"""Local clock times: in one zone or in a column of them, and the hour that comes twice."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from spadapt.files.columns import words_of
from spadapt.files.entries import entry_text
from spadapt.files.messages import note, row_name
from spadapt.files.pivot import Cells

_COLUMN = re.compile(r"(?:\w+_)?(?:tz|time_?zone|zone|(?:utc|gmt)_?offset|zeitzone)(?:_\w+)?")
# Hours east of Greenwich. Where a name has two meanings, the longitude chooses.
_ABBREVIATIONS: dict[str, list[float]] = {
    "UTC UT GMT Z WET": [0],
    "CET MEZ WEST WAT": [1],
    "CEST MESZ EET SAST CAT": [2],
    "EEST MSK EAT": [3],
    "BST": [1, 6],
    "IST": [1, 2, 5.5],
    "PKT": [5],
    "ICT WIB": [7],
    "HKT SGT AWST": [8],
    "JST KST": [9],
    "ACST": [9.5],
    "ACDT": [10.5],
    "AEST CHST": [10],
    "AEDT": [11],
    "NZST": [12],
    "NZDT": [13],
    "NDT": [-2.5],
    "NST": [-3.5],
    "ADT BRT ART": [-3],
    "AST": [-4, 3],
    "EDT": [-4],
    "EST CDT": [-5],
    "CST": [-6, 8],
    "MDT": [-6],
    "MST PDT": [-7],
    "PST": [-8, 8],
    "AKDT": [-8],
    "AKST HDT": [-9],
    "HST": [-10],
}
_HOURS = {name: hours for names, hours in _ABBREVIATIONS.items() for name in names.split()}
# A second meaning counts only this near to the sun's time; else the first, commoner one holds.
_NEAR_HOURS = 3


@dataclass(frozen=True, eq=False)
class Zones:
    """Each row's zone, as a position among `zones`; `column` is where the file gives them."""

    zones: list[tzinfo]
    rows: np.ndarray
    column: str | None = None

    @classmethod
    def named(cls, name: str, n_rows: int) -> Self:
        if (zone := _region(name)) is None:
            raise ValueError(f"{name!r} is no known time zone; write it like Europe/Berlin")
        return cls([zone], np.zeros(n_rows, np.int8))

    @classmethod
    def in_column(cls, frame: pd.DataFrame, longitudes: np.ndarray | None) -> Self | None:
        for name in zone_columns(frame):
            is_sure = name in zone_columns(frame, sure=True)
            rows, entries = pd.factorize(frame[name])
            texts = list(map(entry_text, entries))
            east = [
                None if longitudes is None else longitudes[(rows == k).argmax()]
                for k in range(min(len(texts), 600))
            ]
            zones = [_zone(text, at, is_sure) for text, at in zip(texts, east, strict=False)]
            if not any(zones) or not (is_sure or all(zones)):
                if is_sure and len(texts) > 1:
                    note(
                        f"{name!r} holds no known time zone, such as CET or +01:00, and is not used"
                    )
                continue
            unknown = np.append([zone is None for zone in zones], True)[rows.clip(max=len(zones))]
            if unknown.any():
                raise ValueError(
                    f"{row_name(frame.index, unknown.argmax())}: {name!r} is "
                    f"{entry_text(frame[name].iloc[unknown.argmax()])!r}, which is no known time "
                    "zone; write it like +01:00 or Europe/Berlin"
                )
            return cls(list(filter(None, zones)), rows, name)
        return None

    def local(self, instants: np.ndarray, rows: np.ndarray) -> pd.DatetimeIndex:
        """What the clocks showed at the `instants`, each in the zone of one of the `rows`."""
        shown = instants.copy()
        for k, zone in enumerate(self.zones):
            own = self.rows[rows] == k
            shown[own] = (
                pd.DatetimeIndex(instants[own], tz="UTC").tz_convert(zone).tz_localize(None)
            )
        return pd.DatetimeIndex(shown)


def zone_columns(frame: pd.DataFrame, *, sure: bool = False) -> list[str]:
    """A mere 'zone' may also be a region or a projection's, and is not `sure`."""
    names = [name for name in frame if _COLUMN.fullmatch("_".join(words_of(name)))]
    return [name for name in names if not sure or re.search("(?i)tz|time|offset|zeit", name)]


def with_offsets(stamps: pd.Series) -> pd.Series:
    """'14:00 CEST' becomes '14:00 +0200'. A name with two meanings is left, to be refused."""

    def offset(match: re.Match[str]) -> str:
        hours = _HOURS.get(match[1], [])
        if len(hours) != 1:
            return match[0]
        return f" {'-' if hours[0] < 0 else '+'}{abs(int(hours[0])):02}{hours[0] % 1 * 60:02.0f}"

    return stamps.str.replace(r"(?<=:\d\d) ([A-Z]{3,4})$", offset, regex=True)


def has_clock(times: np.ndarray | None) -> bool:
    return times is not None and times.dtype.kind == "M" and (times != times.astype("M8[D]")).any()


def in_utc(cells: Cells, zones: Zones, index: pd.Index) -> Cells:
    """Of a site's rows at a repeated time, those that the file lists first are the earlier."""
    local = pd.DatetimeIndex(cells.times)
    early, late = (
        np.array(
            [
                local.tz_localize(zone, ambiguous=np.full(len(local), summer), nonexistent="NaT")
                .tz_convert(None)
                .to_numpy()
                for zone in zones.zones
            ]
        )[zones.rows, cells.step]
        for summer in (True, False)
    )
    if np.isnat(early).any():
        row = np.isnat(early).argmax()
        raise ValueError(
            f"{row_name(index, row)}: the clocks of {zones.zones[zones.rows[row]]} skipped "
            f"{local[cells.step[row]]}; if the file keeps to winter time, name a fixed zone, such "
            "as Etc/GMT-1 for UTC+1"
        )
    twice = np.flatnonzero(early != late)
    if len(twice):
        if np.sign(np.diff(cells.step[cells.site == cells.site[twice[0]]])).sum() < 0:
            twice = twice[::-1]  # the file runs from new to old
        rows = pd.Series(twice).groupby([cells.site[twice], cells.step[twice]])
        second = twice[2 * rows.cumcount() >= rows.transform("size")]
        early[second] = late[second]
    step, times = pd.factorize(early, sort=True)
    return replace(cells, step=step, times=times)


def may_be_repeated_hour(time: np.datetime64) -> bool:
    """Clocks go back in the small hours of an autumn weekend, in either hemisphere."""
    stamp = pd.Timestamp(time)
    return (
        stamp.month in (3, 4, 9, 10, 11)
        and stamp.day_of_week > 4
        and stamp.hour in (23, 0, 1, 2, 3)
    )


def _zone(text: str, longitude: float | None, is_sure: bool) -> tzinfo | None:
    if hours := _HOURS.get(text.upper()):
        sun = np.inf if longitude is None else ((longitude + 180) % 360 - 180) / 15
        nearest = min(hours, key=lambda each: abs(each - sun))
        return timezone(timedelta(hours=nearest if abs(nearest - sun) < _NEAR_HOURS else hours[0]))
    match = re.fullmatch(r"(UTC|GMT)? ?([-+−]?)(\d\d?(?:\.\d+)?)(?::?([034][05]))?(?::00)?", text)
    if match and (is_sure or match[1]) and float(match[3]) <= 14:
        offset = timedelta(hours=float(match[3]), minutes=int(match[4] or 0))
        return timezone(offset if match[2] in ("", "+") else -offset)
    return _region(text) if "/" in text else None


def _region(name: str) -> tzinfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None
