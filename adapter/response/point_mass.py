"""Readings that sit at a limit, as a censored normal regression on a Gaussian prediction.

The Gaussian model sees every dry day as the same latent value, so it is too sure of the dry cells
and too flat over the wet ones. With its mean m and standard deviation s in standard units, the
latent value is instead normal with

    location = a₀ + a₁ m + a₂ r(m) + a₃ s,      log spread = b₀ + b₁ r(m) + b₂ log s,

and censored at the limits. r(m) is the square root of m's distance from the limit(s).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from spadapt.response.limits import Limits

LEAST_SHARE = 0.02  # fewer readings at the limits hardly bend the Gaussian model
SOFTENING = 0.05  # of a standard deviation: rounds off r(m), so that it has a slope at the limit
PRIOR_PRECISION = 4.0  # each coefficient is expected within a half of leaving the prediction as is
_UNCHANGED = np.array([0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0])


def has_point_mass(latent: np.ndarray, limits: Limits) -> bool:
    at_limit = np.count_nonzero((latent <= limits[0]) | (latent >= limits[1]))
    return bool(at_limit >= LEAST_SHARE * np.count_nonzero(~np.isnan(latent)))


@dataclass(frozen=True)
class PointMass:
    """The regression's coefficients, and the latent values that set its standard units."""

    limits: Limits
    level: float
    unit: float
    softening: float
    coefficients: np.ndarray

    @classmethod
    def fit(
        cls, latent: np.ndarray, mean: np.ndarray, std: np.ndarray, limits: Limits
    ) -> tuple[Self, float]:
        """From predictions of hidden readings; also gives the mean log-likelihood."""
        level, unit = float(latent.mean()), float(latent.std()) or 1.0
        for_location, for_spread = cls(limits, level, unit, SOFTENING, _UNCHANGED)._terms(mean, std)
        side = (latent <= limits[0]).astype(float) - (latent >= limits[1])
        observed, censored = (latent - level) / unit, side != 0

        def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
            log_spread = coefficients[4:] @ for_spread
            precision = np.exp(-log_spread)
            error = (observed - coefficients[:4] @ for_location) * precision
            log_density = -(error**2) / 2 - math.log(2 * math.pi) / 2
            log_mass = log_ndtr((side * error)[censored])
            terms, slope = log_density - log_spread, error.copy()
            terms[censored] = log_mass
            slope[censored] = -side[censored] * np.exp(log_density[censored] - log_mass)
            gradient = np.concatenate(
                [for_location @ (slope * precision), for_spread @ (slope * error - ~censored)]
            )
            pull = PRIOR_PRECISION * (coefficients - _UNCHANGED)
            penalty = pull @ (coefficients - _UNCHANGED) / 2
            return (penalty - terms.sum()) / len(latent), (pull - gradient) / len(latent)

        start = _UNCHANGED * (np.arange(7) < 4)  # a constant spread, whatever `std` is
        best = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-6})
        likelihood = -best.fun - math.log(unit) * float(np.mean(~censored))
        return cls(limits, level, unit, SOFTENING, best.x), likelihood

    def __call__(self, mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Location and spread of the latent normal, before it is censored."""
        for_location, for_spread = self._terms(mean, std)
        location = np.tensordot(self.coefficients[:4], for_location, 1)
        log_spread = np.tensordot(self.coefficients[4:], for_spread, 1)
        return self.level + self.unit * location, self.unit * np.exp(log_spread)

    def _terms(self, mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        root = np.zeros_like(mean)
        for side, limit in zip((1, -1), self.limits, strict=True):
            if math.isfinite(limit):
                inside = side * (mean - limit) / self.unit
                root += side * np.sqrt((inside + np.hypot(inside, self.softening)) / 2)
        one, spread = np.ones_like(mean), np.maximum(std / self.unit, 1e-9)
        level = (mean - self.level) / self.unit
        return np.stack([one, level, root, spread]), np.stack([one, root, np.log(spread)])
