"""The joint law of the targets: samples, simultaneous bands and regional means."""

from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import ndtr
from torch import Tensor

from spadapt.data.panel import Panel
from spadapt.data.prediction import Bounds, Prediction, check_level
from spadapt.prediction.errors import SpaceTimeErrors, StepErrors, correlate
from spadapt.prediction.fitted import Fitted, targets_for
from spadapt.space.neighbourhoods import Neighbourhoods

MOST_TARGETS = 5000  # their correlation matrix is dense
BAND_DRAWS = 5000
SIMULATED_STEPS = 200
SIMULATED_SOURCES = 500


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
        wanted = panel if at is None else targets_for(panel, at)
        self._request = fitted.request(panel, self._sources, wanted, self._targets, causal=False)
        self._errors: StepErrors | SpaceTimeErrors
        if self._request is None:
            self._errors = StepErrors(fitted.model, self._sources, self._missing, self._targets)
        else:
            self._errors = SpaceTimeErrors(fitted.space_time, self._request)

    def sample(self, n_samples: int, random_state: int | None) -> np.ndarray:
        if not isinstance(n_samples, Integral) or n_samples < 1:
            raise ValueError(f"n_samples must be a whole number from 1, not {n_samples!r}")
        mean, std = self._marginal.mean, self._marginal.std
        return mean + std * self._errors.draw(n_samples, np.random.default_rng(random_state))

    def band(self, level: float) -> Bounds:
        """Bounds from the `level` quantile of the largest standardised error."""
        check_level(level)
        mean, std = self._marginal.mean, self._marginal.std
        noise = np.random.default_rng(0).standard_normal((BAND_DRAWS, mean.shape[1]))
        conformal = self._fitted.multipliers(self._targets, self._request)
        multiplier, misjudged = np.empty_like(std), {}
        for steps, correlation in self._errors.correlations():
            errors = np.abs(correlate(noise, correlation))
            if conformal is None:
                gaps = self._missing[steps[0]]
                if (key := gaps.cpu().numpy().tobytes()) not in misjudged:
                    misjudged = {key: self._std_errors(gaps)}
                errors = errors.reshape(-1, SIMULATED_STEPS, mean.shape[1]) / misjudged[key]
                multiplier[steps] = np.quantile(errors.max(-1), level)
            else:
                # The correlations give the level that each target needs; conformity its width.
                pointwise = 2 * ndtr(np.quantile(errors.max(1), level)) - 1
                multiplier[steps] = conformal(pointwise)
        return mean - multiplier * std, mean + multiplier * std

    def regional_mean(self, weights: Any) -> Prediction:
        marginal = self._marginal
        shares = _shares(weights, marginal.mean.shape[1])
        weighted = marginal.std * shares
        variance = np.empty(len(weighted))
        for steps, correlation in self._errors.correlations():
            variance[steps] = (weighted[steps] @ correlation * weighted[steps]).sum(1)
        # The heaviest target's place stands for the region: a mean of longitudes may lie elsewhere.
        place = marginal.coords[[shares.argmax()]]
        mean, std = (marginal.mean @ shares)[:, None], np.sqrt(variance)[:, None]
        return Prediction(mean, std, place, marginal.times, np.array(["region"]), marginal.lonlat)

    def _std_errors(self, gaps: Tensor) -> np.ndarray:
        """(SIMULATED_STEPS, M) factors by which `predict` misjudges a standard deviation.

        The default model scales its variances by a step's own readings. One interval hardly feels
        the noise in that, but the largest of many errors seeks out the scale that came out low.
        """
        near, readings = self._simulated
        seen = ~gaps[near]
        model, sources = self._fitted.model, self._sources[near[seen]]
        _, variance = model.predict(sources, readings[:, seen], self._targets)
        # `predict` already allows for the average effect, so the errors keep a mean square of 1.
        return (variance * variance.reciprocal().mean(0)).sqrt().cpu().numpy()

    @cached_property
    def _simulated(self) -> tuple[Tensor, Tensor]:
        """Positions of the sources nearest the targets, and steps drawn there from the model."""
        model, points = self._fitted.model, self._sources.points
        nearest = Neighbourhoods(self._targets.points).nearest(points)
        distance = (points - self._targets.points[nearest]).norm(dim=1)
        near = distance.argsort(stable=True)[:SIMULATED_SOURCES]
        near = near[self._sources.ids[near].argsort()]
        # One reading is given, because with none the model sets the site biases aside.
        sites = self._sources[near]
        mean, _ = model.predict(sites[:1], points.new_zeros(1, 1), sites)
        noise = np.random.default_rng(1).standard_normal((SIMULATED_STEPS, len(near)))
        covariance = model.conditional_covariance(sites[:1], sites)
        return near, mean + mean.new_tensor(correlate(noise, covariance.cpu().numpy()))


def _shares(weights: Any, n_targets: int) -> np.ndarray:
    shares = np.ones(n_targets) if weights is None else np.asarray(weights, dtype=float)
    if shares.shape != (n_targets,):
        raise ValueError(f"weights has shape {shares.shape}, but there are {n_targets} targets")
    if not np.isfinite(shares).all() or shares.min() < 0 or shares.sum() == 0:
        raise ValueError("weights must be finite, none below zero, and not all zero")
    return shares / shares.sum()
