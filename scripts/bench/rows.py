"""From the measurements of runs to the rows of a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spadapt import metrics
from spadapt.scripts.bench.worker import Data

Row = dict[str, Any]


def comparison(title: str, ours: Data, rival: Data, truth: np.ndarray | None = None) -> Row:
    row = {
        "Work": title,
        "Seconds": ours["wall"],
        "Rival seconds": rival["wall"],
        "Speed-up": rival["wall"] / ours["wall"],
    }
    if "peak_mib" in ours:
        row |= {"Peak MiB": ours["peak_mib"], "Rival peak MiB": rival["peak_mib"]}
    if truth is not None:
        row["RMSE"], row["Rival RMSE"] = (metrics.rmse(truth, s["mean"]) for s in (ours, rival))
    return row


def growth(runs: dict[str, Data]) -> Iterator[Row]:
    """Runs of growing size, by title."""
    first = next(iter(runs.values()))
    for title, run in runs.items():
        yield {
            "Work": title,
            "Seconds": run["wall"],
            "Times the smaller": run["wall"] / first["wall"],
            "Peak MiB": run["peak_mib"],
        }


def accuracy(side: Data, truth: np.ndarray) -> Row:
    return {"RMSE": metrics.rmse(truth, side["mean"]), "Coverage": coverage(side, truth)}


def coverage(side: Data, truth: np.ndarray) -> float:
    """Of the side's own 95% interval, or else of the Gaussian one."""
    if "interval" in side:
        return metrics.coverage(truth, *side["interval"])
    reach = 1.96 * side["std"]
    return metrics.coverage(truth, side["mean"] - reach, side["mean"] + reach)
