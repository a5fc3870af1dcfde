"""The tables of an evaluation."""

from typing import cast

import numpy as np
import pandas as pd

from spadapt.core import Adapter
from spadapt.data.distribution import check_level
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.evaluation.hold_out import Evaluation, Task, hold_out
from spadapt.evaluation.together import hold_out_together
from spadapt.joint.adapter import JointAdapter, Panels

_LEVEL_GROUPS = 4
_LENGTH_GROUPS = {"1": 1, "2 to 3": 3, "4 to 12": 12, "over 12": np.inf}


def evaluate(
    adapter: Adapter | JointAdapter,
    panel: Panel | Panels,
    *,
    causal: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Errors and coverage at hidden readings, for the adapter and for simple methods.

    The last fifth of the steps and a fifth of the sites stay out of a new fit. Each row is for one
    `method` at one kind of hidden reading, `where`, and gives its `RMSE`, `MAE`, `coverage` and
    mean `width`; a method without intervals has NaN for the last two. A `JointAdapter` adds
    the column `variable`, and the method "alone"; readings are hidden in one variable at a time.

    These are hidden in the last fifth, in turn. A kind that does not fit there is left out; under
    five steps are held out in space alone, and under 8 sites in time alone.

    - "new sites": those that the fit never saw.
    - "gaps": a fifth of the other sites, throughout.
    - "short gaps" of 1 to 3 steps and "outages" of 12, at single sites: a tenth of the cells each.
    - "blackouts": 1 to 3 steps at all sites, every 15 steps.

    Directions are scored round the circle. The simple methods are:

    - "baseline": the first stage, with a normal interval from its training error.
    - "kriging": ordinary kriging of its residuals, with GSTools' Matérn variogram. Above 2,500
      sites, or if that fails, `SpatialAdapter(rank=0)` stands in.
    - "interpolation": a straight line in time; if `causal`, the last reading.
    - By its own name, the best in that row of the other rivals that a fit tests itself against.

    Args:
        adapter: Gives the settings and the seed. It need not be fitted, and is left as it is.
        panel: All the readings; for a `JointAdapter`, a dict of panels.
        causal: Whether every method uses no later step.
        level: That of the intervals.
    """
    check_level(level)
    if not isinstance(adapter, JointAdapter):
        return scores(hold_out(adapter, cast(Panel, panel), causal), level)
    found = hold_out_together(adapter, cast(Panels, panel), causal)
    tables = pd.concat({name: scores(found[name], level) for name in found}, names=["variable"])
    return tables.reset_index("variable").reset_index(drop=True)


def hidden_readings(
    task: Task, prediction: Prediction, level: float, period: float | None
) -> pd.DataFrame:
    """`errors_of`, with the `length` of each reading's gap."""
    cells = errors_of(task.truth, prediction, level, period)
    return cells.assign(
        length=np.nan if task.lengths is None else task.lengths[cells["step"], cells["site"]]
    )


def errors_of(
    hidden: Panel, prediction: Prediction, level: float, period: float | None
) -> pd.DataFrame:
    """A row for each hidden reading. Without an interval, `inside` and `width` are NaN."""
    steps, sites = scored = np.nonzero(~np.isnan(hidden.values))
    truth, mean = hidden.values[scored], prediction.mean[scored]
    lower, upper = (bound[scored] for bound in prediction.interval(level))
    error, above, width = truth - mean, truth - lower, upper - lower
    if period is not None:
        error, above, width = (
            (error + period / 2) % period - period / 2,
            above % period,
            width % period,
        )
    inside = np.where(np.isnan(width), np.nan, (above >= 0) & (above <= width))
    table = {"mean": mean, "error": error, "inside": inside, "width": width}
    return pd.DataFrame({"step": steps, "site": sites, **table})


def scores(evaluation: Evaluation, level: float) -> pd.DataFrame:
    rows = [
        {"where": name, "method": method}
        | summary(hidden_readings(task, prediction, level, evaluation.adapter.period))
        for name, task in evaluation.tasks.items()
        for method, prediction in task.predictions.items()
    ]
    return pd.DataFrame(rows)


def summary(readings: pd.DataFrame) -> dict[str, float]:
    return {
        "RMSE": np.sqrt((readings["error"] ** 2).mean()),
        "MAE": readings["error"].abs().mean(),
        "coverage": readings["inside"].mean(),
        "width": readings["width"].mean(),
    }


def breakdowns(evaluation: Evaluation, level: float) -> list[pd.DataFrame]:
    """The adapter's scores over all hidden readings: by predicted value, and by length of gap."""
    cells = pd.concat(
        hidden_readings(task, task.predictions["adapter"], level, evaluation.adapter.period)
        for task in evaluation.tasks.values()
    ).reset_index()
    quarters = cells["mean"].rank(method="max", pct=True).mul(_LEVEL_GROUPS).apply(np.ceil)
    by_value = {
        f"{part['mean'].min():.3g} to {part['mean'].max():.3g}": part
        for _, part in cells.groupby(quarters)
    }
    lengths = pd.cut(cells["length"], [0, *_LENGTH_GROUPS.values()], labels=list(_LENGTH_GROUPS))
    by_length = dict(iter(cells.groupby(lengths, observed=True)))
    return [
        pd.DataFrame(
            {title: name, "readings": len(part)} | summary(part) for name, part in groups.items()
        )
        for title, groups in (("predicted value", by_value), ("steps in the gap", by_length))
        if groups
    ]
