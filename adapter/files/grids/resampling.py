"""A grid's steps, brought to the times of the readings."""

import numpy as np
import pandas as pd

from spadapt.files.messages import note

# The calendar periods by which steps can be matched, finest first; "none" matches instants.
UNITS = {"none": "ms", "1d": "D", "1month": "M", "1year": "Y"}
_NOUNS = {"1d": "day", "1month": "month", "1year": "year"}
_DAY = np.timedelta64(1, "D")
_LONGEST_BRIDGE = 2.1  # of the grid's usual intervals: one absent step, be it a long month
_WHOLE = 0.9  # of a period's steps; the mean of fewer would lean to one time of day or year


def as_instants(times: np.ndarray) -> np.ndarray:
    """Dates or numbers. A date that the standard calendar lacks, as 30 February, is NaT."""
    if times.dtype.kind in "iuf":
        return times.astype(float)
    if times.dtype.kind == "M":
        return times.astype("M8[ms]")
    texts = [time.isoformat() for time in times]
    return pd.to_datetime(texts, format="ISO8601", errors="coerce").to_numpy("M8[ms]")


def step_of(times: np.ndarray, *, is_grid: bool = False) -> str:
    """The period that each time stands for.

    Readings stand for days if they are bare dates; a daily grid may be stamped at any hour.
    """
    if times.dtype.kind != "M":
        return "none"
    times = np.unique(times[~np.isnat(times)])
    shortest = np.diff(times).min() / _DAY if len(times) > 1 else 0
    days, months = times.astype("M8[D]"), times.astype("M8[M]")
    if min(np.ptp(days - months), np.ptp(months + 1 - days)) <= 2 * _DAY:
        if 365 <= shortest <= 366:
            return "1year"
        if 28 <= shortest <= 31:
            return "1month"
    return "1d" if (shortest >= 1 if is_grid else (times == days).all()) else "none"


def common_step(readings: np.ndarray, grid: np.ndarray) -> str:
    return max(step_of(readings), step_of(grid, is_grid=True), key=list(UNITS).index)


def needed(grid: np.ndarray, wanted: np.ndarray, step: str) -> np.ndarray:
    """Which of the grid's steps lie in the span of the wanted ones, or next to it."""
    if (grid.dtype.kind == "M") != (wanted.dtype.kind == "M"):
        raise ValueError("only one of the grid and the readings has dates; give both dates")
    own, wanted = _ticks(grid, step), _ticks(wanted, step)
    first, last = np.nanmin(wanted), np.nanmax(wanted)
    first = own[own <= first].max() if (own <= first).any() else first
    last = own[own >= last].min() if (own >= last).any() else last
    return (first <= own) & (own <= last)


def resampled(
    values: np.ndarray, times: np.ndarray, every: np.ndarray, wanted: np.ndarray, step: str
) -> np.ndarray:
    """(T, n) at the `wanted` times, from rows at ascending `times`, which are among `every` one.

    A period gets the mean of its steps. Between steps the values run straight, and beyond the
    first and the last there are none.
    """
    every = np.unique(every[~np.isnan(every)])
    ticks, starts, counts = np.unique(_ticks(times, step), return_index=True, return_counts=True)
    if step != "none" and len(np.unique(_ticks(every, step))) < len(every):
        periods = times[starts].astype(f"M8[{UNITS[step]}]")
        room = ((periods + 1).astype("M8[D]") - periods) / np.median(np.diff(every))
        values = np.add.reduceat(values, starts) / counts[:, None]
        values[counts < _WHOLE * np.floor(room)] = np.nan
        note(
            f"the baseline is the mean of the grid's steps in each {_NOUNS[step]}; for its value "
            "at each reading's instant, set `baseline_step=none`"
        )
    elif len(np.unique(_ticks(wanted, step))) < len(np.unique(wanted)):
        note(
            f"all readings of one {_NOUNS[step]} get the grid's one step in it; to interpolate "
            "between its instants, set `baseline_step=none`"
        )
    at, intervals = _ticks(wanted, step), np.diff(np.unique(_ticks(every, step)))
    after = np.searchsorted(ticks, at).clip(max=len(ticks) - 1)
    before = np.where(ticks[after] == at, after, (after - 1).clip(min=0))
    length = ticks[after] - ticks[before]
    # A forecast's steps grow longer with its lead, so the usual interval is that nearby.
    padded = np.r_[np.inf, intervals, np.inf]
    own = np.searchsorted(np.unique(_ticks(every, step)), ticks[after])
    beside = np.minimum(padded[(own - 1).clip(min=0)], padded[(own + 1).clip(max=len(padded) - 1)])
    usual = np.maximum(beside, np.median(intervals) if len(intervals) else 0)
    is_within = (ticks[before] <= at) & (at <= ticks[after]) & (length <= _LONGEST_BRIDGE * usual)
    if (is_within & (length > 0)).any():
        note("the baseline is interpolated in time, where the grid has no step of its own")
    share = np.where(is_within, (at - ticks[before]) / np.where(length > 0, length, 1), np.nan)
    return values[before] + share[:, None] * (values[after] - values[before])


def _ticks(times: np.ndarray, step: str) -> np.ndarray:
    if times.dtype.kind != "M":
        return times
    return np.where(np.isnat(times), np.nan, times.astype(f"M8[{UNITS[step]}]").astype(float))
