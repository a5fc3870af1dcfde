"""The joint law of the targets: samples, simultaneous bands and regional means."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import ndtr

from spadapt import sizes
from spadapt.data.distribution import (
    Bounds,
    Distribution,
    Multipliers,
    Normal,
    Sampled,
    check_level,
)
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction, predicted
from spadapt.mean.residuals import Residuals
from spadapt.model.process import GaussianPosterior, Process
from spadapt.model.totals import Brackets
from spadapt.response.quantities import Amount, Direction, Quantity
from spadapt.space.posterior import SIMULATED_STEPS, correlate, misjudgement

BAND_DRAWS = 5000
MEAN_DRAWS = 1000  # give a regional mean's standard deviation to about 2%
ENTRIES = 2**24  # bounds the memory of one batch of draws


class Joint:
    """Each target has `predict`'s distribution, and the processes tie them together."""

    def __init__(
        self,
        quantity: Quantity,
        processes: Sequence[Process],
        given: list[Residuals],
        targets: Panel,
        questions: list[tuple[GaussianPosterior, Residuals]],
        multipliers: Multipliers | None,
        brackets: Brackets | None,
    ) -> None:
        if targets.n_sites > sizes.JOINT_TARGETS:
            raise ValueError(
                f"joint uncertainty takes at most {sizes.JOINT_TARGETS} targets, not "
                f"{targets.n_sites}; use a coarser grid or one region at a time"
            )
        self._quantity, self._processes, self._given = quantity, processes, given
        self._targets, self._sites, self._multipliers = targets, questions[0][1].sites, multipliers
        self._errors = [gaussian.errors(self._sites) for gaussian, _ in questions[: len(processes)]]
        self._parts = [gaussian.at(cells) for gaussian, cells in questions]
        self._latent, self._held = quantity.normal(self._parts), brackets or np.asarray

    def sample(self, n_samples: int, random_state: int | None) -> np.ndarray:
        if not isinstance(n_samples, Integral) or n_samples < 1:
            raise ValueError(f"n_samples must be a whole number from 1, not {n_samples!r}")
        quantity, seeds = self._quantity, [random_state]
        if not quantity.keeps_normal:
            rng = np.random.default_rng(random_state)
            seeds = rng.integers(2**31, size=len(self._errors)).tolist()
        each = zip(self._errors, seeds, strict=True)
        draws = [errors.draw(n_samples, np.random.default_rng(seed)) for errors, seed in each]
        deviates = quantity.deviates(draws, self._parts)
        return self._held(quantity.readings(self._latent.mean + self._latent.std * deviates))

    def band(self, level: float) -> Bounds:
        """Bounds from the `level` quantile of the largest standardised error."""
        quantity, latent, conformal = self._quantity, self._latent, self._multipliers
        own = conformal if quantity.keeps_normal else None
        deviate = np.max([self._largest(k, level, own) for k in range(len(self._errors))], axis=0)
        if conformal is not own and conformal is not None:
            deviate = conformal(2 * ndtr(np.median(deviate[~np.isnan(latent.std)])) - 1)
        half_width = deviate * latent.std
        if isinstance(quantity, Direction):
            half_width = np.minimum(half_width, quantity.circle.period / 2 * (1 - 1e-9))
        lower, upper = map(quantity.readings, (latent.mean - half_width, latent.mean + half_width))
        return self._held(lower), self._held(upper)

    def regional_mean(self, weights: Any) -> Prediction:
        targets, shares = self._targets, _shares(weights, self._targets.n_sites)
        law = self._exact_mean(shares) if self._quantity.is_gaussian else self._drawn_mean(shares)
        # The heaviest target's place stands for the region: a mean of longitudes may lie elsewhere.
        place = targets.coords[[shares.argmax()]]
        region = Panel(None, place, times=targets.times, sites=["region"], lonlat=targets.lonlat)
        return predicted(law, region)

    def _largest(self, part: int, level: float, conformal: Multipliers | None) -> np.ndarray:
        """(T, M) standard deviations that hold all of a step's errors in one component."""
        given, multiplier = self._given[part], np.empty_like(self._latent.std)
        noise = np.random.default_rng(0).standard_normal((BAND_DRAWS, len(self._sites)))
        factors = misjudgement(self._processes[part].space, given.sites, self._sites)
        check_level(level)
        for steps, correlation in self._errors[part].correlations():
            errors = np.abs(correlate(noise, correlation))
            if conformal is None:
                errors = errors.reshape(-1, SIMULATED_STEPS, len(self._sites))
                errors /= factors(given.gaps[steps[0]].tobytes())
                multiplier[steps] = np.quantile(errors.max(-1), level)
            else:
                # The correlations give the level that each target needs; conformity its width.
                multiplier[steps] = conformal(2 * ndtr(np.quantile(errors.max(1), level)) - 1)
        return multiplier

    def _exact_mean(self, shares: np.ndarray) -> Normal:
        weighted, variance = self._latent.std * shares, np.empty(len(self._latent.std))
        for steps, correlation in self._errors[0].correlations():
            variance[steps] = (weighted[steps] @ correlation * weighted[steps]).sum(1)
        return Normal(self._latent.mean @ shares[:, None], np.sqrt(variance)[:, None])

    def _drawn_mean(self, shares: np.ndarray) -> Distribution:
        quantity = self._quantity

        def average(readings: np.ndarray) -> np.ndarray:
            if isinstance(quantity, Amount):
                return (readings @ shares[:, None]).clip(quantity.scale.lower, quantity.scale.upper)
            parts = quantity.circle.components(readings)
            return quantity.combined([part @ shares[:, None] for part in parts])

        batch = int(np.clip(ENTRIES // self._latent.mean.size, 1, MEAN_DRAWS))
        batches = range(-(-MEAN_DRAWS // batch))
        draws = np.concatenate([average(self.sample(batch, seed)) for seed in batches])
        if isinstance(quantity, Amount):
            return Sampled(average(quantity.distribution(self._latent).mean), draws.std(0), draws)
        mean = quantity.combined([part.mean(0) for part in quantity.circle.components(draws)])
        std = np.sqrt(np.mean(quantity.circle.difference(draws, mean) ** 2, axis=0))
        return quantity.distribution(Normal(mean, std))


def _shares(weights: Any, n_targets: int) -> np.ndarray:
    shares = np.ones(n_targets) if weights is None else np.asarray(weights, dtype=float)
    if shares.shape != (n_targets,):
        raise ValueError(f"weights has shape {shares.shape}, but there are {n_targets} targets")
    if not np.isfinite(shares).all() or shares.min() < 0 or shares.sum() == 0:
        raise ValueError("weights must be finite, none below zero, and not all zero")
    return shares / shares.sum()
