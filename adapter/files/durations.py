"""Lengths of time as options and columns give them, and the gaps that are longer than one."""

import re
from typing import NamedTuple

import numpy as np

from spadapt.data.calendar import Instants

DAY = 86_400
SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
SECONDS |= {"hr": 3600, "d": DAY, "day": DAY, "w": 7 * DAY, "week": 7 * DAY}
_MONTHS = {"mo": 1, "month": 1, "y": 12, "year": 12}


class Duration(NamedTuple):
    """So many seconds ("s"), months ("M") or, with no unit, steps."""

    size: float
    unit: str


def parse_duration(text: str) -> Duration | None:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)? ?([a-z]*)", text.strip().lower())
    if match is None or not match[0]:
        return None
    count, unit = float(match[1] or 1), match[2]
    unit = unit if unit in ("s", "ms") else unit.removesuffix("s")
    if unit in _MONTHS:
        return Duration(count * _MONTHS[unit], "M")
    if unit in SECONDS:
        return Duration(count * SECONDS[unit], "s")
    return None if unit else Duration(count, "")


def duration_text(seconds: float) -> str:
    for unit in ("d", "h", "min"):
        if seconds % SECONDS[unit] == 0 or seconds > 10 * SECONDS[unit]:
            return f"{seconds / SECONDS[unit]:.0f}{unit}"
    return f"{seconds:.3g}s"


def in_long_gaps(missing: np.ndarray, times: np.ndarray | None, longest: Duration) -> np.ndarray:
    """The cells whose run of `missing` ones, along the first axis, lasts longer than `longest`.

    A run lasts from the reading before it to the reading after it, less one step.
    """
    n_steps = len(missing)
    clock = np.arange(n_steps, dtype=float)
    if longest.unit:
        instants = None if times is None else Instants.of(times)
        if instants is None or instants.months is None or n_steps < 2:
            raise ValueError(
                "the `max_gap` option needs dates to be a time; give a number of steps"
            )
        is_monthly = longest.unit == "M" and np.diff(instants.months).min() > 0
        clock = instants.months if is_monthly else instants.values
        if longest.unit == "M" and not is_monthly:
            longest = Duration(longest.size * 31 * DAY, "s")
    step = np.median(np.diff(clock)) if n_steps > 1 else 1.0
    ticks = clock.reshape(-1, *[1] * (missing.ndim - 1))
    before = np.maximum.accumulate(np.where(missing, clock[0] - step, ticks))
    after = np.minimum.accumulate(np.where(missing, clock[-1] + step, ticks)[::-1])[::-1]
    return missing & (after - before - step > longest.size * (1 + 1e-9))
