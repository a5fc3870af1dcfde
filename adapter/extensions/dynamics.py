"""A stable first-order autoregression of the residual field, for forecasting."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

LEAST_STEPS = 4
LARGEST_ROOT = 0.999
RIDGES = tuple(10.0 ** (power / 2) for power in range(-10, 5))  # times the top score's energy
RECENT_STEPS = 30
PRIOR_STEPS = 5


@dataclass(frozen=True)
class Dynamics:
    """Scores follow a ridge VAR(1); what the basis leaves follows one AR(1) common to all sites.

    Attributes:
        mean: (N,) training mean of the field.
        transition: (K, K) Γ, applied on the right of a row of scores.
        innovation: (K, K) covariance of the scores' one-step errors.
        leftover_persistence: Coefficient of the AR(1).
        leftover_variance: (N,) variance of its one-step errors.
    """

    mean: Tensor
    transition: Tensor
    innovation: Tensor
    leftover_persistence: float
    leftover_variance: Tensor

    @classmethod
    def estimate(cls, field: Tensor, basis: Tensor) -> Self | None:
        """From a complete field (T, N) of evenly spaced steps; None if they are too few."""
        if len(field) < LEAST_STEPS:
            return None
        mean = field.mean(0)
        scores = (field - mean) @ basis
        leftover = field - mean - scores @ basis.T
        transition, errors = _ridge_autoregression(scores)
        persistence = float(_lag_coefficient(leftover[:-1].flatten(), leftover[1:].flatten()))
        variance = (leftover[1:] - persistence * leftover[:-1]).square().mean(0)
        return cls(mean, transition, errors.T @ errors / len(errors), persistence, variance + 1e-12)

    def forecast(self, last: Tensor, basis: Tensor, n_steps: int) -> tuple[Tensor, Tensor]:
        """Mean and variance (n_steps, N) of the steps after `last` (N,)."""
        means, variances = [], []
        shock, leftover, variance = self.innovation, self.leftover_variance, 0.0 * self.mean
        for _ in range(n_steps):
            last = self._advance(last, basis)
            variance = variance + (basis @ shock * basis).sum(1) + leftover
            shock = self.transition.T @ shock @ self.transition
            leftover = leftover * self.leftover_persistence**2
            means.append(last)
            variances.append(variance)
        return torch.stack(means), torch.stack(variances)

    def volatility(self, recent: Tensor, observed: Tensor, basis: Tensor) -> Tensor:
        """How the recent steps' one-step errors compare with the training period's."""
        _, expected = self.forecast(self.mean, basis, 1)
        surprise = (recent[1:] - self._advance(recent[:-1], basis)).square() / expected
        usable = observed[1:] & observed[:-1].any(1, keepdim=True)
        of_step = surprise.masked_fill(~usable, torch.nan).nanmean(1)
        return (PRIOR_STEPS + of_step.nansum()) / (PRIOR_STEPS + (~of_step.isnan()).sum())

    def _advance(self, field: Tensor, basis: Tensor) -> Tensor:
        anomalies = field - self.mean
        scores = anomalies @ basis
        leftover = anomalies - scores @ basis.T
        return self.mean + scores @ self.transition @ basis.T + self.leftover_persistence * leftover


def _ridge_autoregression(scores: Tensor) -> tuple[Tensor, Tensor]:
    """Γ, shrunk toward each score's own AR(1) by the ridge of least leave-one-out error."""
    before, after = scores[:-1], scores[1:]
    own = _lag_coefficient(before, after)
    unexplained = after - before * own
    if not before.any():
        return torch.diag(own), unexplained
    left, singular, right = torch.linalg.svd(before, full_matrices=False)
    projected = left.T @ unexplained

    def held_out_errors(ridge: float) -> Tensor:
        kept = singular**2 / (singular**2 + ridge * singular[0] ** 2)
        return (unexplained - (left * kept) @ projected) / (1 - left.square() @ kept)[:, None]

    ridge = min(RIDGES, key=lambda ridge: float(held_out_errors(ridge).square().sum()))
    gain = singular / (singular**2 + ridge * singular[0] ** 2)
    transition = torch.diag(own) + (right.T * gain) @ projected
    radius = torch.linalg.eigvals(transition).abs().max()
    return transition * (LARGEST_ROOT / radius).clamp_max(1.0), held_out_errors(ridge)


def _lag_coefficient(before: Tensor, after: Tensor) -> Tensor:
    ratio = (before * after).sum(0) / before.square().sum(0).clamp_min(1e-20)
    return ratio.clamp(-LARGEST_ROOT, LARGEST_ROOT)
