"""Telling a panel that the model does not describe, and a prediction beyond all reason."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel

RECENT_STEPS = 30  # a storm passes within these, and a new season does not
MOST_SITES = 2000
FAR = 1.0  # times the width of a range, beyond either of its ends
USUAL = 0.98  # of the training steps depart no further than `Ranges.departure`
STALE = 1.2  # times that, for a month of days, is another season

Range = tuple[float, float]


@dataclass(frozen=True)
class Ranges:
    """What the training panel held, in its own units. Each check gives a warning's text, or None.

    Attributes:
        readings: The lowest and the highest.
        baseline: The same of the readings and the baseline together.
        levels: (N,) each site's median residual.
        departure: That few steps exceeded; see `_departures`.
    """

    readings: Range
    baseline: Range
    levels: np.ndarray
    departure: float

    @classmethod
    def of(cls, train: Panel) -> Self:
        residuals = train.values - train.baseline
        levels = _medians(residuals.T)
        readings = range_of(train.values)
        departure = float(pd.Series(_departures(residuals, levels)).quantile(USUAL))
        return cls(readings, _joined(range_of(train.baseline), readings), levels, departure)

    def other_units(self, baselines: list[np.ndarray], readings: Range) -> str | None:
        """Of the user's baselines, given the range of a panel's readings."""
        expected = _joined(self.baseline, readings)
        given = _joined(expected, *map(range_of, baselines))
        if not _is_far(given, expected):
            return None
        return (
            f"the baseline reaches {_beyond(given, expected)}, but the readings and the training "
            f"baseline only run {_text(expected)}; is it in other units, or is a missing value "
            "coded in it?"
        )

    def staleness(self, recent: Panel, ids: np.ndarray) -> str | None:
        """Of a panel's latest steps, at the sites numbered `ids`."""
        known = ids < len(self.levels)
        residuals = (recent.values - recent.baseline)[:, known]
        typical = _medians(_departures(residuals, self.levels[ids[known]])[None])[0]
        # A few steps may be one storm, and may well break the record, though not by much.
        if not typical > self.departure * (STALE + 2 / recent.n_steps) > 0:
            return None
        return (
            "the latest readings lie far from their usual levels, which in training they hardly "
            f"ever left by more than {self.departure:.3g}; the model is stale, or the readings or "
            "the baseline are in other units. Fit it again on recent readings"
        )

    def excess(self, means: np.ndarray, readings: Range) -> str | None:
        """Of a prediction, given the range of the readings that it was made from."""
        predicted, readings = range_of(means), _joined(self.readings, readings)
        if not _is_far(predicted, readings):
            return None
        return (
            f"the predictions reach {_beyond(predicted, readings)}, far outside all readings, "
            f"which run {_text(readings)}; check the targets' baseline, covariates and features"
        )


def _departures(residuals: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(T,) the median distance of a step's residuals from their sites' levels."""
    sample = slice(None, None, 1 + len(levels) // MOST_SITES)
    return _medians(np.abs(residuals[:, sample] - levels[sample]))


def _medians(rows: np.ndarray) -> np.ndarray:
    """NaN for an empty row, of which NumPy would warn."""
    return pd.DataFrame(rows).median(axis=1).to_numpy()


def range_of(cells: np.ndarray, where: np.ndarray | bool = True) -> Range:
    low = np.fmin.reduce(cells, None, initial=np.inf, where=where)
    return float(low), float(np.fmax.reduce(cells, None, initial=-np.inf, where=where))


def _joined(*ranges: Range) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _is_far(found: Range, usual: Range) -> bool:
    margin = FAR * (usual[1] - usual[0])
    return margin > 0 and (found[0] < usual[0] - margin or found[1] > usual[1] + margin)


def _beyond(found: Range, usual: Range) -> str:
    return f"{found[int(found[1] - usual[1] > usual[0] - found[0])]:.4g}"


def _text(bounds: Range) -> str:
    return f"from {bounds[0]:.4g} to {bounds[1]:.4g}"
