"""An evaluation in words."""

import numpy as np
import pandas as pd

from spadapt.evaluation.hold_out import Evaluation
from spadapt.evaluation.scores import breakdowns, scores
from spadapt.scripts.cli.model import Model

_TASKS = {
    "short gaps": "1 to 3 steps at one site",
    "outages": "12 steps at one site",
    "blackouts": "1 to 3 steps at all sites",
}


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


def legend(evaluation: Evaluation) -> dict[str, str]:
    adapter, rivals = evaluation.adapter, evaluation.rivals
    line = "each site's last reading" if rivals.causal else "a straight line in time at each site"
    meanings = {
        "baseline": f"{Model(adapter).describe_first_stage()}, with its training error as spread",
        "kriging": f"baseline + {rivals.kriging_method}",
        "interpolation": f"{line}; it gives no interval",
        "alone": "the adapter without the other variables, which keep the readings hidden in this",
        "adapter": f"baseline + the default model, as from `spadapt fit` (rank {adapter.rank_})",
    }
    if adapter.period:
        meanings["baseline"] = "the baseline, or else the mean direction of the training readings"
        meanings["kriging"] = f"{rivals.kriging_method}, of the sine and the cosine"
    used = dict.fromkeys(
        method for task in evaluation.tasks.values() for method in task.predictions
    )
    other = "the best in its rows of the other simple methods; it gives no interval"
    return {method: meanings.get(method, other) for method in used}


def as_text(evaluation: Evaluation, level: float) -> str:
    main, *others = (
        formatted(table, level).to_string(index=False, col_space=9)
        for table in (scores(evaluation, level), *breakdowns(evaluation, level))
    )
    meanings = "\n".join(f"{method}: {text}" for method, text in legend(evaluation).items())
    heading = "The adapter's intervals should hold at every level and for every length of gap:"
    return "\n\n".join([describe_tasks(evaluation), main, meanings, heading, *others])
