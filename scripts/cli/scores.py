"""The tables of an evaluation."""

import numpy as np
import pandas as pd

from spadapt import Prediction
from spadapt.scripts.cli.evaluation import Evaluation, Task

_LEVEL_GROUPS = 4
_LENGTH_GROUPS = {"1": 1, "2 to 3": 3, "4 to 12": 12, "over 12": np.inf}
_TASKS = {
    "short gaps": "1 to 3 steps at one site",
    "outages": "12 steps at one site",
    "blackouts": "1 to 3 steps at all sites",
}


def hidden_readings(
    task: Task, prediction: Prediction, level: float, period: float | None
) -> pd.DataFrame:
    """A row for each hidden reading. Without an interval, `inside` and `width` are NaN."""
    steps, sites = scored = np.nonzero(~np.isnan(task.truth.values))
    truth, mean = task.truth.values[scored], prediction.mean[scored]
    lower, upper = (bound[scored] for bound in prediction.interval(level))
    error, above, width = truth - mean, truth - lower, upper - lower
    if period is not None:
        error, above, width = (
            (error + period / 2) % period - period / 2,
            above % period,
            width % period,
        )
    inside = np.where(np.isnan(width), np.nan, (above >= 0) & (above <= width))
    length = np.nan if task.lengths is None else task.lengths[scored]
    table = {"mean": mean, "error": error, "inside": inside, "width": width, "length": length}
    return pd.DataFrame({"step": steps, "site": sites, **table})


def scores(evaluation: Evaluation, level: float) -> pd.DataFrame:
    rows = [
        {"where": name, "method": method}
        | summary(hidden_readings(task, prediction, level, evaluation.period))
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
        hidden_readings(task, task.predictions["adapter"], level, evaluation.period)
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


def formatted(table: pd.DataFrame, level: float) -> pd.DataFrame:
    table = table.copy()
    patterns = dict.fromkeys(("RMSE", "MAE", "width"), "{:#.4g}") | {"coverage": "{:.1%}"}
    for name, pattern in patterns.items():
        table[name] = ["-" if np.isnan(score) else pattern.format(score) for score in table[name]]
    return table.rename(columns={"coverage": f"{100 * level:g}% coverage"})


def describe_tasks(evaluation: Evaluation) -> str:
    kinds = [f"{name} ({_TASKS[name]})" for name in evaluation.tasks if name in _TASKS]
    more = f" Also hidden in those steps, in turn: {', '.join(kinds)}." if kinds else ""
    return evaluation.split.describe() + more


def as_text(evaluation: Evaluation, level: float) -> str:
    main, *others = (
        formatted(table, level).to_string(index=False, col_space=9)
        for table in (scores(evaluation, level), *breakdowns(evaluation, level))
    )
    legend = "\n".join(f"{method}: {meaning}" for method, meaning in evaluation.legend.items())
    heading = "The adapter's intervals should hold at every level and for every length of gap:"
    return "\n\n".join([describe_tasks(evaluation), main, legend, heading, *others])
