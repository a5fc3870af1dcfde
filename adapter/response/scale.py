"""The Box–Cox transform between readings and the latent scale of the Gaussian model.

See Box and Cox (1964), "An analysis of transformations", J. R. Stat. Soc. B 26.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy.special import boxcox, inv_boxcox, ndtr

FOOT_SHARE = 0.01  # of the readings lie where the curve gives way to a line
DUST = 1e-6  # of the median: a 0 with a rounding error, whose logarithm would dwarf all others
HEADROOM = 4.0  # times the highest ordinary reading: only extrapolation meets the upper line
# With no limit to start from, the curve starts this share of the way from the foot to the median
# below the foot. It depends on the readings alone, so that a shift of units changes nothing.
ORIGIN_MARGIN = 0.2
REACH = 6.0  # standard deviations, beyond which a normal has no mass that matters
CLEAR = 4.0  # standard deviations from a corner, where it moves a mean by 10⁻⁵ of one
CHUNK = 2**11  # cells at a time, so that the nodes of a quadrature stay in the cache
_SMOOTH, _CUT = hermegauss(5), leggauss(24)


@dataclass(frozen=True)
class Scale:
    """z = unit · (u^power − 1) / power for the distance u = (y − origin) / unit of a reading y.

    A power of 0 is the logarithm, and of 1 leaves readings as they are. Outside `foot` ≤ u ≤ `top`
    the curve goes on along its tangent, so it sets no limit of its own and no mean is infinite.
    `unit` is the median distance from the origin: there the latent scale has the user's units. It
    is negative for a quantity that trails off downward from an upper limit.

    Latent values beyond `lower` or `upper` stand for a reading at that limit.
    """

    lower: float = -math.inf
    upper: float = math.inf
    power: float = 1.0
    origin: float = 0.0
    unit: float = 1.0
    foot: float = 0.0
    top: float = math.inf

    @classmethod
    def of(
        cls, readings: np.ndarray, limits: tuple[float, float], power: float, origin: float | None
    ) -> Self:
        """The curve of some power for these readings, from a limit or from just below them."""
        if origin is None:
            low, median = np.quantile(readings, [FOOT_SHARE, 0.5])
            origin = float(low - ORIGIN_MARGIN * (median - low))
        side = -1.0 if origin == limits[1] else 1.0
        distances = side * (readings - origin)
        distances = distances[distances > 0]
        if power == 1 or distances.size == 0:
            return cls(*limits)
        distances = distances[distances > DUST * np.median(distances)]
        foot, unit, high = np.quantile(distances, [FOOT_SHARE, 0.5, 0.999]).tolist()
        return cls(*limits, power, origin, side * unit, foot / unit, HEADROOM * high / unit)

    @property
    def is_identity(self) -> bool:
        return self.power == 1 and math.isinf(self.lower) and math.isinf(self.upper)

    @property
    def limits(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def latent_limits(self) -> tuple[float, float]:
        lower, upper = self.forward(np.array([self.lower, self.upper]))
        return float(lower), float(upper)

    def forward(self, readings: np.ndarray) -> np.ndarray:
        readings = np.clip(readings, self.lower, self.upper)
        if self.power == 1:
            return readings
        distance = (readings - self.origin) / self.unit
        bent = np.clip(distance, self.foot, self.top)
        slopes = self.foot ** (self.power - 1), self.top ** (self.power - 1)
        straight = (distance - bent) * np.where(distance < self.foot, *slopes)
        return self.unit * (boxcox(bent, self.power) + straight)

    def inverse(self, latent: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return np.clip(latent, self.lower, self.upper)
        height = latent / self.unit
        bent = np.clip(height, *boxcox([self.foot, self.top], self.power))
        distance = inv_boxcox(bent, self.power)
        # The slope of the inverse, u^(1 − power), without a second power.
        distance *= 1 + (height - bent) / (1 + self.power * bent)
        return np.clip(self.origin + self.unit * distance, self.lower, self.upper)

    def log_slope(self, readings: np.ndarray) -> np.ndarray:
        """The log Jacobian dz/dy, which makes likelihoods on two scales comparable."""
        if self.power == 1:
            return np.zeros_like(readings)
        distance = np.clip((readings - self.origin) / self.unit, self.foot, self.top)
        return (self.power - 1) * np.log(distance)

    def moments(self, centre: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation of a reading whose latent value is normal."""
        flat_centre, flat_spread = centre.ravel(), spread.ravel()
        mean, std = np.empty((2, centre.size))
        for start in range(0, centre.size, CHUNK):
            part = slice(start, start + CHUNK)
            mean[part], std[part] = self._moments(flat_centre[part], flat_spread[part])
        # Far beyond a limit the quadrature finds no spread at all, and callers divide by it.
        std = np.maximum(std, 1e-9 * flat_spread)
        return mean.clip(self.lower, self.upper).reshape(centre.shape), std.reshape(centre.shape)

    def _moments(self, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """Few nodes do where the curve is smooth over the whole normal, as it mostly is."""
        corners = list(self.latent_limits)
        if self.power != 1:
            corners += list(self.unit * boxcox([self.foot, self.top], self.power))
        clearance = np.abs(centre - np.array(corners)[:, None]).min(0)
        smooth = clearance > CLEAR * spread
        found = np.empty((2, len(centre)))
        nodes, weights = _SMOOTH
        readings = self.inverse(centre[smooth, None] + spread[smooth, None] * nodes)
        found[:, smooth] = _mean_and_std(readings, weights / weights.sum())
        found[:, ~smooth] = self._cut_moments(centre[~smooth, None], spread[~smooth, None])
        return found

    def _cut_moments(self, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """The mass at each limit, and Gauss-Legendre quadrature between them."""
        spread = np.maximum(spread, np.finfo(float).tiny ** 0.5)
        low, high = (np.clip((end - centre) / spread, -REACH, REACH) for end in self.latent_limits)
        nodes = (high + low) / 2 + (high - low) / 2 * _CUT[0]
        weights = _CUT[1] * np.exp(-(nodes**2) / 2)
        weights *= (ndtr(high) - ndtr(low)) / weights.sum(1, keepdims=True)
        nodes, weights = np.hstack([low, nodes, high]), np.hstack([ndtr(low), weights, ndtr(-high)])
        return _mean_and_std(self.inverse(centre + spread * nodes), weights)


def _mean_and_std(readings: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean = (readings * weights).sum(1)
    return np.stack([mean, np.sqrt(((readings - mean[:, None]) ** 2 * weights).sum(1))])
