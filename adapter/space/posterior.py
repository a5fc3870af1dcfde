"""The posterior of steps that stand alone: kriging, under either covariance model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from spadapt.data.distribution import Normal
from spadapt.data.sites import Sites
from spadapt.mean.residuals import Residuals
from spadapt.space.model import Covariance, Tile
from spadapt.space.neighbourhoods import Neighbourhoods

# Some rows of a prediction, and the (M, M) correlation of the targets in each of them.
Correlations = Iterator[tuple[np.ndarray, np.ndarray]]
SIMULATED_STEPS = 200
SIMULATED_SOURCES = 500


@dataclass(frozen=True)
class StepPosterior:
    """See `Process.condition` for `reports` and `empty`."""

    causal: ClassVar[None] = None  # no other step counts, earlier or later
    space: Covariance
    given: Residuals
    reports: np.ndarray
    empty: np.ndarray

    def at(self, targets: Residuals, tiles: Iterable[Tile] | None = None) -> Normal:
        sources = self.given.sites
        if tiles is None:
            tiles = self.space.tiles(sources[torch.from_numpy(self.reports)], targets.sites)
        empty = torch.from_numpy(self.empty).to(sources.device)
        moments = self.space.predict(sources, self.given.tensor, targets.sites, (tiles, empty))
        mean, variance = (each.cpu().numpy() for each in moments)
        if targets.discount is not None:  # its weight was for use beside readings
            mean[self.empty] += targets.discount[self.empty]
        return targets.normal(mean, variance)

    def errors(self, targets: Sites) -> "StepErrors":
        return StepErrors(self.space, self.given, targets)


@dataclass(frozen=True)
class StepErrors:
    """How the errors at some targets go together."""

    space: Covariance
    given: Residuals
    targets: Sites

    def correlations(self) -> Correlations:
        patterns, pattern_of = self.given.tensor.isnan().unique(dim=0, return_inverse=True)
        for number, gaps in enumerate(patterns):
            joint = self.space.conditional_covariance(self.given.sites[~gaps], self.targets)
            rows = (pattern_of == number).nonzero()[:, 0]
            yield rows.cpu().numpy(), as_correlation(joint.cpu().numpy())

    def draw(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """(n_samples, T, M) standardised errors."""
        draws = rng.standard_normal((n_samples, len(self.given), len(self.targets)))
        for rows, correlation in self.correlations():
            draws[:, rows] = correlate(draws[:, rows], correlation)
        return draws


def correlate(noise: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    # The jitter covers rounding when targets all but coincide.
    return noise @ np.linalg.cholesky(covariance + np.diag(1e-7 * covariance.diagonal())).T


def as_correlation(covariance: np.ndarray) -> np.ndarray:
    # A variance this small is all rounding, and so are the covariances beside it.
    std = np.sqrt(np.where(covariance.diagonal() > 1e-14, covariance.diagonal(), np.inf))
    correlation = covariance / np.outer(std, std)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def misjudgement(
    model: Covariance, sources: Sites, targets: Sites
) -> Callable[[bytes], np.ndarray]:
    """From the bytes of a step's mask of gaps to (SIMULATED_STEPS, M) factors on each std.

    The default model scales its variances by a step's own readings. One interval hardly feels the
    noise in that, but the largest of many errors seeks out the scale that came out low.
    """
    simulated = cache(lambda: _simulated(model, sources, targets))

    @lru_cache(1)
    def factors(gaps: bytes) -> np.ndarray:
        near, readings = simulated()
        seen = torch.from_numpy(~np.frombuffer(gaps, bool)).to(near.device)[near]
        _, variance = model.predict(sources[near[seen]], readings[:, seen], targets)
        # `predict` already allows for the average effect, so the errors keep a mean square of 1.
        return (variance * variance.reciprocal().mean(0)).sqrt().cpu().numpy()

    return factors


def _simulated(model: Covariance, sources: Sites, targets: Sites) -> tuple[Tensor, Tensor]:
    """Positions of the sources nearest the targets, and steps drawn there from the model."""
    points = sources.points
    nearest = Neighbourhoods(targets.points).nearest(points)
    distance = (points - targets.points[nearest]).norm(dim=1)
    near = distance.argsort(stable=True)[:SIMULATED_SOURCES]
    near = near[sources.ids[near].argsort()]
    # One reading is given, because with none the model sets the site biases aside.
    sites = sources[near]
    mean, _ = model.predict(sites[:1], points.new_zeros(1, 1), sites)
    noise = np.random.default_rng(1).standard_normal((SIMULATED_STEPS, len(near)))
    covariance = model.conditional_covariance(sites[:1], sites)
    return near, mean + mean.new_tensor(correlate(noise, covariance.cpu().numpy()))
