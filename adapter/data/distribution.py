"""The predictive distribution of a table of cells: a normal, or what a map makes of one."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

Bounds = tuple[np.ndarray, np.ndarray]
# From a level to the standard deviations on each side of the mean, for each target.
Multipliers = Callable[[float], np.ndarray]

# Normal deviates at which conformal bounds are read to invert them. Beyond the last, too few
# calibration readings are left to say anything, and the tail is taken as normal.
DEVIATES = np.linspace(0, 3.5, 36)[1:]


class Distribution:
    """All arrays are (T, M)."""

    mean: np.ndarray
    std: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        raise NotImplementedError

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def interval(self, level: float) -> Bounds:
        return self.quantile((1 - level) / 2), self.quantile(1 - (1 - level) / 2)


@dataclass(frozen=True)
class Normal(Distribution):
    """With `multipliers`, it is symmetric about the mean but has conformal tails."""

    mean: np.ndarray
    std: np.ndarray
    multipliers: Multipliers | None = None

    def interval(self, level: float) -> Bounds:
        half_width = (self.multipliers or normal_quantile)(level) * self.std
        return self.mean - half_width, self.mean + half_width

    def quantile(self, level: float) -> np.ndarray:
        if self.multipliers is None or level == 0.5:
            return self.mean + float(ndtri(level)) * self.std
        return self.interval(abs(2 * level - 1))[int(level > 0.5)]

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            deviate = (self.mean - threshold) / self.std
            if self.multipliers is not None:
                deviate = np.sign(deviate) * _as_normal(np.abs(deviate), self.multipliers)
        return np.where(self.std == 0, self.mean > threshold, ndtr(deviate))


@dataclass(frozen=True)
class Transformed(Distribution):
    """Of readings that are an increasing function of a `latent` normal."""

    mean: np.ndarray
    std: np.ndarray
    latent: Normal
    to_readings: Callable[[np.ndarray], np.ndarray]
    to_latent: Callable[[np.ndarray], np.ndarray]

    def quantile(self, level: float) -> np.ndarray:
        return self.to_readings(self.latent.quantile(level))

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        return self.latent.exceedance(self.to_latent(threshold))


@dataclass(frozen=True)
class Sampled(Distribution):
    """Known through some draws (n, T, M)."""

    mean: np.ndarray
    std: np.ndarray
    draws: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        return np.quantile(self.draws, level, axis=0)

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(self.draws[0]), np.nan, (self.draws > threshold).mean(0))


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level


def normal_quantile(level: float) -> float:
    """Half the width of the central standard normal interval that holds `level`."""
    return float(ndtri((1 + check_level(level)) / 2))


def _as_normal(distance: np.ndarray, multipliers: Multipliers) -> np.ndarray:
    """Widen the interval until it reaches so many standard deviations, and see what that took."""
    deviate, reached, last = np.zeros(distance.shape), np.zeros(1), 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of levels that the caller did not ask for
        for following in DEVIATES:
            width = multipliers(2 * ndtr(following) - 1)
            if np.isinf(width).any():
                break
            share = np.nan_to_num((distance - reached) / (width - reached)).clip(0, 1)
            deviate += (following - last) * share
            last, reached = following, width
    return np.where(distance <= reached, deviate, distance * last / reached if last else distance)
