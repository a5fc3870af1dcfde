"""Readings that sit at a limit, as a censored normal regression on Gaussian predictions.

The Gaussian model sees every dry day as the same latent value, so it is too sure of the dry cells
and too flat over the wet ones. Let m and s be its mean and standard deviation, and o its mean when
it is shown only which readings are at a limit (indicator kriging). The latent value is then normal,
censored at the limits, with

    location = a · (m, 1, s, o, r(m), r(o)),      log spread = b · (m, 1, log s, o, r(m), r(o)),

where r is the square root of the distance from the limit, and all is in standard units.

A regression says nothing beyond the cells that it was fitted on. So s counts only up to the largest
that it saw, the spread is no wider than the readings allow, and the location plus one spread goes
no further than the readings or the Gaussian model do.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from spadapt.response.censored import fit_censored
from spadapt.response.limits import NO_LIMITS, Limits
from spadapt.response.scale import Scale

LEAST_SHARE = 0.02  # fewer readings at the limits hardly bend the Gaussian model
MOST_STRETCH = 1.25  # a total that needs more is ruled by one reading, and is left alone
MOST_APART = 0.1  # of the variance of being at a limit lies within the steps, as at dawn
SOFTENING = 0.05  # of a standard deviation: rounds off r, so that it has a slope at the limit


def sides(latent: np.ndarray, limits: Limits) -> np.ndarray:
    """1 at the lower limit, -1 at the upper one, and otherwise 0."""
    return (latent <= limits[0]).astype(np.int8) - (latent >= limits[1])


def has_point_mass(latent: np.ndarray, limits: Limits) -> bool:
    at_limit, count = np.count_nonzero(sides(latent, limits)), np.count_nonzero(~np.isnan(latent))
    return bool(LEAST_SHARE * count <= at_limit < count)


def is_shared(latent: np.ndarray, limits: Limits) -> bool:
    """Whether the sites of a (T, n) panel lie at a limit together, as sunshine does at night."""
    marks = np.ma.masked_array(sides(latent, limits), np.isnan(latent))
    return bool(marks.var(1).mean() < MOST_APART * marks.var())


@dataclass(frozen=True)
class Indicator:
    """Stands for each reading by its side, with the mean and spread of the latent values.

    The Gaussian model, fitted to those values, can then krige the indicator as it is. `extent`
    is the lowest and the highest of them.
    """

    limits: Limits
    level: float
    unit: float
    between: float
    step: float
    softening: float = SOFTENING
    extent: Limits = NO_LIMITS

    @classmethod
    def of(cls, latent: np.ndarray, limits: Limits) -> Self:
        latent = latent[~np.isnan(latent)]
        level, unit, side = float(latent.mean()), float(latent.std()) or 1.0, sides(latent, limits)
        step = unit / (float(side.std()) or 1.0)
        extent = float(latent.min()), float(latent.max())
        return cls(limits, level, unit, level + step * float(side.mean()), step, extent=extent)

    def __call__(self, latent: np.ndarray) -> np.ndarray:
        marks = self.between - self.step * sides(latent, self.limits)
        return np.where(np.isnan(latent), np.nan, marks)

    def terms(
        self, mean: np.ndarray, std: np.ndarray, occurrence: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The regressors of the location and of the log spread."""
        marks = self.between - self.step, self.between + self.step
        shared = [
            (occurrence - self.level) / self.unit,
            self._root(mean, self.limits),
            self._root(occurrence, marks),
        ]
        one, spread = np.ones_like(mean), np.maximum(std / self.unit, 1e-9)
        level = (mean - self.level) / self.unit
        return [level, one, spread, *shared], [level, one, np.log(spread), *shared]

    def _root(self, latent: np.ndarray, edges: Limits) -> np.ndarray:
        root = np.zeros_like(latent)
        for side, limit, edge in zip((1, -1), self.limits, edges, strict=True):
            if math.isfinite(limit):
                inside = side * (latent - edge) / self.unit
                root += side * np.sqrt((inside + np.hypot(inside, self.softening)) / 2)
        return root


@dataclass(frozen=True)
class PointMass:
    """The coefficients a and b, and the largest log spread and s in fitting, as caps."""

    indicator: Indicator
    location: np.ndarray
    log_spread: np.ndarray
    widest: float
    most_std: float = math.inf

    @classmethod
    def fit(
        cls,
        indicator: Indicator,
        latent: np.ndarray,
        mean: np.ndarray,
        std: np.ndarray,
        occurrence: np.ndarray,
    ) -> tuple[Self, float]:
        """From predictions of hidden readings; also gives the mean log-likelihood."""
        side, standard = (
            sides(latent, indicator.limits),
            (latent - indicator.level) / indicator.unit,
        )
        terms = [np.stack(each) for each in indicator.terms(mean, std, occurrence)]
        location, log_spread, likelihood = fit_censored(standard, side, *terms)
        likelihood -= math.log(indicator.unit) * float(np.mean(side == 0))
        # A reading at a limit suits any spread, but no deviation exceeds half the values' range.
        allowed = math.log1p(np.ptp(indicator.extent) / indicator.unit / 2)
        widest = min(allowed, float((log_spread @ terms[1]).max()))
        return cls(indicator, location, log_spread, widest, float(std.max())), likelihood

    def __call__(
        self, mean: np.ndarray, std: np.ndarray, occurrence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Location and spread of the latent normal, before it is censored."""
        indicator, seen = self.indicator, np.minimum(std, self.most_std)
        for_location, for_spread = indicator.terms(mean, seen, occurrence)
        standard = sum(map(np.multiply, self.location, for_location))
        log_spread = sum(map(np.multiply, self.log_spread, for_spread))
        log_spread += np.log(np.maximum(std / self.most_std, 1))
        location = np.asarray(indicator.level + indicator.unit * standard)
        spread = indicator.unit * np.exp(np.minimum(log_spread, self.widest))
        (lower, upper), (lowest, highest) = indicator.limits, indicator.extent
        if math.isinf(upper):
            location = np.minimum(location, np.maximum(highest, mean + std) - spread)
        if math.isinf(lower):
            location = np.maximum(location, np.minimum(lowest, mean - std) + spread)
        return location, spread

    def matched(self, scale: Scale, latent: np.ndarray, *predictions: np.ndarray) -> Self:
        """With the amounts stretched from the lower limit, so that these readings' total is met.

        The likelihood weighs drizzle and downpours alike, and leaves the total some per cent off.
        A stretch does not change the chance of a reading at the limit.
        """
        (lower, upper), indicator = self.indicator.limits, self.indicator
        if math.isinf(lower) or math.isfinite(upper):
            return self
        (location, spread), total = self(*predictions), scale.inverse(latent).sum()

        def surplus(k: float) -> float:
            return scale.moments(lower + k * (location - lower), k * spread)[0].sum() - total

        if not surplus(1 / MOST_STRETCH) < 0 < surplus(MOST_STRETCH):
            return self
        k = scipy.optimize.brentq(surplus, 1 / MOST_STRETCH, MOST_STRETCH, xtol=1e-4)
        shift = (1 - k) * (lower - indicator.level) / indicator.unit
        return replace(self.widened(k), location=k * self.location + shift * np.eye(6)[1])

    def widened(self, factor: float) -> Self:
        log_spread = self.log_spread + math.log(factor) * np.eye(6)[1]
        return replace(self, log_spread=log_spread, widest=self.widest + math.log(factor))
