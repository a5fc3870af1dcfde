"""The two kinds of quantity, each as a passage to Gaussian components and back.

Both reduce the components' predictions to one latent normal for each cell. Quantiles, samples and
bands are then values of that normal, mapped to readings, and so agree with each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from spadapt.data.distribution import Distribution, Normal, Transformed
from spadapt.data.panel import Panel, blanked
from spadapt.response.detection_limits import Marginal, censored_cells, stand_ins
from spadapt.response.directions import Circle, WrappedNormal
from spadapt.response.point_mass import PointMass, sides
from spadapt.response.scale import Scale


@dataclass(frozen=True)
class Amount:
    """A quantity on a line, perhaps skewed or limited. It has one component.

    Attributes:
        has_baseline: Whether training had one. If not, a baseline of 0 must stay 0.
        marginal: Of the latent values, if training had readings below a detection limit.
        zero_is_missing: Whether a reading of 0 is a dropout.
    """

    scale: Scale
    has_baseline: bool = False
    point_mass: PointMass | None = None
    marginal: Marginal | None = None
    zero_is_missing: bool = False

    @property
    def is_gaussian(self) -> bool:
        return self.scale.is_identity

    @property
    def keeps_normal(self) -> bool:
        """Whether the latent normal is the Gaussian model's own prediction."""
        return self.point_mass is None

    def components(self, panel: Panel) -> list[Panel]:
        """Censored cells get a stand-in, and they alone keep a limit in `below`."""
        latent = self._transformed(blanked(panel, self.dropouts(panel)))
        if panel.below is None or panel.values is None:
            return [latent]
        cells, values = censored_cells(panel), latent.values.copy()
        values[cells] = stand_ins(panel.below[cells], self.scale, self.marginal)[0]
        return [latent.replace(values=values, below=np.where(cells, panel.below, np.nan))]

    def dropouts(self, panel: Panel) -> np.ndarray | None:
        return panel.values == 0 if self.zero_is_missing and panel.values is not None else None

    def normal(self, parts: Sequence[Normal]) -> Normal:
        """With a point mass, the prediction of its indicator follows that of the component."""
        if self.point_mass is None:
            return parts[0]
        amount, occurrence = parts
        return Normal(*self.point_mass(amount.mean, amount.std, occurrence.mean))

    def distribution(self, normal: Normal) -> Distribution:
        if self.is_gaussian:
            return normal
        mean, std = self.scale.moments(normal.mean, normal.std)
        return Transformed(mean, std, normal, self.scale.inverse, self._latent_threshold)

    def readings(self, latent: np.ndarray) -> np.ndarray:
        return self.scale.inverse(latent)

    def combined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return self.readings(parts[0])

    def deviates(self, draws: Sequence[np.ndarray], parts: Sequence[Normal]) -> np.ndarray:
        """Standard normal draws for the latent normal, from those for the components."""
        return draws[0]

    def errors(self, readings: np.ndarray, normal: Normal) -> np.ndarray:
        """Randomised quantile residuals: a reading at a limit draws its error from beyond it.

        Without that, the many dry days that any interval holds would shrink it to nothing.
        """
        errors = (self.scale.forward(readings) - normal.mean) / normal.std
        side = sides(readings, self.scale.limits)
        share = 1 - np.random.default_rng(0).random(errors.shape)
        beyond = side * ndtri(np.clip(share * ndtr(side * errors), 1e-300, 1 - 1e-16))
        return np.where(side == 0, errors, beyond)

    def _transformed(self, panel: Panel) -> Panel:
        if self.is_gaussian:
            return panel
        forward = self.scale.forward
        values = None if panel.values is None else forward(panel.values)
        if self.has_baseline:
            return _with_cells(panel, values, forward(panel.baseline))
        given = panel.has_baseline and panel.baseline.any()
        baseline = forward(panel.baseline) - forward(np.zeros(1)) if given else panel.baseline
        return _with_cells(panel, values, baseline)

    def _latent_threshold(self, threshold: np.ndarray) -> np.ndarray:
        latent = np.where(threshold < self.scale.lower, -np.inf, self.scale.forward(threshold))
        return np.where(threshold >= self.scale.upper, np.inf, latent)


@dataclass(frozen=True)
class Direction:
    """A quantity on a circle. Its components are those of a unit vector."""

    circle: Circle
    has_baseline: bool = False

    @property
    def scale(self) -> Scale:
        """That of each component."""
        return Scale()

    @property
    def is_gaussian(self) -> bool:
        return False

    @property
    def keeps_normal(self) -> bool:
        return False

    def components(self, panel: Panel) -> list[Panel]:
        resolve = self.circle.components
        values = (None, None) if panel.values is None else resolve(panel.values)
        # No baseline is the zero vector; a baseline of 0 would point north.
        given = self.has_baseline and panel.has_baseline
        baselines = resolve(panel.baseline) if given else (0 * panel.baseline,) * 2
        return [_with_cells(panel, *cells) for cells in zip(values, baselines, strict=True)]

    def dropouts(self, panel: Panel) -> None:
        """0 is north."""

    def normal(self, parts: Sequence[Normal]) -> Normal:
        along, across = parts
        mean = self.circle.direction(along.mean, across.mean)
        return Normal(mean, self.circle.spread(along, across))

    def distribution(self, normal: Normal) -> Distribution:
        return WrappedNormal(normal.mean, normal.std, self.circle, normal)

    def readings(self, latent: np.ndarray) -> np.ndarray:
        return self.circle.wrap(latent)

    def combined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return self.circle.direction(*parts)

    def deviates(self, draws: Sequence[np.ndarray], parts: Sequence[Normal]) -> np.ndarray:
        """The part of each drawn error that lies at right angles to the mean vector."""
        along, across = parts
        angle = np.arctan2(across.mean, along.mean)
        cos, sin = np.cos(angle), np.sin(angle)
        sideways = cos * across.std * draws[1] - sin * along.std * draws[0]
        return sideways / np.hypot(cos * across.std, sin * along.std)

    def errors(self, readings: np.ndarray, normal: Normal) -> np.ndarray:
        return self.circle.difference(readings, normal.mean) / normal.std


Quantity = Amount | Direction


def _with_cells(panel: Panel, values: np.ndarray | None, baseline: np.ndarray) -> Panel:
    changed = panel.replace(values=values, baseline=baseline)
    changed.has_baseline = panel.has_baseline
    return changed
