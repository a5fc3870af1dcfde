"""Telling a fault from a real episode, by its shape in the site's own series.

An excursion is a run of readings that depart from their buddies in one direction. A fault switches
on and off, so it is near its full size at both ends. A plume builds up, a flood recedes and a drift
creeps, so each has an end that is far below its peak.
"""

import numpy as np
import pandas as pd

from spadapt.faults.rules import Rules


def switched(
    readings: np.ndarray, errors: np.ndarray, plausible: float, rules: Rules, causal: bool
) -> np.ndarray:
    """(T, n) which readings have the shape of a fault, alone or with their excursion.

    Args:
        readings: In order of time. A gap ends no excursion.
        errors: Against the buddies; 0 where they are ordinary.
        plausible: The largest error that can be a lasting change of level.
        causal: Whether each reading is judged as if it were the last.
    """
    present = ~np.isnan(readings.T)
    series, error, site = readings.T[present], errors.T[present], np.nonzero(present)[0]
    side, size, index = np.sign(error), np.abs(error), np.arange(len(error))
    follows = np.diff(site, prepend=-1) == 0
    followed = np.roll(follows, -1) & (not causal)
    begins = ~follows | (side != np.roll(side, 1))
    excursion = begins.cumsum() - 1
    first, peak = index[begins][excursion], pd.Series(size).groupby(excursion).cummax().to_numpy()
    last = index if causal else index[np.roll(begins, -1)][excursion]

    def jumps(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """(2, cells) into a stretch and out of it; NaN at either end of the record."""
        before = np.where(follows, np.roll(values, 1), np.nan)
        after = np.where(followed, np.roll(values, -1), np.nan)
        return side * np.stack([(values - before)[start], (values - after)[end]])

    def sudden(start: np.ndarray, end: np.ndarray, height: np.ndarray) -> np.ndarray:
        edges = jumps(error, start, end)
        return np.where(np.isnan(edges), size[[start, end]], edges).min(0) > rules.abrupt * height

    def own(start: np.ndarray, end: np.ndarray, height: np.ndarray) -> np.ndarray:
        """An error also jumps when a buddy fails or falls silent, but the reading then does not."""
        edges = jumps(series, start, end)
        if not rules.has_majority:  # errors are then so coarse that a recession hides in them
            return np.fmin(*edges) > rules.own_jump * height
        seen = (~np.isnan(edges)).sum(0)
        moved = np.nansum(edges, axis=0) > rules.own_jump * height * seen
        return moved | (seen == 0)

    length, is_open, peak = last - first + 1, ~(follows[first] & followed[last]), peak[last]
    brief = length + is_open < rules.shortest_episode
    lasts = length > np.where(is_open, rules.longest_open, rules.longest_burst)
    burst = (brief | sudden(first, last, peak)) & own(first, last, peak)
    spike = sudden(index, index, size) & own(index, index, size)
    found = np.zeros(present.shape, bool)
    found[present] = spike | (burst & ~(lasts & (peak < plausible)))
    return found.T
