"""The scores of a record, each marked as a reconstruction or a prediction."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spadapt import Prediction, metrics

LEVEL = 0.95


@dataclass(frozen=True)
class Scores:
    """Metrics by name. In a reconstruction the model saw the very cells that are scored."""

    kind: Literal["reconstruction", "prediction"]
    metrics: dict[str, float]


def point_metrics(truth: np.ndarray, estimate: np.ndarray) -> dict[str, float]:
    scorers = (metrics.rmse, metrics.mae, metrics.r2_pooled, metrics.r2_per_site)
    return {scorer.__name__: scorer(truth, estimate) for scorer in scorers}


def structure_metrics(
    truth: np.ndarray, estimate: np.ndarray, coords: np.ndarray
) -> dict[str, float]:
    """How well the estimate keeps the field's covariance and semivariogram."""
    bins = metrics.DistanceBins(coords)
    return {
        "covfrob": metrics.covfrob(truth, estimate),
        "sv_score": metrics.sv_score(truth, estimate, bins),
        "sv_relative": metrics.sv_relative(truth, estimate, bins),
    }


def prediction_scores(truth: np.ndarray, prediction: Prediction) -> Scores:
    """Errors, 95% intervals and CRPS at the cells where `truth` is not NaN."""
    lower, upper = prediction.interval(LEVEL)
    scored = ~np.isnan(truth)
    spread = {
        "coverage": metrics.coverage(truth, lower, upper),
        "width": metrics.mean_width(lower[scored], upper[scored]),
        "interval_score": metrics.interval_score(truth, lower, upper, LEVEL),
        "crps": metrics.crps(truth, prediction.mean, prediction.std),
    }
    return Scores("prediction", point_metrics(truth, prediction.mean) | spread)
