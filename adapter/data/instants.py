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
        if times.dtype.kind in "iuf" or all(isinstance(label, Real) for label in times):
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
    epoch = times[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    seconds = np.array([(date - epoch).total_seconds() for date in times])
    months = np.array([12.0 * (date.year - 1970) + date.month - 1 for date in times])
    return seconds, months, _DAYS_IN_YEAR.get(times[0].calendar, YEAR / DAY) * DAY
