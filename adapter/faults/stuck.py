"""Sensors that repeat one value while their surroundings change."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from spadapt.response.limits import Limits

SHORTEST_RUN = 5  # however finely an instrument reads, weather can hold still for a few steps
CHANCE = 1e-6  # of a run that long, if repeats came independently; in truth they cluster
MOST_REPEATS = 0.95  # keeps the length finite for a quantity that hardly ever changes


def least_run(values: np.ndarray, limits: Limits) -> int:
    """The shortest run of equal readings that this network's rounding does not explain."""
    series = values.T[~np.isnan(values.T)]
    inside = (limits[0] < series[1:]) & (series[1:] < limits[1])
    repeats = (np.sum((series[1:] == series[:-1]) & inside) + 1) / (inside.sum() + 2)
    length = 1 + math.ceil(math.log(CHANCE) / math.log(min(repeats, MOST_REPEATS)))
    return max(SHORTEST_RUN, length)


def long_runs(values: np.ndarray, least: int) -> pd.DataFrame:
    """Each reading in a run of `least` or more: its row, column, run, and place in the run.

    The rows must be in order of time. A gap does not end a run.
    """
    present = ~np.isnan(values.T)
    series, counts = values.T[present], present.sum(1)
    begins = np.ones(len(series) + 1, bool)
    begins[1:-1] = series[1:] != series[:-1]
    begins[counts.cumsum()] = True
    starts = np.flatnonzero(begins)
    long = np.flatnonzero(np.diff(starts) >= least)
    lengths = starts[long + 1] - starts[long]
    run = np.repeat(np.arange(len(long)), lengths)
    place = np.arange(len(run)) - (lengths.cumsum() - lengths)[run]
    cells = np.flatnonzero(present)[starts[long][run] + place] if len(run) else run
    columns, rows = np.divmod(cells, len(values))
    return pd.DataFrame({"row": rows, "column": columns, "run": run, "place": place})


def stuck_readings(
    values: np.ndarray,
    limits: Limits,
    least: int,
    surroundings: Callable[[np.ndarray, np.ndarray], np.ndarray],
    causal: bool,
) -> np.ndarray:
    """(T, n) the repeats in long runs during which `surroundings` span more than 1.

    A run at a limit is a dry spell or a calm. If `causal`, a run counts only from the reading
    that gives it away.
    """
    found, runs = np.zeros(values.shape, bool), long_runs(values, least)
    value = values[runs.row, runs.column]
    runs = runs[(limits[0] < value) & (value < limits[1])]
    if runs.empty:
        return found
    around = pd.Series(surroundings(runs.row.to_numpy(), runs.column.to_numpy()), runs.index)
    highest = around.fillna(-np.inf).groupby(runs.run).cummax()
    lowest = around.fillna(np.inf).groupby(runs.run).cummin()
    evident = (highest - lowest > 1) & (runs.place >= least - 1)
    stuck = runs[
        evident if causal else evident.groupby(runs.run).transform("any") & (runs.place > 0)
    ]
    found[stuck.row, stuck.column] = True
    return found
