"""How the errors of a prediction go together, among the targets and from step to step."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.prediction.space_time import Request, SpaceTimeModel
from spadapt.space.kriging import Kriging
from spadapt.space.model import ResidualModel
from spadapt.time.recursions import draw_gaps

FRAME_BUDGET = 600  # about how many sources of a large network are followed in time

# Some rows of the prediction, and the (M, M) correlation of the targets in each of them.
Correlations = Iterator[tuple[np.ndarray, np.ndarray]]


class StepErrors:
    """Of steps that stand alone, with `missing` (T, n) gaps at the sources."""

    def __init__(
        self, model: ResidualModel, sources: Sites, missing: Tensor, targets: Sites
    ) -> None:
        self._model, self._sources, self._missing, self._targets = model, sources, missing, targets

    def correlations(self) -> Correlations:
        patterns, pattern_of = self._missing.unique(dim=0, return_inverse=True)
        for number, gaps in enumerate(patterns):
            joint = self._model.conditional_covariance(self._sources[~gaps], self._targets)
            rows = (pattern_of == number).nonzero()[:, 0]
            yield rows.cpu().numpy(), _correlation(joint.cpu().numpy())

    def draw(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """(n_samples, T, M) standardised errors."""
        draws = rng.standard_normal((n_samples, len(self._missing), len(self._targets)))
        for rows, correlation in self.correlations():
            draws[:, rows] = correlate(draws[:, rows], correlation)
        return draws


class SpaceTimeErrors:
    """A gap's error is the smoother's. Any other target's is a kriging error, plus, at a site that
    is no source, what the kriging weights pass on from the gaps.
    """

    def __init__(self, model: SpaceTimeModel, request: Request) -> None:
        frame, targets = model.frame_around(request, FRAME_BUDGET), request.targets
        self._posterior, self._steps = model.posterior(request, frame, True), request.steps
        inside, position = (each.cpu().numpy() for each in frame.sites.find(targets))
        nothing = torch.zeros_like(frame.sites.points[:, :1].T)
        kriging = Kriging(frame.patch, frame.sites, nothing, frame.model.scaling)
        self._weights = kriging.weights(targets).cpu().numpy() * ~inside
        self._weights[position, inside] = 1.0
        self._inside, self._gaps = inside, self._posterior.gaps
        self._kriged = ~(self._gaps @ (self._weights * inside)).astype(bool)
        self._kriging = frame.model.conditional_covariance(frame.sites, targets).cpu().numpy()

    def correlations(self) -> Correlations:
        covariances = self._posterior.moments.covariances
        complete = ~self._gaps[self._steps].any(1)
        if complete.any():
            yield np.flatnonzero(complete), _correlation(self._kriging)
        for row in np.flatnonzero(~complete):
            step = self._steps[row]
            passed, kriged = self._weights[self._gaps[step]], self._kriged[step]
            joint = passed.T @ covariances[step] @ passed + self._kriging * np.outer(kriged, kriged)
            yield np.array([row]), _correlation(joint)

    def draw(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """(n_samples, T, M) standardised errors."""
        moments = self._posterior.moments
        draws = self._kriging_errors(n_samples, rng) * self._kriged[self._steps]
        variance = self._kriging.diagonal() * self._kriged[self._steps]
        row_of = dict(zip(self._steps.tolist(), range(len(self._steps)), strict=True))
        for step, drawn in draw_gaps(self._posterior.filtered, n_samples, rng):
            if step in row_of:
                gaps = self._gaps[step]
                passed = self._weights[gaps]
                draws[:, row_of[step]] += (drawn.T - moments.mean[step, gaps]) @ passed
                variance[row_of[step]] += (moments.covariances[step] @ passed * passed).sum(0)
        return draws / np.sqrt(variance)

    def _kriging_errors(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """At a source they are fresh noise. Elsewhere one part lasts, and the rest is an AR(1)."""
        dynamics, ticks = self._posterior.dynamics, self._posterior.laid.series.timeline.ticks
        shape = n_samples, len(self._steps) + 1, len(self._inside)
        draws = correlate(rng.standard_normal(shape), self._kriging)
        lasting, draws, order = draws[:, :1], draws[:, 1:], self._steps.argsort()
        intervals = np.diff(ticks[self._steps[order]])
        for earlier, later, interval in zip(order[:-1], order[1:], intervals, strict=True):
            kept = dynamics.persistence**interval * ~self._inside
            draws[:, later] = kept * draws[:, earlier] + np.sqrt(1 - kept**2) * draws[:, later]
        share = dynamics.lasting_share * ~self._inside
        return np.sqrt(share) * lasting + np.sqrt(1 - share) * draws


def correlate(noise: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    # The jitter covers rounding when targets all but coincide.
    return noise @ np.linalg.cholesky(covariance + np.diag(1e-7 * covariance.diagonal())).T


def _correlation(covariance: np.ndarray) -> np.ndarray:
    # A variance this small is all rounding, and so are the covariances beside it.
    std = np.sqrt(np.where(covariance.diagonal() > 1e-14, covariance.diagonal(), np.inf))
    correlation = covariance / np.outer(std, std)
    np.fill_diagonal(correlation, 1.0)
    return correlation
