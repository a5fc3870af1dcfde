"""Running totals, which never fall: a gap lies between the readings on either side of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spadapt.data.calendar import as_numbers
from spadapt.data.distribution import Distribution
from spadapt.data.panel import Panel
from spadapt.rivals.gaps import Gaps, latest

LEAST_RISES = 30
MOST_FALLS = 0.02  # for each rise; a gauge is emptied, and a meter rolls over


def never_falls(train: Panel) -> bool:
    """Whether the readings rise, and fall only seldom and then by more than half."""
    if (times := as_numbers(train.times)) is None:
        return False
    values = train.values[times.argsort()]
    before = np.take_along_axis(values, latest(~np.isnan(values)).clip(0), 0)[:-1]
    rises, falls = np.count_nonzero(values[1:] > before), values[1:] < before
    resets = values[1:][falls] < before[falls] / 2
    return bool(rises >= LEAST_RISES and resets.all() and len(resets) <= MOST_FALLS * rises)


@dataclass(frozen=True)
class Brackets:
    """Some cells of a (T, M) prediction, in order of time, and the bounds of each.

    Attributes:
        gap: A number that the cells of one gap share.
    """

    rows: np.ndarray
    columns: np.ndarray
    gap: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, readings: np.ndarray, times: np.ndarray, causal: bool) -> Self:
        """From the (T, M) readings at the targets. A gap that holds a reset has no bounds."""
        order = times.argsort()
        values = readings[order]
        gaps = Gaps.of(np.isnan(values), np.arange(len(values)), causal)
        start = -np.inf if (values < 0).any() else 0.0
        lower = np.where(np.isfinite(gaps.since), values[gaps.before, gaps.sites], start)
        upper = np.where(np.isfinite(gaps.until), values[gaps.after, gaps.sites], np.inf)
        found = order[gaps.rows], gaps.sites, gaps.before * values.shape[1] + gaps.sites
        return cls(*(each[lower <= upper] for each in (*found, lower, upper)))

    @classmethod
    def after(cls, readings: np.ndarray, times: np.ndarray, n_steps: int) -> Self:
        """Of some steps that follow the readings."""
        last = pd.DataFrame(readings[times.argsort()]).ffill().to_numpy()[-1:]
        cells = np.vstack([last, np.full((n_steps, last.shape[1]), np.nan)])
        found = cls.of(cells, np.arange(len(cells)), causal=True)
        rest = found.rows - 1, found.columns, found.gap, found.lower, found.upper
        return cls(*(each[found.rows > 0] for each in rest))

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """(..., T, M) fields within the bounds, and rising through each gap."""
        held = fields.reshape(-1, *fields.shape[-2:]).copy()
        cells = held[:, self.rows, self.columns].clip(self.lower, self.upper)
        held[:, self.rows, self.columns] = pd.DataFrame(cells.T).groupby(self.gap).cummax().T
        return held.reshape(fields.shape)


class Bracketed(Distribution):
    """A distribution, held within brackets."""

    def __init__(self, free: Distribution, brackets: Brackets) -> None:
        self._free, self._brackets, self._cells = free, brackets, (brackets.rows, brackets.columns)
        self.mean, self.std = brackets(free.mean), free.std.copy()
        # No spread is left between equal readings, but callers divide by it.
        widest = np.maximum((brackets.upper - brackets.lower) / 2, 1e-9 * self.std[self._cells])
        self.std[self._cells] = np.minimum(self.std[self._cells], widest)

    def quantile(self, level: float) -> np.ndarray:
        return self._brackets(self._free.quantile(level))

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        chance, brackets = self._free.exceedance(threshold), self._brackets
        at = np.broadcast_to(threshold, chance.shape)[self._cells]
        inside = np.maximum(chance[self._cells], at < brackets.lower) * (at < brackets.upper)
        chance[self._cells] = pd.Series(inside).groupby(brackets.gap).cummax()
        return chance
