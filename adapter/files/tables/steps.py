"""Putting a table's times on common steps, and adding the steps that have no row."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spadapt.files.assembly import check_panel_size
from spadapt.files.durations import DAY, Duration, duration_text, parse_duration
from spadapt.files.messages import counted, note, time_label
from spadapt.files.pivot import Cells
from spadapt.files.tables.zones import has_clock

_USUAL_STEPS = np.array([1 / 6, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 360, 720, 1440]) * 60
# Stamps within this share of a step from each other's phase mean the same step.
_JITTER = 0.15
_UNIX_RANGE = (6e14, 4e15)  # in microseconds: 1989 to 2096
_ONE_REPORT = 540  # seconds, for a file with one row a site; that share of an hour
_SAMPLED_SITES = 50
# A longer stretch without rows is a break, such as the winter of a summer campaign.
_LONGEST_ABSENCE = np.timedelta64(31, "D")
_LONGEST_ABSENCE_IN_STEPS = 12


def on_common_steps(cells: Cells, step: str, *, totals: bool = False) -> Cells:
    """Round the times to `step`, or with "auto" merge stamps that are only a little apart."""
    if cells.times is None and step == "auto":
        return cells
    if cells.times is None:
        raise ValueError("a step needs times, and no column of them is found or named")
    if step == "auto":
        rounded = _without_jitter(cells)
    else:
        length = _length(step, cells.times)
        rounded = _periods(cells, length) if totals else _rounded(cells.times, length)
    times, position = np.unique(rounded.astype(cells.times.dtype), return_inverse=True)
    return replace(cells, step=position[cells.step], times=times)


def lengths(cells: Cells, step: str) -> np.ndarray | None:
    """How long each step lasts, on the cells' clock, if the user gave a `step`."""
    if cells.times is None or step in ("auto", "none"):
        return None
    size, unit = _length(step, cells.times)
    if unit != "M":
        return np.full(len(cells.times), size)
    ends = cells.times.astype("M8[M]") + np.timedelta64(int(size), "M")
    return (ends - cells.times) / np.timedelta64(1, "s")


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


def with_absent_steps(cells: Cells, step: str) -> Cells:
    """Add the steps of an evenly spaced series at which no site has a row."""
    times = cells.times
    if times is None or len(times) < 4 or times.dtype.kind not in "iM":
        return cells
    absent = _absent_steps(times)
    if step != "auto" and len(np.unique(cells.flat)) < np.prod(cells.shape) / 2:
        absent = _absent_visits(times, _length(step, times), cells.shape[1], absent)
    if not len(absent):
        return cells
    note(
        f"added {counted(len(absent), 'step')} at which no site has a row, the first at "
        f"{time_label(absent[0])}"
    )
    complete = np.union1d(times, absent.astype(times.dtype))
    return replace(cells, step=np.searchsorted(complete, times)[cells.step], times=complete)


def _absent_visits(
    times: np.ndarray, length: Duration, n_sites: int, usual: np.ndarray
) -> np.ndarray:
    """Sites that are visited in turn show no spacing of their own, so all steps are wanted."""
    ticks = times.astype(f"M8[{length.unit}]") if length.unit else times
    size = np.array(int(length.size), f"m8[{length.unit}]" if length.unit else int)
    if not size:
        return usual
    runs = np.diff(ticks) // size - 1
    runs[runs > max(_LONGEST_ABSENCE_IN_STEPS, runs.sum() + len(times) - runs.max())] = 0
    check_panel_size(runs.sum() + len(times), n_sites)
    return _after(ticks, runs, size)


def _after(ticks: np.ndarray, runs: np.ndarray, size: Any) -> np.ndarray:
    """So many further steps after each of the ticks."""
    within = np.arange(runs.sum()) - np.repeat(runs.cumsum() - runs, runs) + 1
    return np.repeat(ticks[:-1], runs) + within * size


def _absent_steps(times: np.ndarray) -> np.ndarray:
    monthly = times.dtype.kind == "M" and np.diff(times).min() >= np.timedelta64(28, "D")
    monthly = monthly and np.ptp(pd.DatetimeIndex(times).day) < 4
    ticks = times.astype("M8[M]") if monthly else times
    gaps = np.diff(ticks)
    size = gaps.min()
    if not size or (gaps % size).astype(bool).any() or (gaps == size).mean() < 0.5:
        return times[:0]
    runs, longest = gaps // size - 1, _LONGEST_ABSENCE_IN_STEPS
    if times.dtype.kind == "M" and not monthly:
        longest = max(longest, _LONGEST_ABSENCE // size)
    runs[runs > min(longest, len(times))] = 0
    absent = _after(ticks, runs, size)
    if monthly:
        return _same_day_of_month(absent, times)
    return _at_reported_hours(absent, times) if times.dtype.kind == "M" else absent


def _length(step: str, times: np.ndarray) -> Duration:
    length, is_dated = parse_duration(step), times.dtype.kind == "M"
    if length is None or bool(length.unit) != is_dated or times.dtype.kind not in "ifM":
        length = Duration(0, "")
    if length.size < 1 if is_dated else not length.size:
        wanted = "like 10min, 1h, 1d or 1month" if is_dated else "a number"
        raise ValueError(f"the `step` option must be {wanted}, or none, not {step!r}")
    return length


def _floored(times: np.ndarray, length: Duration) -> np.ndarray:
    if not length.unit:
        return np.floor(times / length.size) * length.size
    kind, size = f"M8[{length.unit}]", int(length.size)
    return (times.astype(kind).astype(int) // size * size).astype(kind)


def _rounded(times: np.ndarray, length: Duration) -> np.ndarray:
    """Days and months take all the times inside them, and shorter steps those nearest."""
    if not length.unit:
        return _floored(times + length.size / 2, length)
    is_short = length.unit == "s" and length.size < DAY
    return _floored(times + np.timedelta64(is_short * int(length.size) // 2, "s"), length)


def _periods(cells: Cells, length: Duration) -> np.ndarray:
    """The step of each total, which is stamped at the end of its own period or at the start.

    The reading that cuts fewer steps in two is taken; if neither does, the end, as is usual.
    """
    times = np.asarray(cells.times)
    if not has_clock(times):
        return _floored(times, length)
    is_short = length.unit == "s" and length.size < DAY
    if not is_short or length.size >= 600:  # a logger's clock may be some seconds late
        times = _rounded(times, Duration(60, "s"))
    starts, ends = _floored(times, length), _floored(times - np.timedelta64(1, "s"), length)
    if is_short:
        ends = ends + np.timedelta64(int(length.size), "s")
    n_starts, n_ends = (
        len(pd.unique(pd.factorize(each.astype(int))[0][cells.step] * cells.shape[1] + cells.site))
        for each in (starts, ends)
    )
    at_end = n_ends < n_starts or (n_ends == n_starts and is_short)
    if n_ends == n_starts and (starts != ends).any():
        note(f"each total is taken to {'end' if at_end else 'start'} at its time")
    return ends if at_end else starts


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
    name = duration_text(size)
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
        f"times up to {duration_text(np.ptp(offsets))} apart are taken as one step: "
        f"{counted(len(np.unique(ticks)), 'step')} of {name}; `step=none` keeps them as they are"
    )
    return rounded


def _as_one_step(seconds: np.ndarray) -> np.ndarray:
    """The latest report of each site, at the full hour if that is near and else at a minute."""
    middle = np.median(seconds)
    unit = 3600 if abs((middle + 1800) % 3600 - 1800) <= _ONE_REPORT else 60
    note(
        f"times up to {duration_text(np.ptp(seconds))} apart are taken as one step; "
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
