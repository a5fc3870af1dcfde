"""Directions, as the two components of a unit vector, and their wrapped normal distribution.

See Mardia and Jupp (2000), "Directional Statistics".
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from spadapt.data.distribution import Distribution, Normal
from spadapt.data.geometry import Geometry
from spadapt.data.neighbours import cells_at, nearest_others
from spadapt.data.panel import Panel

WIDEST = 4.0  # radians: a wrapped normal with more spread is uniform to a thousandth
WRAPS = 2 * math.pi * np.arange(-3, 4)  # enough for that spread


@dataclass(frozen=True)
class Circle:
    """Readings in [start, start + period), resolved along and across the prevailing direction.

    Axes that turn with the readings make predictions independent of where north is.
    """

    period: float
    start: float
    prevailing: float
    widest: float = WIDEST

    @classmethod
    def of(cls, values: np.ndarray, period: float) -> Self:
        readings = values[~np.isnan(values)]
        signed = -period / 2 <= readings.min() < 0 and readings.max() <= period / 2
        resultant = np.exp(2j * math.pi / period * readings).mean()
        prevailing = float(np.angle(resultant)) * period / (2 * math.pi)
        return cls(period, -period / 2 if signed else 0.0, prevailing)

    @property
    def radian(self) -> float:
        return self.period / (2 * math.pi)

    def components(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angle = (readings - self.prevailing) / self.radian
        return np.cos(angle), np.sin(angle)

    def direction(self, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        return self.wrap(self.prevailing + self.radian * np.arctan2(across, along))

    def wrap(self, readings: np.ndarray) -> np.ndarray:
        # Twice, since the remainder of a tiny negative number rounds to the period itself.
        return (readings - self.start) % self.period % self.period + self.start

    def difference(self, readings: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The shorter way round, with its sign."""
        return (readings - reference + self.period / 2) % self.period - self.period / 2

    def spread(self, along: Normal, across: Normal) -> np.ndarray:
        """σ of the wrapped normal whose unit vector has this mean length R and total variance V.

        For a wrapped normal R² = exp(−σ²) and V = 1 − R², so σ² = log(1 + V / R²).
        """
        squared_length = np.maximum(along.mean**2 + across.mean**2, 1e-300)
        variance = np.log1p((along.std**2 + across.std**2) / squared_length)
        return self.radian * np.minimum(np.sqrt(variance), self.widest)


@dataclass(frozen=True)
class WrappedNormal(Distribution):
    """A distribution on the line, wound round the circle and cut open opposite its mean."""

    mean: np.ndarray
    std: np.ndarray
    circle: Circle
    unwound: Normal

    def quantile(self, level: float) -> np.ndarray:
        """Wrapping moves the mass beyond the cut inward, which draws each quantile in."""
        mean, radian = self.unwound.mean, self.circle.radian
        if level == 0.5:
            return mean
        outer = max(level, 1 - level)
        spread = (self.unwound.quantile(outer) - mean) / (radian * ndtri(outer))
        widest = self.circle.widest
        spread, spreads = np.minimum(spread, widest), np.linspace(0, widest, 201)[1:]
        half_arc = spread * np.interp(spread, spreads, _half_arcs(2 * outer - 1, spreads) / spreads)
        half_arc = np.minimum(half_arc, math.pi * (1 - 1e-9))  # bounds that met would hold nothing
        return self.circle.wrap(mean + math.copysign(radian, level - 0.5) * half_arc)

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        """The chance of a reading between `threshold` and the end of the period."""
        start, period = self.circle.start, self.circle.period
        threshold = np.clip(threshold, start, start + period)
        above = self.unwound.exceedance
        wraps = self.circle.radian * WRAPS
        chance = sum(above(threshold + wrap) - above(start + period + wrap) for wrap in wraps)
        return np.clip(chance, 0, 1)


def looks_like_degrees(panel: Panel) -> bool:
    """Whether neighbours are more often nearly 360 apart than about 180, as across north."""
    least, most = np.nanmin(panel.values), np.nanmax(panel.values)
    if not (least >= -180 and most <= 360 and 300 < most - least <= 360):
        return False
    reporting = np.flatnonzero(~np.isnan(panel.values).all(0))
    sites = reporting[:: max(1, len(reporting) // 500)]
    points = Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
    rows = np.arange(0, panel.n_steps, max(1, panel.n_steps // 500))[:, None, None]
    near = cells_at(panel.values, rows, nearest_others(points, sites, reporting, 3))
    apart = np.abs(near - panel.values[rows, sites[:, None]])
    across, opposite = np.sum(apart > 270), np.sum(np.abs(apart - 180) < 45)
    # Unrelated directions are across north a quarter as often as opposite; amounts, less still.
    return bool(across >= 10 and across > opposite)


def _half_arcs(level: float, spreads: np.ndarray) -> np.ndarray:
    """Half the arc that holds `level` of a wrapped normal of each spread, by bisection."""
    low, high = np.zeros_like(spreads), np.full_like(spreads, math.pi)
    for _ in range(40):
        arc, wraps = (low + high) / 2, WRAPS[:, None]
        short = (ndtr((wraps + arc) / spreads) - ndtr((wraps - arc) / spreads)).sum(0) < level
        low, high = np.where(short, arc, low), np.where(short, high, arc)
    return high
