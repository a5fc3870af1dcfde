"""Local clock times, with the hour that comes twice when summer time ends."""

from dataclasses import replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from spadapt.files.messages import row_name
from spadapt.files.pivot import Cells


def has_clock(times: np.ndarray | None) -> bool:
    return times is not None and times.dtype.kind == "M" and (times != times.astype("M8[D]")).any()


def in_utc(cells: Cells, zone: str, index: pd.Index) -> Cells:
    """Of a site's rows at a repeated time, those that the file lists first are the earlier."""
    try:
        tz = ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"the `timezone` option names no known zone: {zone!r}; write it like Europe/Berlin"
        ) from None
    local = pd.DatetimeIndex(cells.times)
    early, late = (
        local.tz_localize(tz, ambiguous=np.full(len(local), summer), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy()
        for summer in (True, False)
    )
    if np.isnat(early).any():
        row = np.isnat(early)[cells.step].argmax()
        raise ValueError(
            f"{row_name(index, row)}: the clocks of {zone} skipped {local[cells.step[row]]}; "
            "if the file keeps to winter time, name a fixed zone, such as Etc/GMT-1 for UTC+1"
        )
    instants = early[cells.step]
    twice = np.flatnonzero((early != late)[cells.step])
    if len(twice):
        if np.sign(np.diff(cells.step[cells.site == cells.site[twice[0]]])).sum() < 0:
            twice = twice[::-1]  # the file runs from new to old
        rows = pd.Series(twice).groupby([cells.site[twice], cells.step[twice]])
        second = twice[2 * rows.cumcount() >= rows.transform("size")]
        instants[second] = late[cells.step[second]]
    step, times = pd.factorize(instants, sort=True)
    return replace(cells, step=step, times=times)


def may_be_repeated_hour(time: np.datetime64) -> bool:
    """Clocks go back in the small hours of an autumn weekend, in either hemisphere."""
    stamp = pd.Timestamp(time)
    return (
        stamp.month in (3, 4, 9, 10, 11)
        and stamp.day_of_week > 4
        and stamp.hour in (23, 0, 1, 2, 3)
    )
