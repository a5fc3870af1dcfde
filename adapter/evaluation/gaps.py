"""The gaps that an evaluation hides, and the rival that uses time alone."""

import numpy as np

from spadapt.data.calendar import as_numbers
from spadapt.rivals.gaps import Gaps
from spadapt.validation.hiding import hidden_cells

__all__ = ["gap_lengths", "hidden_cells", "interpolate_in_time"]


def interpolate_in_time(
    values: np.ndarray, times: np.ndarray | None = None, *, causal: bool = False
) -> np.ndarray:
    """A straight line between each site's readings, or if `causal` its last reading held.

    The nearest reading is held at the ends. A site with none to use stays NaN.
    """
    ticks = None if times is None or times.dtype.kind not in "iufM" else as_numbers(times)
    if ticks is None or not (np.diff(ticks) > 0).all():
        ticks = np.arange(len(values))
    gaps, filled = Gaps.of(np.isnan(values), ticks, causal), values.copy()
    filled[gaps.cells] = gaps.line(values)
    return filled


def gap_lengths(missing: np.ndarray) -> np.ndarray:
    """For each cell, the number of steps in its site's run of missing cells; 0 if it is seen."""
    steps = np.arange(len(missing))[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, steps))
    after = np.minimum.accumulate(np.where(missing, len(missing), steps)[::-1])[::-1]
    return np.where(missing, after - before - 1, 0)
