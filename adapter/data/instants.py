"""Labels of time, in any of their usual forms, as numbers."""

import datetime
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

DAY = 86_400.0
YEAR = 365.2425 * DAY
_EPOCH = datetime.datetime(1970, 1, 1)
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}


class UnusableTimesError(ValueError):
    """The labels do not put the rows on a regular clock. The message says why."""


class Instants(NamedTuple):
    """(T,) times as numbers: seconds and months since 1970 for dates, else the labels as given."""

    values: np.ndarray
    months: np.ndarray | None = None
    year: float = YEAR

    @classmethod
    def of(cls, times: np.ndarray) -> Self:
        if (dates := from_digits(times)) is not None:
            instants = cls(*_dates(dates))
        elif times.dtype.kind in "iuf" or all(isinstance(label, Real) for label in times):
            instants = cls(times.astype(float))
        elif hasattr(times[0], "calendar"):
            instants = cls(*_model_dates(times))
        elif times.dtype.kind == "m":
            instants = cls(times / np.timedelta64(1, "s"))
        else:
            instants = cls(*_dates(times))
        if not np.isfinite(instants.values).all():
            raise UnusableTimesError("a time is missing")
        return instants


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Two lists of labels as one, even if they write their dates in different ways."""
    if first.dtype.kind == second.dtype.kind and type(first[0]) is type(second[0]):
        return np.concatenate([first, second])
    parts = [Instants.of(times) for times in (first, second)]
    values, dated = np.concatenate([p.values for p in parts]), {p.months is not None for p in parts}
    if len(dated) > 1 or any(part.year != YEAR for part in parts):
        raise UnusableTimesError("the two panels' times are not of one kind")
    return (1e6 * values).round().astype("datetime64[us]") if True in dated else values


def from_digits(times: np.ndarray) -> np.ndarray | None:
    """Whole numbers such as 20240131 or 202401 as dates, if every one is a date."""
    for layout, first, last in (("%Y%m%d", 18000101, 22001231), ("%Y%m", 180001, 220012)):
        if times.dtype.kind in "iu" and len(times) and first <= times.min() <= times.max() <= last:
            dates = pd.to_datetime(times.astype(str), format=layout, errors="coerce")
            return None if dates.hasnans else dates.to_numpy()
    return None


def _dates(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    labels: Any = times
    if isinstance(times[0], pd.Period):
        labels = [period.start_time for period in times]
    try:
        # Of text, only ISO 8601 is read: it alone cannot be mistaken.
        dates = pd.DatetimeIndex(pd.to_datetime(labels, utc=True, format="ISO8601"))
    except (TypeError, ValueError, OverflowError) as error:
        raise UnusableTimesError("the times are neither dates nor numbers") from error
    stamps = dates.tz_localize(None).to_numpy().astype("datetime64[us]")
    # Local midnight on the first of a month may fall in the month before, in UTC.
    months = (stamps + np.timedelta64(14, "h")).astype("datetime64[M]").astype(float)
    return (stamps - np.datetime64(_EPOCH)) / np.timedelta64(1, "s"), months


def _model_dates(times: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """For the calendars of climate models, which cftime holds."""
    if any(type(date) is not type(times[0]) for date in times):
        raise UnusableTimesError("a time is missing, or of another calendar")
    epoch = times[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    seconds = np.array([(date - epoch).total_seconds() for date in times])
    months = np.array([12.0 * (date.year - 1970) + date.month - 1 for date in times])
    return seconds, months, _DAYS_IN_YEAR.get(times[0].calendar, YEAR / DAY) * DAY
