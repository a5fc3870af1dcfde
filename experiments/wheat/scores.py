"""Scores of predicted patch probabilities."""

import numpy as np
from scipy.special import expit, ndtri

from spadapt import metrics
from spadapt.experiments.scores import LEVEL


def label_metrics(labels: np.ndarray, probability: np.ndarray) -> dict[str, float]:
    """Scores at the patches where `labels` is not NaN."""
    scorers = (metrics.accuracy, metrics.auc, metrics.f1, metrics.ece, metrics.log_loss)
    return {scorer.__name__: scorer(labels, probability) for scorer in scorers}


def site_interval_metrics(
    labels: np.ndarray, logits: np.ndarray, variance: np.ndarray
) -> dict[str, float]:
    """Width and coverage of one logistic-normal interval a site, for its share of positives.

    `variance` is that of one image's logit at each site (v), so their mean has v / images.
    """
    centre = logits.mean(axis=0)
    margin = ndtri((1 + LEVEL) / 2) * np.sqrt(variance / len(logits))
    lower, upper = expit(centre - margin), expit(centre + margin)
    return {
        "mpiw": metrics.mean_width(lower, upper),
        "cp": metrics.coverage(labels.mean(axis=0), lower, upper),
    }


def conditional_variance(covariance: np.ndarray, noise_variance: float) -> np.ndarray:
    """The paper's kriging variance at each site when all are observed (v).

    With Σ = S + σ²I, the signal keeps S − S Σ⁻¹ S = σ²I − σ⁴ Σ⁻¹, and the noise comes on top.
    """
    return 2 * noise_variance - noise_variance**2 * np.linalg.inv(covariance).diagonal()
