"""The paper's forecast: a stable autoregression of the scores.

The scores of the departure from a moving level follow a VAR(1), shrunk toward each score's own
AR(1); what the basis leaves follows one AR(1). The variance sums the responses to each future
shock, scaled by the one-step errors of the latest steps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spadapt.data.distribution import Normal
from spadapt.data.fading import faded_sums
from spadapt.data.sites import Sites
from spadapt.mean.residuals import Residuals
from spadapt.space.model import Covariance, complete
from spadapt.space.neighbourhoods import Neighbourhoods

LEAST_STEPS = 4
LARGEST_ROOT = 0.999
RIDGES = tuple(10.0 ** (power / 2) for power in range(-10, 5))  # times the top score's energy
LEVEL_RATES = (0.1, 0.05, 0.02, 0.01)
MEMORIES = 5  # a level of rate w has forgotten its start after this many times 1 / w steps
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
        memories: See `MEMORIES`.
        fading: In a forecast, the level returns to the training mean at this share of its rate.
        recent_steps, prior_steps: The errors of so many steps scale the variance, and the training
            period's count as so many more.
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
    memories: float = MEMORIES
    fading: float = 0.1
    recent_steps: int = 30
    prior_steps: float = PRIOR_STEPS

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
        return round(self.memories / self.level_rate)

    def means(self, history: Tensor, basis: Tensor, n_steps: int) -> Tensor:
        """(n_steps, N) expected field after a history whose last step has readings."""
        level, departures = _split(history - self.mean, self.level_rate)
        departure, means = departures[-1], []
        for _ in range(n_steps):
            departure = self._advance(departure, basis)
            means.append(self.mean + level + departure)
            level = self._moved(level, departure)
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
            level, departure = self._moved(level, departure), departure @ transition
        return torch.stack(added).cumsum(0)

    def volatility(self, history: Tensor, missing: Tensor, basis: Tensor) -> float:
        """The recent one-step squared errors, as a multiple of the training period's."""
        recent = slice(-self.recent_steps - 1, None)
        departures = _split(history - self.mean, self.level_rate)[1][recent]
        errors = departures[1:] - self._advance(departures[:-1], basis)
        missing, readings = missing[recent][1:], history[recent][1:]
        squares = (errors.square() / self.variances(basis, 1)).masked_fill(missing, torch.nan)
        # A history often ends in the training period, whose errors flatter the fit.
        step_means = readings.masked_fill(missing, torch.nan).nanmean(1, keepdim=True)
        trained_on = ((step_means - self.step_means).abs() < 1e-7).any(1)
        of_step = squares.nanmean(1) * torch.where(trained_on, self.optimism, 1.0)
        prior = self.prior_steps
        return float((prior + of_step.nansum()) / (prior + (~of_step.isnan()).sum()))

    def _advance(self, departures: Tensor, basis: Tensor) -> Tensor:
        scores = departures @ basis
        leftover = departures - scores @ basis.T
        return scores @ self.transition @ basis.T + self.leftover_persistence * leftover

    def _moved(self, level: Tensor, departure: Tensor) -> Tensor:
        """The level one step further into a forecast. Its fading keeps the variance bounded."""
        return (level * (1 - self.fading * self.level_rate)).add_(departure, alpha=self.level_rate)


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


def forecast_from_scores(
    dynamics: ScoreAutoregression | None,
    model: Covariance,
    history: Residuals,
    future: Residuals,
    leads: np.ndarray,
) -> Normal:
    """The rows of `future` lie `leads` steps after a history that has some readings."""
    if dynamics is None:
        raise ValueError(
            f"forecasting needs an adapter fitted on at least {LEAST_STEPS} successive steps"
        )
    anchors, sources, targets, residuals = model.sites, history.sites, future.sites, history.tensor
    empty = residuals.isnan().all(1)
    # Empty steps at the end of the history lengthen the horizon.
    end = int((~empty).nonzero()[-1]) + 1
    horizons = torch.as_tensor(leads + len(residuals) - end, device=residuals.device)
    window = slice(max(0, end - dynamics.memory), end)
    recent = history.during(window)
    field = complete(model, recent).masked_fill_(empty[window, None], torch.nan)
    missing = recent.on(anchors).tensor.isnan()

    basis, longest = model.basis_at(anchors), int(horizons.max())
    mean = dynamics.means(field, basis, longest)[horizons - 1]
    variance = dynamics.variances(basis, longest)[horizons - 1]
    variance *= dynamics.volatility(field, missing, basis)
    if missing[-1].any():
        # A gap in the last step was filled in, and the error of that lingers.
        _, gap_variance = model.predict(sources, recent.tensor[-1:], anchors[missing[-1]])
        lingering = gap_variance * dynamics.persistence ** (2 * horizons[:, None])
        variance[:, missing[-1]] = torch.maximum(variance[:, missing[-1]] + lingering, gap_variance)

    known, position = anchors.find(targets)
    at_mean, at_variance = mean.new_empty(2, len(mean), len(targets))
    at_mean[:, known], at_variance[:, known] = mean[:, position], variance[:, position]
    if not known.all():
        new = targets[~known]
        at_mean[:, ~known], _ = model.predict(anchors, mean, new)
        latest = field[~field[:, 0].isnan()][-dynamics.recent_steps // 3 :]
        at_variance[:, ~known] = _variance_at_new_sites(model, latest, variance, new)
    return future.normal(at_mean.cpu().numpy(), at_variance.cpu().numpy())


def _variance_at_new_sites(
    model: Covariance, recent: Tensor, variance: Tensor, new: Sites
) -> Tensor:
    """The kriging error, plus the forecast error of the part that kriging carries over.

    The kriging error is that of recent steps: a forecast is smoother than the field will be.
    """
    anchors = model.sites
    kriging = model.predict(anchors, recent, new)[1].mean(0)
    _, prior = model.predict(anchors, torch.full_like(recent[:1], torch.nan), new)
    nearest = Neighbourhoods(anchors.points).nearest(new.points)
    return kriging + (1 - kriging / prior).clamp_min(0.0) * variance[:, nearest]
