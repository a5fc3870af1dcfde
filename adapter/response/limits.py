"""Limits that the readings plainly have, and readings that lie beyond a limit."""

import math

import numpy as np

from spadapt.warning import warn

Limits = tuple[float, float]
NO_LIMITS = (-math.inf, math.inf)

# Zero for amounts; 1 and 100 for shares and percentages.
NATURAL_FLOOR, NATURAL_CEILINGS = 0.0, (1.0, 100.0)
# "Near" is this share of the range of the middle 80%. A tail that merely ends there, as summer
# heat may at 100 °F, thins out long before it has CROWD of the readings that near the edge.
NEAR, CROWD = 0.02, 0.01
# The upper tail, from the median to the 95% point, over the lower one; seasons alone give less.
# Skewed amounts do thin out towards 0, so for them "near" reaches this many times as far.
SKEWED, SKEWED_REACH = 1.3, 5
# Readings of one step rise and fall together, so one cold day must not make a crowd; nor must
# a few stuck sensors or mountain tops, so it takes more than this share of the sites.
LEAST_READINGS, LEAST_STEPS, WIDESPREAD = 20, 8, 0.2
# Any other extreme is a limit if this share sits exactly on it, and if that is
# several times the count of the next value, which mere rounding would not give.
PILE, PILE_RATIO = 0.05, 3
MOST_BEYOND = 0.25  # with more, the limits are wrong and not the readings


def plain_limits(values: np.ndarray) -> Limits:
    """The edges that the (T, N) readings crowd against and never cross."""
    readings = values[~np.isnan(values)]
    least, low, high, most = np.quantile(readings, [0, 0.1, 0.9, 1]).tolist()
    if least == most:
        return NO_LIMITS
    near, lower, upper = NEAR * (high - low), *NO_LIMITS
    floor = NATURAL_FLOOR + near * (SKEWED_REACH if is_skewed(readings) else 1)
    if _is_trace_code(values, readings, least):
        lower = NATURAL_FLOOR
    elif _is_pile(values, readings, least):
        lower = least
    elif least >= NATURAL_FLOOR and _is_crowd(values <= floor, len(readings)):
        lower = NATURAL_FLOOR
    ceiling = next((edge for edge in NATURAL_CEILINGS if most <= edge), None)
    if _is_pile(values, readings, most):
        upper = most
    elif ceiling and least >= NATURAL_FLOOR and _is_crowd(values >= ceiling - near, len(readings)):
        upper = ceiling
    return lower, upper


def is_skewed(readings: np.ndarray) -> bool:
    low, median, high = np.quantile(readings, [0.05, 0.5, 0.95])
    return bool(high - median > SKEWED * (median - low))


def as_argument(limits: Limits) -> tuple[float | None, float | None]:
    lower, upper = (None if math.isinf(limit) else limit for limit in limits)
    return lower, upper


def describe(limits: Limits) -> str:
    """Such as "below 0 or above 100"."""
    sides = zip(("below", "above"), limits, strict=True)
    return " or ".join(f"{side} {limit:g}" for side, limit in sides if math.isfinite(limit))


def check_within(values: np.ndarray, limits: Limits, *, refuse: bool) -> None:
    """Instruments overshoot a little, so a few readings beyond a limit only get a warning."""
    if limits == NO_LIMITS:
        return
    beyond = values[(values < limits[0]) | (values > limits[1])]
    if beyond.size == 0:
        return
    found = f"{beyond.size} reading(s) lie {describe(limits)}"
    if beyond.size > 1 and _is_trace_code(values, values[~np.isnan(values)], beyond.max()):
        found += f", all at {beyond[0]:g}, which looks like a code for a trace"
    elif refuse and beyond.size > MOST_BEYOND * np.count_nonzero(~np.isnan(values)):
        raise ValueError(f"{found}, too many for those to be the limits; correct `limits`")
    warn(
        f"{found}, and count as at the limit; if they are true, fit with other `limits`",
    )


def _is_trace_code(values: np.ndarray, readings: np.ndarray, code: float) -> bool:
    """Whether the only negative number lies just below a pile of zeros, as −0.1 does in rain."""
    negative = readings < NATURAL_FLOOR
    if code >= NATURAL_FLOOR or (readings[negative] != code).any():
        return False
    wet = readings[readings > NATURAL_FLOOR]
    is_near = wet.size > 0 and NATURAL_FLOOR - code <= np.quantile(wet, 0.9)
    return bool(is_near and _is_pile(values, readings[~negative], NATURAL_FLOOR))


def _is_crowd(near: np.ndarray, n_readings: int) -> bool:
    enough = near.sum() >= max(LEAST_READINGS, CROWD * n_readings)
    lasting = near.any(1).sum() >= min(LEAST_STEPS, len(near))
    return bool(enough and lasting and (near.any(0).mean() > WIDESPREAD or len(near) < LEAST_STEPS))


def _is_pile(values: np.ndarray, readings: np.ndarray, extreme: float) -> bool:
    on_it = values == extreme
    count = on_it.sum()
    if count < PILE * len(readings) or not _is_crowd(on_it, len(readings)):
        return False
    others = readings[readings != extreme]
    following = others[np.abs(others - extreme).argmin()]
    return bool(count > PILE_RATIO * (others == following).sum())
