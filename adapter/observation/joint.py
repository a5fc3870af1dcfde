"""Samples, bands and regional means of readings, from the joint law of the components."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from spadapt.data.panel import Panel
from spadapt.data.prediction import Bounds, Prediction
from spadapt.observation.model import Observed
from spadapt.prediction.joint import JointLaw
from spadapt.response.quantities import Amount, Direction

DRAWS = 1000  # give a regional mean's standard deviation to about 2%
ENTRIES = 2**24  # bounds the memory of one batch of draws


class JointReadings:
    """Each reading has `predict`'s distribution, and the Gaussian model ties them together."""

    def __init__(self, observed: Observed, panel: Panel, at: Panel | None) -> None:
        self._observed, self._quantity, self._at = observed, observed.quantity, at
        self._components, self._set_aside = observed.screened(panel, causal=False)
        self._laws = list(map(JointLaw, observed.models, self._components, observed.targets(at)))

    def sample(self, n_samples: int, random_state: int | None) -> np.ndarray:
        if self._quantity.keeps_normal:
            return self._quantity.readings(self._laws[0].sample(n_samples, random_state))
        return self._quantity.readings(self._latent_draws(n_samples, random_state))

    def band(self, level: float) -> Bounds:
        quantity = self._quantity
        bands = [law.band(level) for law in self._laws]
        if quantity.keeps_normal:
            return quantity.readings(bands[0][0]), quantity.readings(bands[0][1])
        each = zip(bands, self._parts[: len(bands)], strict=True)
        deviate = np.max([(upper - part.mean) / part.std for (_, upper), part in each], axis=0)
        normal = self._observed.normal(self._parts, self._at or self._components[0])
        half_width = deviate * normal.std
        if self._observed.calibration is not None:
            # The correlations give the level that each target needs; conformity its width.
            lower, upper = normal.interval(2 * ndtr(np.nanmedian(deviate)) - 1)
            half_width = (upper - lower) / 2
        if isinstance(quantity, Direction):
            half_width = np.minimum(half_width, quantity.circle.period / 2 * (1 - 1e-9))
        return quantity.readings(normal.mean - half_width), quantity.readings(
            normal.mean + half_width
        )

    def regional_mean(self, weights: Any) -> Prediction:
        region = replace(self._laws[0].regional_mean(weights), set_aside=self._set_aside)
        quantity = self._quantity
        if quantity.is_gaussian:
            return region
        n_targets = self._normal.mean.shape[1]
        shares = np.ones(n_targets) if weights is None else np.asarray(weights, dtype=float)
        shares = shares[:, None] / shares.sum()

        def average(readings: np.ndarray) -> np.ndarray:
            if isinstance(quantity, Amount):
                return (readings @ shares).clip(quantity.scale.lower, quantity.scale.upper)
            return quantity.combined(
                [part @ shares for part in quantity.circle.components(readings)]
            )

        batch = int(np.clip(ENTRIES // self._normal.mean.size, 1, DRAWS))
        draws = np.concatenate([average(self.sample(batch, k)) for k in range(-(-DRAWS // batch))])
        if isinstance(quantity, Amount):
            mean = average(quantity.prediction(self._normal).mean)
            return replace(region, mean=mean, std=draws.std(0), _bounds=None, _law=_Drawn(draws))
        mean = quantity.combined([part.mean(0) for part in quantity.circle.components(draws)])
        std = np.sqrt(np.mean(quantity.circle.difference(draws, mean) ** 2, axis=0))
        return quantity.prediction(replace(region, mean=mean, std=std, _bounds=None))

    @cached_property
    def _parts(self) -> list[Prediction]:
        return self._observed.parts(self._components, self._at, False)

    @cached_property
    def _normal(self) -> Prediction:
        return self._quantity.normal(self._parts)

    def _latent_draws(self, n_samples: int, random_state: int | None) -> np.ndarray:
        seeds = np.random.default_rng(random_state).integers(2**31, size=len(self._laws)).tolist()
        draws = [law.sample(n_samples, seed) for law, seed in zip(self._laws, seeds, strict=True)]
        return self._normal.mean + self._normal.std * self._quantity.deviates(draws, self._parts)


@dataclass(frozen=True)
class _Drawn:
    """The distribution of some draws (n, T, 1)."""

    draws: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        return np.quantile(self.draws, level, axis=0)

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.draws[0]), np.nan, (self.draws > threshold).mean(0))
