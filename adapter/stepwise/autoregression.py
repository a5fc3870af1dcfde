"""A stable autoregression of the residual field, for forecasting."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spadapt.data.fading import faded_sums

LEAST_STEPS = 4
LARGEST_ROOT = 0.999
RIDGES = tuple(10.0 ** (power / 2) for power in range(-10, 5))  # times the top score's energy
LEVEL_RATES = (0.1, 0.05, 0.02, 0.01)
MEMORIES = 5  # a level of rate w has forgotten its start after this many times 1 / w steps
FADING = 0.1  # in a forecast, the level returns to the training mean at this share of its rate
RECENT_STEPS = 30
PRIOR_STEPS = 5


@dataclass(frozen=True)
class ScoreAutoregression:
    """The field is its training mean, plus a slowly moving level, plus a departure.

    The departure's scores follow a ridge VAR(1), and what the basis leaves of it follows one
    AR(1) common to all sites. The level takes up a share of each departure. Without it, forecasts
    would be pulled back to the training mean when the first stage's bias drifts with the seasons.

    Fields are (T, N) over evenly spaced steps, with a row of NaN for a step with no reading.

    Attributes:
        mean: (N,) training mean.
        level_rate: The share of a departure that joins the level.
        transition: (K, K) Γ, applied on the right of a row of scores.
        innovation: (K, K) covariance of the scores' leave-one-out errors.
        leftover_persistence: Coefficient of the AR(1).
        leftover_variance: (N,) variance of its errors.
        persistence: Lag-one coefficient of the departures as a whole.
        step_means: Mean reading of each training step, by which a history's are recognised.
        optimism: Expected over in-sample squared error.
    """

    mean: Tensor
    level_rate: float
    transition: Tensor
    innovation: Tensor
    leftover_persistence: float
    leftover_variance: Tensor
    persistence: float
    step_means: Tensor
    optimism: float

    @classmethod
    def estimate(cls, completed: Tensor, missing: Tensor, basis: Tensor) -> Self | None:
        """From residuals whose `missing` cells are filled in; None if the steps are too few."""
        reporting = ~missing.all(1)
        if (reporting[1:] & reporting[:-1]).sum() < LEAST_STEPS - 1:
            return None
        mean = completed[reporting].mean(0)
        anomalies = (completed - mean).masked_fill_(~reporting[:, None], torch.nan)
        rate = _level_rate(anomalies)
        before, after = _successive(_split(anomalies, rate)[1])
        scores, next_scores = before @ basis, after @ basis
        transition, errors = _ridge_autoregression(scores, next_scores)
        persistence = _lag_coefficient(before.flatten(), after.flatten())

        before, after = before - scores @ basis.T, after - next_scores @ basis.T
        own_lag = _lag_coefficient(before.flatten(), after.flatten())
        left = after.sub_(before.mul_(own_lag)).square_().sum(0)
        in_sample = (next_scores - scores @ transition).square().sum() + left.sum()
        # The means, and each score's own coefficient, were fitted to these very steps.
        n_pairs = len(errors)
        innovation = errors.T @ errors / n_pairs * (n_pairs + 2) / (n_pairs - 2)
        left *= (n_pairs + 1) / (n_pairs - 1)
        variance = (left + PRIOR_STEPS * left.mean() / n_pairs) / (n_pairs + PRIOR_STEPS)
        total = variance + (basis @ innovation * basis).sum(1)
        return cls(
            mean=mean,
            level_rate=rate,
            transition=transition,
            innovation=innovation,
            leftover_persistence=float(own_lag),
            leftover_variance=variance + _hidden_by_gaps(total, missing[reporting]) + 1e-12,
            persistence=float(persistence),
            step_means=completed.masked_fill(missing, torch.nan).nanmean(1)[reporting],
            optimism=float((n_pairs * total.sum() + 1e-12) / (in_sample + 1e-12)),
        )

    @property
    def memory(self) -> int:
        """How many steps of a history bear on its forecast."""
        return round(MEMORIES / self.level_rate)

    def means(self, history: Tensor, basis: Tensor, n_steps: int) -> Tensor:
        """(n_steps, N) expected field after a history whose last step has readings."""
        level, departures = _split(history - self.mean, self.level_rate)
        departure, means = departures[-1], []
        for _ in range(n_steps):
            departure = self._advance(departure, basis)
            means.append(self.mean + level + departure)
            level = _moved(level, departure, self.level_rate)
        return torch.stack(means)

    def variances(self, basis: Tensor, n_steps: int) -> Tensor:
        """(n_steps, N) variance of the forecast errors: the summed responses to each shock."""
        # The leftover rides along as one more score, with unit shocks.
        transition = torch.block_diag(self.transition, basis.new_tensor(self.leftover_persistence))
        departure = torch.diag(torch.ones_like(transition[0]))
        level, added = torch.zeros_like(departure), []
        for _ in range(n_steps):
            response = level + departure
            on_basis = response[:-1, :-1].T @ self.innovation @ response[:-1, :-1]
            leftover = response[-1, -1] ** 2 * self.leftover_variance
            added.append((basis @ on_basis * basis).sum(1) + leftover)
            level, departure = _moved(level, departure, self.level_rate), departure @ transition
        return torch.stack(added).cumsum(0)

    def volatility(self, history: Tensor, missing: Tensor, basis: Tensor) -> float:
        """The recent one-step squared errors, as a multiple of the training period's."""
        recent = slice(-RECENT_STEPS - 1, None)
        departures = _split(history - self.mean, self.level_rate)[1][recent]
        errors = departures[1:] - self._advance(departures[:-1], basis)
        missing, readings = missing[recent][1:], history[recent][1:]
        squares = (errors.square() / self.variances(basis, 1)).masked_fill(missing, torch.nan)
        # A history often ends in the training period, whose errors flatter the fit.
        step_means = readings.masked_fill(missing, torch.nan).nanmean(1, keepdim=True)
        trained_on = ((step_means - self.step_means).abs() < 1e-7).any(1)
        of_step = squares.nanmean(1) * torch.where(trained_on, self.optimism, 1.0)
        return float((PRIOR_STEPS + of_step.nansum()) / (PRIOR_STEPS + (~of_step.isnan()).sum()))

    def _advance(self, departures: Tensor, basis: Tensor) -> Tensor:
        scores = departures @ basis
        leftover = departures - scores @ basis.T
        return scores @ self.transition @ basis.T + self.leftover_persistence * leftover


