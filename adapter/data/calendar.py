"""The calendar: labels of time as numbers, the length of a step, and each row's place in time."""

import datetime
import math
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
ADJACENT = 1.5  # usual intervals, within which two steps are adjacent; months differ by a tenth
# Composites start afresh each year or month, so the last one differs in length: MODIS's 8 and 16
# days, pentads, dekads and half months.
RESTARTING = {"days of a year": ("Y", 365), "days of a month": ("M", 30)}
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


@dataclass(frozen=True)
class Clock:
    """A step of `step` units: "seconds", "months", plain "numbers", or one of the `RESTARTING`."""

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
        if unit == "seconds" and (days := round(lengths[0] / DAY)) > 2:
            candidates += [cls(kind, length) for length in (days, days - 1) for kind in RESTARTING]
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
        if self.unit in RESTARTING:
            slots, offsets = self._slots(instants.values)
            inner = offsets[(slots + 1) % self._slots_in_cycle > 0]
            # A leap day may move the stamps by one.
            if len(np.unique(slots)) < len(slots) or (len(inner) and np.ptp(inner) > 1):
                raise UnusableTimesError(f"the times are not {self.step:g} {self.unit} apart")
            return slots - slots.min()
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
        if self.unit in RESTARTING:
            return self._slots_in_cycle * (12 if self.unit == "days of a month" else 1)
        cycles = {"seconds": (DAY, 7 * DAY), "months": (12.0,), "numbers": ()}[self.unit]
        counts = [cycle / self.step for cycle in cycles]
        return next((round(n) for n in counts if n > 1.5 and abs(n - round(n)) < 0.01 * n), 0)

    def elapsed(self, times: np.ndarray) -> np.ndarray:
        """(T, 2) days and years since 1970; NaN for a cycle that the steps cannot resolve."""
        instants = Instants.of(times)
        elapsed = np.full((len(times), 2), np.nan)
        if instants.months is None:
            return elapsed
        if self.unit == "months":
            elapsed[:, 1] = instants.months / 12
        elif self.unit != "numbers":
            elapsed[:, 0] = instants.values / DAY if self.pace[0] < 0.6 else np.nan
            elapsed[:, 1] = instants.values / instants.year
        return elapsed

    @property
    def pace(self) -> np.ndarray:
        """(2,) one step, in days and in years."""
        seconds = self.step * (YEAR / 12 if self.unit == "months" else 1)
        return (YEAR / self.period if self.unit in RESTARTING else seconds) / np.array([DAY, YEAR])

    def later(self, times: np.ndarray, n_steps: int) -> np.ndarray:
        """The dates of a restarting clock that follow some, on their usual day of each step."""
        days = times[-1] + np.arange(1, (n_steps + 2) * (int(self.step) + 1)).astype("m8[D]")
        own, usual = self._slots(Instants.of(times).values)
        slots, offsets = self._slots(Instants.of(days).values)
        day = np.median(usual)
        if self.unit == "days of a month" and day == self.step - 1:  # stamped at the end
            day = 2 * self.step
        order = np.lexsort((np.abs(offsets - day), slots))
        return days[order[slots[order].searchsorted(own[-1] + 1 + np.arange(n_steps))]]

    @property
    def _slots_in_cycle(self) -> int:
        days = RESTARTING[self.unit][1]
        return math.ceil(days / self.step) if days > 31 else max(1, round(days / self.step))

    def _slots(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of the step that each instant falls in, and its day within that."""
        days = (seconds // DAY).astype("M8[D]")
        cycles = days.astype(f"M8[{RESTARTING[self.unit][0]}]")
        day, count = (days - cycles).astype(int), self._slots_in_cycle
        slot = np.minimum(day // int(self.step), count - 1)
        return cycles.astype(int) * count + slot, day - slot * int(self.step)


def as_numbers(times: np.ndarray | None) -> np.ndarray | None:
    """The times as numbers, or None if they are mere labels."""
    if times is None or len(times) == 0:
        return None
    try:
        return Instants.of(times).values
    except UnusableTimesError:
        return None


def usual_interval(times: np.ndarray | None) -> float | None:
    """The median interval between steps, in seconds if they are dated."""
    ticks = as_numbers(times)
    if ticks is None:
        return None
    intervals = np.diff(np.unique(ticks))
    return float(np.median(intervals)) if len(intervals) else None


def adjacent_steps(
    times: np.ndarray | None, n_steps: int, interval: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The row of the step before each step and of the step after it, or -1."""
    before, after = np.full((2, n_steps), -1)
    ticks = as_numbers(times)
    if ticks is not None and interval is not None:
        order = ticks.argsort(kind="stable")
        apart = np.diff(ticks[order])
        close = (apart > 0) & (apart <= ADJACENT * interval)
        earlier, later = order[:-1][close], order[1:][close]
        before[later], after[earlier] = earlier, later
    return before, after


def are_dates(times: np.ndarray) -> bool:
    return times.dtype.kind == "M" or hasattr(times[0], "calendar")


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


def _rounded(seconds: float) -> float:
    """The whole hours or minutes that slightly irregular stamps are meant to lie apart."""
    for unit in (3600, 60):
        if abs(unit * round(seconds / unit) / seconds - 1) < 0.03:
            return float(unit * round(seconds / unit))
    return seconds


def days_since_2000(times: np.ndarray | None) -> np.ndarray | None:
    """Of date objects; None for text and numbers."""
    if times is not None and times.dtype == object and len(times):
        if hasattr(times[0], "calendar"):
            return _days_of_a_model(times)
        if isinstance(times[0], datetime.date):  # such as pandas' times with a zone
            times = pd.to_datetime(times, utc=True).tz_localize(None).to_numpy()
    if times is None or times.dtype.kind != "M":
        return None
    return (times - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")


def _days_of_a_model(times: np.ndarray) -> np.ndarray:
    """The standard day at the same point of the year, for calendars such as that of 360 days."""
    starts = {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
    days = []
    for time in times:
        first, following = (time.replace(year=time.year + k, **starts) for k in (0, 1))
        years = time.year - 2000 + (time - first).days / (following - first).days
        days.append(round(years * (YEAR / DAY)) + (time - first).seconds / DAY)
    return np.array(days)
