"""titanlib's buddy check and spatial consistency test, tuned on faults that are known."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from spadapt import Panel

FALSE_ALARMS = 0.002  # the share of good readings that a tuned check may flag
TUNING_STEPS = 150
Check = Callable[[Any, np.ndarray], Any]


def tuned_flags(
    method: str, panel: Panel, planted: np.ndarray, train: slice, test: slice
) -> np.ndarray:
    """The test period's flags, with the settings that find most faults in the training period.

    The checks take one step at a time and know no station's climate, so they are given each
    reading less its station's usual departure from the network's median.
    """
    departures = panel.values - np.nanmedian(panel.values, axis=1, keepdims=True)
    anomalies = panel.values - np.nan_to_num(np.nanmedian(departures[train], axis=0))
    steps = np.arange(panel.n_steps)[train]
    steps = steps[:: max(1, len(steps) // TUNING_STEPS)]
    good = ~planted[steps] & ~np.isnan(anomalies[steps])

    def merit(check: Check) -> tuple[float, float, float]:
        flags = _flags(check, panel.coords, anomalies[steps])
        false = flags[good].mean()
        return -max(false - FALSE_ALARMS, 0), flags[planted[steps]].mean(), -false

    return _flags(max(METHODS[method], key=merit), panel.coords, anomalies[test])


def _flags(check: Check, lonlat: np.ndarray, anomalies: np.ndarray) -> np.ndarray:
    import titanlib

    flags = np.zeros(anomalies.shape, bool)
    for step, values in enumerate(anomalies):
        seen = ~np.isnan(values)
        points = titanlib.Points(lonlat[seen, 1], lonlat[seen, 0], np.zeros(seen.sum()))
        flags[step, seen] = np.asarray(check(points, values[seen])) == 1
    return flags


def _buddy_check(
    radius: float, least_std: float, threshold: float, points: Any, values: np.ndarray
) -> Any:
    """With three buddies or more, no use of elevation, and two rounds."""
    import titanlib

    return titanlib.buddy_check(points, values, [radius], [3], threshold, -1, 0, least_std, 2)


def _consistency_test(
    radius: float, noise_ratio: float, threshold: float, points: Any, values: np.ndarray
) -> Any:
    """With 5 to 40 stations a circle, two rounds, and no vertical profile."""
    import titanlib

    circles = 5, 40, radius / 2, radius, 2, 100, 100, 50e3, 200
    limit, ratio = np.full(len(values), threshold), np.full(len(values), noise_ratio)
    return titanlib.sct(points, values, *circles, limit, limit, ratio)[0]


def _grid(check: Callable[..., Any], *choices: tuple[float, ...]) -> list[Check]:
    return [partial(check, *settings) for settings in product(*choices)]


# Radii are in metres, for stations about 100 km apart.
METHODS = {
    "buddy check": _grid(
        _buddy_check, (220e3, 300e3, 400e3, 550e3), (1, 1.5, 2, 3), (2, 2.5, 3, 4, 5)
    ),
    "spatial consistency test": _grid(
        _consistency_test, (400e3, 600e3), (0.5, 1, 2), (6.5, 8, 10, 12, 15)
    ),
}
