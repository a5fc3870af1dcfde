"""The targets of a forecast, and how far ahead they lie."""

from contextlib import suppress
from datetime import timedelta
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from spadapt.data.calendar import (
    RESTARTING,
    YEAR,
    Clock,
    Instants,
    UnusableTimesError,
    are_dates,
    from_digits,
    usual_interval,
)
from spadapt.data.panel import Panel

LONGEST_HORIZON = 10_000
MONTH = YEAR / 12


def future_of(history: Panel, steps: int | Panel) -> tuple[Panel, np.ndarray]:
    """The targets, and how many steps after the history each of their rows lies."""
    past = _clock(history.times)
    if past is not None and not (past[1:] > past[:-1]).all():
        raise ValueError("the history's times must increase; sort its steps")
    if isinstance(steps, Panel):
        return steps, _leads(past, steps)
    if not isinstance(steps, Integral) or not 1 <= steps <= LONGEST_HORIZON:
        raise ValueError(
            f"steps must be a whole number from 1 to {LONGEST_HORIZON}, or a Panel, not {steps!r}"
        )
    held = history.select(steps=np.full(steps, -1))
    # A file has no baseline where it has no row, so each site holds the last one that it has.
    baseline = pd.DataFrame(history.baseline).ffill().to_numpy()[np.full(steps, -1)]
    future = held.replace(values=None, baseline=baseline, times=times_after(history.times, steps))
    future.has_baseline = history.has_baseline
    return future, np.arange(1, steps + 1)


def times_after(
    times: np.ndarray | None, n_steps: int, seconds: float | None = None
) -> np.ndarray | None:
    """The coming labels; `seconds` is the length of a step, for times that do not show it."""
    past = _clock(times)
    later = _later_labels(times, n_steps) if past is None else _later_times(past, n_steps)
    return _dates_after(times, seconds, n_steps) if later is None else later


def _dates_after(
    times: np.ndarray | None, seconds: float | None, n_steps: int
) -> np.ndarray | None:
    if times is None or seconds is None or not are_dates(times):
        return None
    last, counts = times[-1], range(1, n_steps + 1)
    if hasattr(last, "calendar"):
        return np.array([last + timedelta(seconds=k * seconds) for k in counts])
    months = round(seconds / MONTH)
    is_monthly = abs(seconds - months * MONTH) < 0.1 * MONTH and months > 0
    step = pd.DateOffset(months=months) if is_monthly else pd.Timedelta(seconds=seconds)
    return pd.DatetimeIndex([pd.Timestamp(last) + k * step for k in counts]).to_numpy()


def _leads(past: np.ndarray | None, future: Panel) -> np.ndarray:
    """By the times where both panels have them; otherwise the rows follow the history."""
    if future.n_steps == 0:
        raise ValueError("the panel of targets has no steps")
    ahead = _clock(future.times)
    if past is None or ahead is None or len(past) < 2:
        return np.arange(1, future.n_steps + 1)
    if (past.dtype.kind == "M") != (ahead.dtype.kind == "M"):
        raise ValueError("give the times of the history and the targets both as dates or numbers")
    # Rounding each interval by itself allows for months of unequal length.
    since = np.diff(Instants.of(ahead).values, prepend=Instants.of(past).values[-1])
    intervals = np.rint(since / usual_interval(past))
    if not (intervals >= 1).all() or intervals.sum() > LONGEST_HORIZON:
        raise ValueError(
            f"the targets' times must increase, and lie from 1 to {LONGEST_HORIZON} steps after "
            f"the history's last, {past[-1]}; they run from {ahead[0]} to {ahead[-1]}"
        )
    return intervals.cumsum().astype(int)


def _clock(times: np.ndarray | None) -> np.ndarray | None:
    """The times, if they can be subtracted. Only these tell a model of steps alone a lead."""
    if times is None or times.dtype.kind not in "iufM":
        return None
    dates = from_digits(times)
    return times if dates is None else dates


def _later_times(times: np.ndarray | None, n_steps: int) -> np.ndarray | None:
    if times is None or len(times) < 2:
        return None
    with suppress(UnusableTimesError):
        if times.dtype.kind == "M" and (clock := Clock.of(times)).unit in RESTARTING:
            return clock.later(times, n_steps)
    if times.dtype.kind == "M" and (frequency := pd.DatetimeIndex(times[-12:], freq="infer").freq):
        return pd.date_range(times[-1], periods=n_steps + 1, freq=frequency)[1:].to_numpy()
    return times[-1] + np.diff(times[-12:]).min() * np.arange(1, n_steps + 1)


def _later_labels(labels: np.ndarray | None, n_steps: int) -> np.ndarray | None:
    """The coming dates of labels that have a zone, a model's calendar, or are ISO text."""
    if labels is None or len(labels) < 3:
        return None
    with suppress(TypeError, ValueError):
        if calendar := getattr(labels[-1], "calendar", None):
            import xarray as xr  # slow to import

            dates = xr.CFTimeIndex(labels[-12:])
            frequency, extend = (
                xr.infer_freq(dates),
                partial(xr.date_range, calendar=calendar, use_cftime=True),
            )
        else:
            dates = pd.to_datetime(labels[-12:], format="ISO8601")
            frequency, extend = pd.DatetimeIndex(dates, freq="infer").freq, pd.date_range
        if frequency and dates.is_monotonic_increasing:
            later = extend(dates[-1], periods=n_steps + 1, freq=frequency)
            return later[1:].to_numpy() if later[0] == dates[-1] else None
    return None
