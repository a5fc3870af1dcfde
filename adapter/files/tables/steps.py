"""Putting a table's times on common steps, and adding the steps that have no row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.files.messages import counted, note, time_label
from spadapt.files.pivot import Cells

_DAY = 86_400
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
_SECONDS |= {"d": _DAY, "day": _DAY, "w": 7 * _DAY, "week": 7 * _DAY}
_MONTHS = {"mo": 1, "month": 1, "y": 12, "year": 12}
_USUAL_STEPS = np.array([1 / 6, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 360, 720, 1440]) * 60
# Stamps within this share of a step from each other's phase mean the same step.
_JITTER = 0.15
_UNIX_RANGE = (6e14, 4e15)  # in microseconds: 1989 to 2096
_ONE_REPORT = 540  # seconds, for a file with one row a site; that share of an hour
_SAMPLED_SITES = 50
# A longer stretch without rows is a break, such as the winter of a summer campaign.
_LONGEST_ABSENCE = np.timedelta64(31, "D")
_LONGEST_ABSENCE_IN_STEPS = 12


def on_common_steps(cells: Cells, step: str) -> Cells:
    """Round the times to `step`, or with "auto" merge stamps that are only a little apart."""
    if cells.times is None and step == "auto":
        return cells
    if cells.times is None:
        raise ValueError("the `step` option needs times; name their column with the `time` option")
    rounded = _without_jitter(cells) if step == "auto" else _rounded(cells.times, step)
    times, position = np.unique(rounded.astype(cells.times.dtype), return_inverse=True)
    return replace(cells, step=position[cells.step], times=times)


def with_unix_times_dated(cells: Cells, name: str) -> Cells:
    """Loggers count seconds or milliseconds from 1970, and no series has so many steps."""
    times = cells.times
    if times is None or times.dtype.kind not in "if":
        return cells
    for unit, scale in (("seconds", 1e6), ("milliseconds", 1e3)):
        if _UNIX_RANGE[0] < times[0] * scale and times[-1] * scale < _UNIX_RANGE[1]:
            dates = np.rint(times * scale).astype(np.int64).astype("M8[us]")
            note(f"{name!r} is read as {unit} since 1970, from {time_label(dates[0])} UTC")
            return replace(cells, times=dates)
    return cells


def with_absent_steps(cells: Cells) -> Cells:
    """Add the steps of an evenly spaced series at which no site has a row."""
    times = cells.times
    if times is None or len(times) < 4 or times.dtype.kind not in "iM":
        return cells
    monthly = times.dtype.kind == "M" and np.diff(times).min() >= np.timedelta64(28, "D")
    monthly = monthly and np.ptp(pd.DatetimeIndex(times).day) < 4
    ticks = times.astype("M8[M]") if monthly else times
    gaps = np.diff(ticks)
    size = gaps.min()
    if not size or (gaps % size).astype(bool).any() or (gaps == size).mean() < 0.5:
        return cells
    runs, longest = gaps // size - 1, _LONGEST_ABSENCE_IN_STEPS
    if times.dtype.kind == "M" and not monthly:
        longest = max(longest, _LONGEST_ABSENCE // size)
    runs[runs > min(longest, len(times))] = 0
    within = np.arange(runs.sum()) - np.repeat(runs.cumsum() - runs, runs) + 1
    absent = np.repeat(ticks[:-1], runs) + within * size
    if monthly:
        absent = _same_day_of_month(absent, times)
    elif times.dtype.kind == "M":
        absent = _at_reported_hours(absent, times)
    if not len(absent):
        return cells
    note(
        f"added {counted(len(absent), 'step')} at which no site has a row, the first at "
        f"{time_label(absent[0])}"
    )
    complete = np.union1d(times, absent)
    return replace(cells, step=np.searchsorted(complete, times)[cells.step], times=complete)


def _rounded(times: np.ndarray, step: str) -> np.ndarray:
    """Days and months take all the times inside them, and shorter steps those nearest."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)? ?([a-z]*)", step.strip().lower())
    count, unit = (float(match[1] or 1), match[2]) if match else (0.0, "")
    unit = unit if unit in ("s", "ms") else unit.removesuffix("s")
    if times.dtype.kind in "if" and count and not unit:
        return np.floor(times / count + 0.5) * count
    if times.dtype.kind == "M" and count >= 1 and unit in _MONTHS:
        months = int(count * _MONTHS[unit])
        return (times.astype("M8[M]").astype(int) // months * months).astype("M8[M]")
    if times.dtype.kind != "M" or count * _SECONDS.get(unit, 0) < 1:
        wanted = "like 10min, 1h, 1d or 1month" if times.dtype.kind == "M" else "a number"
        raise ValueError(f"the `step` option must be {wanted}, or none, not {step!r}")
    size = int(count * _SECONDS[unit])
    seconds = times.astype("M8[s]").astype(int) + (size // 2 if size < _DAY else 0)
    return (seconds // size * size).astype("M8[s]")


def _without_jitter(cells: Cells) -> np.ndarray:
    times, (n_steps, n_sites) = np.asarray(cells.times), cells.shape
    if times.dtype.kind != "M" or n_steps < 2:
        return times
    seconds = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if np.ptp(np.diff(seconds)) == 0 and len(cells.step) > 0.6 * n_steps * n_sites:
        return times
    if len(cells.step) == n_sites and np.ptp(seconds) <= _ONE_REPORT:
        return _as_one_step(seconds)
    size = _usual_step(cells, seconds)
    if size is None:
        return times
    rows = np.bincount(cells.step, minlength=n_steps)
    phase = np.angle(rows @ np.exp(2j * np.pi * (seconds % size) / size)) / (2 * np.pi) * size
    ticks = np.rint((seconds - phase) / size)
    offsets = seconds - phase - ticks * size
    near = np.abs(offsets) <= _JITTER * size
    name = _duration(size)
    if not near.all():
        if n_steps > 3 * len(np.unique(ticks)) and len(cells.step) < n_steps * n_sites / 4:
            raise ValueError(
                f"most sites report about every {name}, but at {n_steps:,} different times; "
                f"round them with `step={name}`, or keep them with `step=none`"
            )
        return times
    if np.ptp(offsets) < 1e-3:
        return times
    # Reports at 53 minutes past belong to the hour, but a series at half past stays there.
    unit = size if abs(phase) < _JITTER * size else min(size / 2, 3600)
    rounded = (ticks * size + np.rint(phase / unit) * unit).astype(int).astype("M8[s]")
    note(
        f"times up to {_duration(np.ptp(offsets))} apart are taken as one step: "
        f"{counted(len(np.unique(ticks)), 'step')} of {name}; `step=none` keeps them as they are"
    )
    return rounded


def _as_one_step(seconds: np.ndarray) -> np.ndarray:
    """The latest report of each site, at the full hour if that is near and else at a minute."""
    middle = np.median(seconds)
    unit = 3600 if abs((middle + 1800) % 3600 - 1800) <= _ONE_REPORT else 60
    note(
        f"times up to {_duration(np.ptp(seconds))} apart are taken as one step; "
        "`step=none` keeps them as they are"
    )
    return np.full(len(seconds), round(middle / unit) * unit).astype("M8[s]")


def _usual_step(cells: Cells, seconds: np.ndarray) -> float | None:
    """The round interval at which a site typically reports, if there is one."""
    sampled = cells.site % max(1, cells.shape[1] // _SAMPLED_SITES) == 0
    site, step = np.divmod(
        np.unique(cells.site[sampled] * len(seconds) + cells.step[sampled]), len(seconds)
    )
    intervals = np.diff(seconds[step])[np.diff(site) == 0]
    if not len(intervals):
        return None
    typical = np.median(intervals)
    size = _USUAL_STEPS[np.abs(np.log(_USUAL_STEPS / typical)).argmin()]
    return float(size) if abs(typical / size - 1) < _JITTER else None


def _duration(seconds: float) -> str:
    for unit in ("d", "h", "min"):
        if seconds % _SECONDS[unit] == 0 or seconds > 10 * _SECONDS[unit]:
            return f"{seconds / _SECONDS[unit]:.0f}{unit}"
    return f"{seconds:.3g}s"


def _same_day_of_month(months: np.ndarray, times: np.ndarray) -> np.ndarray:
    offset = (times - times.astype("M8[M]")).max()
    last_day = (months + np.timedelta64(1, "M")).astype(times.dtype) - np.timedelta64(1, "D")
    return np.minimum(months.astype(times.dtype) + offset, last_day)


def _at_reported_hours(absent: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Nights and weekends are no gaps in a series that never has them."""
    for days in (1, 7):
        cycle = np.timedelta64(days, "D")
        if times[-1] - times[0] > 2 * cycle:
            absent = absent[np.isin((absent - times[0]) % cycle, (times - times[0]) % cycle)]
    return absent


def is_days(step: str) -> bool:
    """Whether the step is given in days, or in a longer unit."""
    return bool(re.fullmatch(r"[\d. ]*(?:d|day|w|week|mo|month|y|year)s?", step.strip().lower()))
