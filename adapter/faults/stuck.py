"""The persistence test: sensors that repeat one value while their surroundings change."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spadapt.response.limits import Limits

SHORTEST_RUN = 5  # however finely an instrument reads, weather can hold still for a few steps
CHANCE = 1e-6  # of a run that long, if repeats came independently; in truth they cluster
MOST_REPEATS = 0.95  # keeps the length finite for a quantity that hardly ever changes
# Long runs of one value, in the outer TAIL of the readings and at this many sites, show the end
# of the instruments' range, such as a detection limit.
TAIL, RESTING_SITES = 0.05, 3
MISSED_EVENTS = 20  # showers miss a gauge now and then, but not this many in a row

Cells = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Runs:
    """Which runs of equal readings are ordinary. All tables have their rows in order of time.

    Attributes:
        least: The shortest run that the network's rounding does not explain.
        resting: Values at which a sound instrument may stay: limits, and the ends of its range.
    """

    least: int
    resting: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, limits: Limits) -> Self:
        series = values.T[~np.isnan(values.T)]
        inside = (limits[0] < series[1:]) & (series[1:] < limits[1])
        repeats = (np.sum((series[1:] == series[:-1]) & inside) + 1) / (inside.sum() + 2)
        length = 1 + math.ceil(math.log(CHANCE) / math.log(min(repeats, MOST_REPEATS)))
        least, (low, high) = max(SHORTEST_RUN, length), np.quantile(series, [TAIL, 1 - TAIL])
        sites = _long_runs(values, least).groupby("value").column.nunique()
        shared = sites.index[sites >= RESTING_SITES].to_numpy()
        return cls(least, np.append(shared[(shared <= low) | (shared >= high)], limits))

    def stuck(self, values: np.ndarray, surroundings: Cells, causal: bool) -> np.ndarray:
        """(T, n) the repeats in long runs during which `surroundings` span more than 1.

        If `causal`, a run counts only from the reading that gives it away.
        """
        runs = _long_runs(values, self.least, self.resting)
        if runs.empty:
            return np.zeros(values.shape, bool)
        around = pd.Series(surroundings(runs.row.to_numpy(), runs.column.to_numpy()))
        highest = around.fillna(-np.inf).groupby(runs.run).cummax()
        lowest = around.fillna(np.inf).groupby(runs.run).cummin()
        evident = (highest - lowest > 1) & (runs.place >= self.least - 1)
        if not causal:
            evident = evident.groupby(runs.run).transform("any") & (runs.place > 0)
        return _mask(values, runs[evident])

    def dead(self, values: np.ndarray, contradicted: Cells) -> np.ndarray:
        """(T, n) runs at rest that are `contradicted` again and again, as at a blocked gauge.

        An event counts once however long it lasts: snow may lie all winter on the hills around.
        """
        runs = _long_runs(values, MISSED_EVENTS)
        runs = runs[runs.value.isin(self.resting)]
        missed = pd.Series(contradicted(runs.row.to_numpy(), runs.column.to_numpy()), runs.index)
        onsets = missed & ~missed.groupby(runs.run).shift(fill_value=False)
        return _mask(values, runs[onsets.groupby(runs.run).transform("sum") >= MISSED_EVENTS])


def plateaus(values: np.ndarray, rest: float, height: float) -> np.ndarray:
    """(T, n) runs above `height` that come straight from `rest` and go straight back to it."""
    runs = _long_runs(values, SHORTEST_RUN)
    runs = runs[runs.value > height]
    if runs.empty:
        return np.zeros(values.shape, bool)
    table, ends = pd.DataFrame(values), runs.groupby("run").row
    before = table.ffill().shift(1).to_numpy()[ends.transform("first"), runs.column]
    after = table.bfill().shift(-1).to_numpy()[ends.transform("last"), runs.column]
    return _mask(values, runs[(before <= rest) & (after <= rest)])


def _long_runs(values: np.ndarray, least: int, but: np.ndarray | tuple[()] = ()) -> pd.DataFrame:
    """Each reading in a run of `least` or more, with its place in it. A gap ends no run."""
    present = ~np.isnan(values.T)
    series = values.T[present]
    begins = np.ones(len(series) + 1, bool)
    begins[1:-1] = series[1:] != series[:-1]
    begins[present.sum(1).cumsum()] = True
    edges = np.flatnonzero(begins)
    long = np.diff(edges) >= least
    starts, lengths = edges[:-1][long], np.diff(edges)[long]
    lengths[np.isin(series[starts], but)] = 0
    run = np.repeat(np.arange(len(starts)), lengths)
    place = np.arange(len(run)) - (lengths.cumsum() - lengths)[run]
    cells = np.flatnonzero(present)[starts[run] + place] if len(run) else run
    columns, rows = np.divmod(cells, max(len(values), 1))
    table = {"row": rows, "column": columns, "value": values[rows, columns]}
    return pd.DataFrame(table | {"run": run, "place": place})


def _mask(values: np.ndarray, readings: pd.DataFrame) -> np.ndarray:
    found = np.zeros(values.shape, bool)
    found[readings.row, readings.column] = True
    return found
