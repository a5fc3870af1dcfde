"""Change points of a site against its neighbours, as after a move or a recalibration."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtri

from spadapt.faults.buddies import median_of_present

WINDOW = 20  # steps on each side: longer than a spell of weather
WINDOW_SECONDS = 5 * 86_400  # and for steps shorter than a day, as long as this
SHORTEST_WINDOW = 6
# Median differences between windows. That is 5.4 standard deviations of a normal, because a check
# tries every step at every site, and seasons give the differences long tails.
THRESHOLD = 8.0
ABRUPT = 0.6  # of the shift must part the nearest half-windows; a steady drift gives a half
NOISIEST = 2.0  # times the network's noise: a site's own may be inflated by several shifts


class Shifts(NamedTuple):
    """The first reading after each shift, its size, and that size in standard deviations."""

    rows: np.ndarray
    columns: np.ndarray
    sizes: np.ndarray
    scores: np.ndarray


NO_SHIFTS = Shifts(*np.empty((2, 0), int), *np.empty((2, 0)))


def window_for(seconds: float | None, n_steps: int) -> int:
    wanted = max(WINDOW, round(WINDOW_SECONDS / seconds)) if seconds else WINDOW
    return min(wanted, n_steps // 3)


def lasting_shifts(errors: np.ndarray, neighbours: np.ndarray, window: int) -> Shifts:
    """From (T, n) errors against the neighbours, in order of time."""
    if window < SHORTEST_WINDOW:
        return NO_SHIFTS
    # A short running median removes spikes, and leaves an edge where it is.
    smooth = pd.DataFrame(errors).rolling(5, center=True, min_periods=1).median()
    smooth = smooth.where(~np.isnan(errors))
    change = _mean_from(smooth, 0, window) - _mean_from(smooth, -window, window)
    size = np.nan_to_num(np.abs(change)) * ~np.isnan(errors)
    # A site's noise is judged away from its largest change, which may be the shift.
    away = np.abs(np.arange(len(size))[:, None] - size.argmax(0)) > window // 2
    own = median_of_present(np.where(away, np.abs(change), np.nan).T)
    if not (own > 0).any():
        return NO_SHIFTS
    noise = np.clip(own, np.nanmedian(own), NOISIEST * np.nanmedian(own))
    peak = scipy.ndimage.maximum_filter1d(size, 2 * window + 1, axis=0)
    rows, columns = np.nonzero((size == peak) & (size > THRESHOLD * noise))
    # A shift shows at the neighbours too, smaller and with the other sign.
    side, near = np.sign(change[rows, columns]), neighbours[columns]
    echo = -side[:, None] * change[rows[:, None], near] > size[rows, columns, None]
    # Both halves of the later window must be clear of both halves of the earlier one.
    half = window // 2
    quarters = [_mean_from(smooth, k * half, half)[rows, columns] * side for k in (-2, -1, 0, 1)]
    least = np.fmin(*quarters[2:]) - np.fmax(*quarters[:2])
    kept = ~(echo & (near >= 0)).any(1) & (least > ABRUPT * size[rows, columns])
    rows, columns = rows[kept], columns[kept]
    sizes = change[rows, columns]
    return Shifts(rows, columns, sizes, ndtri(0.75) * sizes / noise[columns])


def _mean_from(series: pd.DataFrame, offset: int, length: int) -> np.ndarray:
    """At each step, the mean of `length` steps that begin `offset` steps later."""
    means = series.rolling(length, min_periods=max(2, length // 4)).mean()
    return means.shift(-(offset + length - 1)).to_numpy()