def _moved(level: Tensor, departure: Tensor, rate: float) -> Tensor:
    """The level one step further into a forecast. Its fading keeps the variance bounded."""
    return (level * (1 - FADING * rate)).add_(departure, alpha=rate)


def _split(anomalies: Tensor, rate: float) -> tuple[Tensor, Tensor]:
    """The level (N,) after the last step, and each step's departure from the level it met."""
    departures = anomalies.cpu().numpy().copy()
    read = np.flatnonzero(~np.isnan(departures[:, 0]))
    levels = faded_sums(rate * departures[read], rate)
    departures[read[1:]] -= levels[:-1]
    last = levels[-1] if len(read) else np.zeros(departures.shape[1])
    return anomalies.new_tensor(last), torch.from_numpy(departures).to(anomalies.device)


def _successive(field: Tensor) -> tuple[Tensor, Tensor]:
    """The earlier and the later rows of the pairs of neighbouring steps that have readings."""
    usable = ~(field[:-1, 0] + field[1:, 0]).isnan()
    return (field[:-1], field[1:]) if usable.all() else (field[:-1][usable], field[1:][usable])


def _hidden_by_gaps(variance: Tensor, missing: Tensor) -> Tensor:
    """(N,) variance to give back to sites whose gaps, filled in, vary less than readings do."""
    absent = missing.to(variance.dtype).mean(0)
    typical = (1 - absent) @ variance / (1 - absent).sum()
    return absent * (typical - variance).clamp_min(0.0)


def _level_rate(anomalies: Tensor) -> float:
    """The rate under which one AR(1) fits best.

    A short period cannot show that its mean will last, so it may not choose a slow rate.
    """

    def error(rate: float) -> float:
        before, after = (rows.flatten() for rows in _successive(_split(anomalies, rate)[1]))
        return float(after @ after - _lag_coefficient(before, after) * (before @ after))

    rates = [rate for rate in LEVEL_RATES if rate * len(anomalies) > MEMORIES + 1]
    return min(rates, key=error) if len(rates) > 1 else LEVEL_RATES[0]


def _ridge_autoregression(before: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
    """Γ and its leave-one-out errors, shrunk to each score's own AR(1) as those errors advise."""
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
    energy = torch.linalg.vecdot(before, before, dim=0).clamp_min(1e-20)
    return (torch.linalg.vecdot(before, after, dim=0) / energy).clamp(-LARGEST_ROOT, LARGEST_ROOT)
