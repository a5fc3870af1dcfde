"""Reading the length of a step, and each row's place in time, from the labels."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from spadapt.data.instants import DAY, YEAR, Instants, UnusableTimesError

TOLERANCE = 0.15  # of a step; allows for late stamps, and for a day of 23 or 25 hours
BREAK = 50  # after an interval of this many steps, the stamps may resume at any offset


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
        if instants.months is None:
            return turns
        if self.unit == "months":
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
