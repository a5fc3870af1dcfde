"""The joint law of a step's targets: samples, simultaneous bands and regional means."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spadapt.data.panel import Panel
from spadapt.data.prediction import Bounds, Prediction, check_level
from spadapt.fitted import Fitted

MOST_TARGETS = 5000  # their correlation matrix is dense
BAND_DRAWS = 5000


class JointLaw:
    """`predict`'s means and standard deviations, with the model's conditional correlations."""

    def __init__(self, fitted: Fitted, panel: Panel, at: Panel | None) -> None:
        self._fitted = fitted
        self._missing = fitted.residuals(panel).isnan()
        self._sources, self._targets = fitted.network.locate_pair(panel, at, fitted.device)
        if len(self._targets) > MOST_TARGETS:
            raise ValueError(
                f"joint uncertainty takes at most {MOST_TARGETS} targets, not "
                f"{len(self._targets)}; use a coarser grid or one region at a time"
            )
        self._marginal = fitted.predict(panel, at)

    def sample(self, n_samples: int, random_state: int | None) -> np.ndarray:
        if not isinstance(n_samples, Integral) or n_samples < 1:
            raise ValueError(f"n_samples must be a whole number from 1, not {n_samples!r}")
        mean, std = self._marginal.mean, self._marginal.std
        draws = np.random.default_rng(random_state).standard_normal((n_samples, *mean.shape))
        for steps, correlation in self._correlations():
            draws[:, steps] = _correlate(draws[:, steps], correlation)
        return mean + std * draws

    def band(self, level: float) -> Bounds:
        """Bounds from the `level` quantile of the largest standardised error."""
        check_level(level)
        mean, std = self._marginal.mean, self._marginal.std
        noise = np.random.default_rng(0).standard_normal((BAND_DRAWS, mean.shape[1]))
        critical = np.empty((len(mean), 1))
        for steps, correlation in self._correlations():
            critical[steps] = np.quantile(np.abs(_correlate(noise, correlation)).max(1), level)
        return mean - critical * std, mean + critical * std

    def regional_mean(self, weights: Any) -> Prediction:
        marginal = self._marginal
        shares = _shares(weights, marginal.mean.shape[1])
        weighted = marginal.std * shares
        variance = np.empty(len(weighted))
        for steps, correlation in self._correlations():
            variance[steps] = (weighted[steps] @ correlation.cpu().numpy() * weighted[steps]).sum(1)
        # The heaviest target's place stands for the region: a mean of longitudes may lie elsewhere.
        place = marginal.coords[[shares.argmax()]]
        mean, std = (marginal.mean @ shares)[:, None], np.sqrt(variance)[:, None]
        return Prediction(mean, std, place, marginal.times, np.array(["region"]), marginal.lonlat)

    def _correlations(self) -> Iterator[tuple[np.ndarray, Tensor]]:
        """The steps that share a pattern of gaps, and their targets' correlation."""
        patterns, pattern_of = self._missing.unique(dim=0, return_inverse=True)
        for number, gaps in enumerate(patterns):
            joint = self._fitted.model.conditional_covariance(self._sources[~gaps], self._targets)
            std = joint.diagonal().sqrt()
            yield (pattern_of == number).cpu().numpy(), joint / torch.outer(std, std)


def _correlate(noise: np.ndarray, correlation: Tensor) -> np.ndarray:
    # The jitter covers rounding when targets all but coincide.
    jitter = torch.diag(torch.full_like(correlation[0], 1e-7))
    return noise @ torch.linalg.cholesky(correlation + jitter).T.cpu().numpy()


def _shares(weights: Any, n_targets: int) -> np.ndarray:
    shares = np.ones(n_targets) if weights is None else np.asarray(weights, dtype=float)
    if shares.shape != (n_targets,):
        raise ValueError(f"weights has shape {shares.shape}, but there are {n_targets} targets")
    if not np.isfinite(shares).all() or shares.min() < 0 or shares.sum() == 0:
        raise ValueError("weights must be finite, none below zero, and not all zero")
    return shares / shares.sum()
