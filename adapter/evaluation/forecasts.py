"""Rolling forecasts over a panel's later steps, scored by lead."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from spadapt.core import Adapter
from spadapt.data.distribution import check_level
from spadapt.data.panel import Panel, blanked
from spadapt.evaluation.hold_out import unfitted
from spadapt.evaluation.rivals import Rivals
from spadapt.evaluation.scores import errors_of, summary

MOST_ORIGINS = 100  # each costs a forecast, and more would mostly repeat their neighbours


def backtest(
    adapter: Adapter, panel: Panel, *, leads: Sequence[int] = (1,), level: float = 0.95
) -> pd.DataFrame:
    """Errors and coverage of rolling forecasts, for the adapter and for simple methods.

    A new fit sees the first half of the steps. Forecasts start from up to 100 steps of the second,
    each with the readings so far, and with the panel's baseline as the first stage's forecast. Each
    row is for one `method` at one `lead`, with the scores of `evaluate`.

    Args:
        adapter: Gives the settings. It need not be fitted, and is left as it is.
        panel: All the readings, in order of time.
        leads: How many steps ahead to forecast.
        level: That of the intervals.
    """
    adapter, half, level = unfitted(adapter, panel), panel.n_steps // 2, check_level(level)
    if not len(leads) or not all(isinstance(lead, Integral) and lead > 0 for lead in leads):
        raise ValueError(f"leads must be whole numbers of steps from 1, not {leads!r}")
    train = panel.select(steps=slice(half))
    model = adapter.fit(train).model_
    timeline = model.processes[0].timeline(panel.times)
    ticks = np.arange(panel.n_steps) if timeline is None else timeline.ticks[timeline.rows]
    if (np.diff(ticks) <= 0).any():
        raise ValueError("the panel's times must increase; sort its steps")
    rivals = Rivals(model.with_baseline(train), adapter, causal=True, krige=False)

    rivals.learn_recent_errors(ticks[:half])
    found = []
    for origin in _origins(panel, ticks, half - 1, leads):
        ahead = slice(origin + 1, ticks.searchsorted(ticks[origin] + max(leads), "right"))
        history, truth = panel.select(steps=slice(origin + 1)), panel.select(steps=ahead)
        lead = ticks[ahead] - ticks[origin]
        truth = blanked(truth, np.broadcast_to(~np.isin(lead, leads)[:, None], truth.values.shape))
        future = truth.replace(values=None)
        past, coming = model.with_baseline(history), model.with_baseline(future)
        predictions = rivals.ahead(past, coming, ticks[: ahead.stop])
        predictions["adapter"] = adapter.forecast(history, future)
        for method, prediction in predictions.items():
            cells = errors_of(truth, prediction, level, adapter.period)
            found.append(cells.assign(lead=lead[cells["step"]], method=method))
    groups = pd.concat(found).groupby(["lead", "method"], sort=False)
    rows = [{"lead": lead, "method": method} | summary(part) for (lead, method), part in groups]
    return pd.DataFrame(rows).sort_values("lead", kind="stable", ignore_index=True)


def _origins(panel: Panel, ticks: np.ndarray, first: int, leads: Sequence[int]) -> np.ndarray:
    """Steps with readings, from which every lead meets another. All leads share them."""
    reporting = np.flatnonzero(~np.isnan(panel.values).all(1))
    origins = reporting[reporting >= first]
    origins = origins[np.isin(ticks[origins, None] + np.array(leads), ticks[reporting]).all(1)]
    if not len(origins):
        raise ValueError(
            f"the second half of the panel has no readings that lie {max(leads)} steps after "
            "others; give more steps, or shorter leads"
        )
    # At random, since an even stride could meet the same hour of every day.
    return np.sort(np.random.default_rng(0).permutation(origins)[:MOST_ORIGINS])
