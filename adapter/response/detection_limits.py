"""Readings that are known only to lie below a detection limit, such as "<0.5".

The Gaussian model sees each as its expected latent value, under a censored normal fitted to all
readings. Its own prediction is made without it, and truncated at its limit.
See Helsel (2012), "Statistics for Censored Environmental Data", on why half the limit will not do.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from spadapt.data.distribution import Normal
from spadapt.data.panel import Panel
from spadapt.response.censored import fit_censored
from spadapt.response.scale import Scale

MOST_READINGS = 20_000  # are plenty for a mean and a spread


def censored_cells(panel: Panel) -> np.ndarray:
    """(T, N) which cells hold a detection limit in place of a reading."""
    if panel.below is None or panel.values is None:
        return np.zeros(panel.baseline.shape, bool)
    return np.isnan(panel.values) & ~np.isnan(panel.below + panel.baseline)


@dataclass(frozen=True)
class Marginal:
    """The normal of all latent values, censored or not."""

    mean: float
    std: float

    @classmethod
    def fit(cls, panel: Panel, scale: Scale) -> tuple[Self, float]:
        """Also gives the mean log-likelihood, which is comparable between scales."""
        censored = censored_cells(panel)
        known = np.where(censored, panel.below, panel.values)
        cells = np.flatnonzero(~np.isnan(known))
        cells = np.random.default_rng(0).permutation(cells)[:MOST_READINGS]
        known, censored = known.ravel()[cells], censored.ravel()[cells]
        latent = scale.forward(known)
        level, unit, one = latent.mean(), latent.std() or 1.0, np.ones((1, len(cells)))
        (mean,), (log_std,), likelihood = fit_censored(
            (latent - level) / unit, censored * 1, one, one
        )
        jacobian = np.mean((scale.log_slope(known) - math.log(unit)) * ~censored)
        return cls(level + unit * mean, unit * math.exp(log_std)), likelihood + jacobian


def stand_ins(
    limits: np.ndarray, scale: Scale, marginal: Marginal | None
) -> tuple[np.ndarray, np.ndarray]:
    """The latent value that stands for a reading below each limit, and its standard deviation."""
    if marginal is None:  # training had none, so they are rare and the usual rule does no harm
        return scale.forward(limits - np.abs(limits) / 2), np.zeros_like(limits)
    return _truncated(marginal.mean, marginal.std, scale.forward(limits))


def widened(normal: Normal, scatter: np.ndarray, limits: np.ndarray) -> Normal:
    """With more variance, and moved by Newton's method so that its mean below the limits stays."""
    wanted = _truncated(normal.mean, normal.std, limits)[0]
    mean, std = normal.mean, np.hypot(normal.std, scatter)
    for _ in range(3):
        found, spread = _truncated(mean, std, limits)
        mean = mean + (wanted - found) * (std / spread) ** 2
    return Normal(mean, std)


def _truncated(
    mean: np.ndarray | float, std: np.ndarray | float, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation of a normal, given that it is below the limits."""
    end = (limits - mean) / std
    hazard = math.sqrt(2 / math.pi) / erfcx(-end / math.sqrt(2))  # the inverse Mills ratio
    return mean - std * hazard, std * np.sqrt(np.maximum(1 - end * hazard - hazard**2, 1e-6))


@dataclass(frozen=True)
class Truncation:
    """An increasing map of latent values, which moves only the (T, N) censored `cells`.

    It takes each from its `given` normal to the one `without` its stand-in, cut off at its limit.
    All but `cells` have one entry for each such cell.
    """

    cells: np.ndarray
    given: Normal
    without: Normal
    limits: np.ndarray

    def __call__(self, latent: np.ndarray) -> np.ndarray:
        moved = latent.copy()
        moved[..., self.cells] = self.at(
            (latent[..., self.cells] - self.given.mean) / self.given.std
        )
        return moved

    def inverse(self, latent: np.ndarray) -> np.ndarray:
        moved = np.broadcast_to(latent, self.cells.shape).copy()
        share = np.minimum(self._log_cdf(moved[self.cells]) - self._log_cdf(self.limits), 0)
        moved[self.cells] = self.given.mean + self.given.std * ndtri_exp(share)
        return moved

    def at(self, deviates: np.ndarray) -> np.ndarray:
        """(..., cells) latent values, from standard normal ones."""
        shrunk = ndtri_exp(log_ndtr(deviates) + self._log_cdf(self.limits))
        return np.minimum(self.without.mean + self.without.std * shrunk, self.limits)

    def _log_cdf(self, latent: np.ndarray) -> np.ndarray:
        return log_ndtr((latent - self.without.mean) / self.without.std)
