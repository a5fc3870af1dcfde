"""Reading the length of a step, and each row's place in time, from the labels."""

import datetime
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

DAY = 86_400.0
YEAR = 365.2425 * DAY
TOLERANCE = 0.15  # of a step; allows for late stamps, and for a day of 23 or 25 hours
BREAK = 50  # after an interval of this many steps, the stamps may resume at any offset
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


@dataclass(frozen=True)
class Clock:
    """A step of `step` units, which are "seconds", "months" or plain "numbers"."""

    unit: str
    step: float

    @classmethod
    def of(cls, times: np.ndarray) -> Self:
        """The clock on which the times are whole steps apart, and mostly one."""
        instants = Instants.of(times)
        intervals = np.diff(np.sort(instants.values))
        if not intervals.all():
            raise UnusableTimesError("a time is repeated")
        candidates = []
        if instants.months is not None and intervals.min() >= 28 * DAY:
            intervals_in_months = np.diff(np.sort(instants.months))
            candidates += [cls("months", max(1.0, float(np.median(intervals_in_months))))]
        unit = "numbers" if instants.months is None else "seconds"
        shortest = intervals[intervals < (1 + 2 * TOLERANCE) * intervals.min()]
        lengths = [float(np.median(each)) for each in (intervals, shortest)]
        candidates += [cls(unit, _rounded(each) if unit == "seconds" else each) for each in lengths]
        for clock in candidates:
            with suppress(UnusableTimesError):
                if np.mean(np.diff(np.sort(clock.ticks(times))) == 1) >= 1 / 4:
                    return clock
        raise UnusableTimesError("the times are not evenly spaced")

    def ticks(self, times: np.ndarray) -> np.ndarray:
        """(T,) whole steps since the earliest of the times."""
        instants = Instants.of(times)
        if (instants.months is None) != (self.unit == "numbers"):
            raise UnusableTimesError("the training times and these are not both dates or numbers")
        order = instants.values.argsort(kind="stable")
        step = self.step * (instants.year / 12 if self.unit == "months" else 1)
        intervals = np.diff(instants.values[order]) / step
        whole = np.rint(intervals)
        if ((whole < 1) | ((np.abs(intervals - whole) > TOLERANCE) & (whole < BREAK))).any():
            raise UnusableTimesError("the times are not whole steps of the training period apart")
        ticks = np.empty(len(times), dtype=np.int64)
        ticks[order] = np.concatenate([[0], whole.cumsum()])
        return ticks

    @property
    def period(self) -> int:
        """Steps in the shortest calendar cycle (a day, a week or a year), or 0 if none fits."""
        cycles = {"seconds": (DAY, 7 * DAY), "months": (12.0,), "numbers": ()}[self.unit]
        counts = [cycle / self.step for cycle in cycles]
        return next((round(n) for n in counts if n > 1.5 and abs(n - round(n)) < 0.01 * n), 0)

    def turns(self, times: np.ndarray) -> np.ndarray:
        """(T, 2) days and years since 1970; NaN for a cycle that the steps cannot resolve."""
        instants = Instants.of(times)
        turns = np.full((len(times), 2), np.nan)
        if self.unit == "months" and instants.months is not None:
            turns[:, 1] = instants.months / 12
        elif self.unit == "seconds":
            turns[:, 0] = instants.values / DAY if self.step < 0.6 * DAY else np.nan
            turns[:, 1] = instants.values / instants.year
        return turns

    @property
    def turn(self) -> np.ndarray:
        """(2,) one step, in days and in years."""
        return self.step * (YEAR / 12 if self.unit == "months" else 1) / np.array([DAY, YEAR])


def _rounded(seconds: float) -> float:
    """The whole hours or minutes that slightly irregular stamps are meant to lie apart."""
    for unit in (3600, 60):
        if abs(unit * round(seconds / unit) / seconds - 1) < 0.03:
            return float(unit * round(seconds / unit))
    return seconds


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
