"""Expectation propagation for many rows of labels, each with gaps of its own.

Each label's likelihood is replaced by a Gaussian factor exp(νᵀg − τ |g|² / 2) in the departure g of
its contrasts from their prior mean. That is the form of Böhning's bound, so all classes share one
factorisation. The bound, τ = ¼, is the start; matching moments then lowers τ label by label.

Reference: Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, section 3.6.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from spadapt import sizes
from spadapt.data.sites import Sites
from spadapt.labels.link import CURVATURE_BOUND, Link, Tilt
from spadapt.space.neighbourhoods import Neighbourhoods, Tiling

MOST_SWEEPS = 60
DAMPING = 0.9  # all factors move at once, which overshoots where labels are strongly dependent


class Prior(NamedTuple):
    """Row r has mean[r] (n, D), and covariance amplitudes[r] × covariance (n, n) per contrast."""

    mean: Tensor
    covariance: Tensor
    amplitudes: Tensor


class Propagation:
    """The posterior given labels (rows, n), of which there is at least one.

    A later `run` starts from the factors of the one before, so a small change of prior is cheap.
    """

    def __init__(self, labels: Tensor, link: Link) -> None:
        seen = ~labels.isnan()
        real, sites = seen.sort(dim=1, descending=True, stable=True)
        width = int(seen.sum(1).max())
        # Each row's labels are packed to the left; the padding has factors of zero.
        self._real, self._sites = real[:, :width], sites[:, :width]
        self._labels = labels.gather(1, self._sites)
        self._pairs = self._sites[..., None] * labels.shape[1] + self._sites[:, None]
        self._link = link
        self._precision = CURVATURE_BOUND * self._real.to(labels.dtype)
        self._shift = labels.new_empty(0)

    def run(self, prior: Prior, tolerance: float = 3e-3) -> None:
        """Sweep until no label would move its own posterior mean by `tolerance` sd."""
        self._prior = prior
        covariance = self._packed_covariance(prior)
        mean = prior.mean.take_along_dim(self._sites[..., None], 1)
        if self._shift.numel() == 0:
            self._shift = self._link.slope(self._labels, mean)
        labels, step, previous = self._labels[self._real].long(), DAMPING, torch.inf
        for sweep in range(MOST_SWEEPS):
            self._condition(covariance)
            centre, variance = self._cavities
            self._tilt = self._link.tilt(labels, mean[self._real] + centre, variance)
            mismatch = self._tilt.slope - self._weights[self._real]
            change = float((mismatch.abs().amax(1) * variance.sqrt()).max())
            if (sweep and change < tolerance) or sweep == MOST_SWEEPS - 1:
                break
            step, previous = step if change < previous else max(0.7 * step, 0.2), change
            self._match_moments(self._tilt, step)

    def at(self, cross: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """Departure (rows, M, D) and variance (rows, M) at targets of covariance (n, M), (M,)."""
        amplitudes = self._prior.amplitudes[:, None]
        packed = cross[self._sites].mul_(amplitudes[..., None])
        departure = packed.mT @ self._weights
        whitened = _solve(self._factor, packed.mul_(self._precision.sqrt()[..., None]))
        return departure, (amplitudes * variance - whitened.square_().sum(1)).clamp_min(0.0)

    def log_evidence(self) -> Tensor:
        """The log probability of all the labels."""
        centre, variance = self._cavities
        precision, shift = self._precision[self._real], self._shift[self._real]
        widening = 1 + precision * variance
        exponent = variance[:, None] * shift**2 + (2 * shift - precision[:, None] * centre) * centre
        factors = (exponent / widening[:, None] - widening.log()[:, None]).sum() / 2
        joint = (self._shift * self._departure).sum() / 2 - self._log_volume(self._factor)
        return self._tilt.log_probability.sum() - factors + joint

    def evidence_slopes(self) -> Prior:
        """The derivatives of `log_evidence` in each part of the prior."""
        mean, covariance, amplitudes = self._prior
        whitened = _solve(self._factor, torch.diag_embed(self._precision.sqrt()))
        packed = torch.baddbmm(
            self._weights @ self._weights.mT, whitened.mT, whitened, alpha=-mean.shape[2]
        ).div_(2)
        by_amplitude = (packed * covariance.take(self._pairs)).sum((1, 2))
        by_covariance = covariance.new_zeros(covariance.numel()).index_add_(
            0, self._pairs.flatten(), packed.mul_(amplitudes[:, None, None]).flatten()
        )
        cells = self._sites[..., None].expand_as(self._weights)
        by_mean = torch.zeros_like(mean).scatter_(1, cells, self._weights)
        return Prior(by_mean, by_covariance.view_as(covariance), by_amplitude)

    def held_evidence(self, prior: Prior) -> Tensor:
        """The log evidence, less a constant, for another covariance if the factors stayed put."""
        covariance = self._packed_covariance(prior)
        factor, pull = self._factorise(covariance), covariance @ self._shift
        whitened = _solve(factor, self._precision.sqrt()[..., None] * pull)
        return ((self._shift * pull).sum() - whitened.square().sum()) / 2 - self._log_volume(factor)

    def _packed_covariance(self, prior: Prior) -> Tensor:
        return prior.covariance.take(self._pairs).mul_(prior.amplitudes[:, None, None])

    def _factorise(self, covariance: Tensor) -> Tensor:
        """Cholesky factor of I + τ^½ K τ^½, which exists even where K is singular."""
        root = self._precision.sqrt()
        matrix = (covariance * root[..., None]).mul_(root[:, None])
        matrix.diagonal(dim1=1, dim2=2).add_(1.0)
        return torch.linalg.cholesky(matrix)

    def _log_volume(self, factor: Tensor) -> Tensor:
        return self._shift.shape[2] * factor.diagonal(dim1=1, dim2=2).log().sum()

    def _condition(self, covariance: Tensor) -> None:
        self._factor = self._factorise(covariance)
        whitened = _solve(self._factor, (covariance * self._precision.sqrt()[:, None]).mT)
        self._departure = covariance @ self._shift - whitened.mT @ (whitened @ self._shift)
        self._weights = self._shift - self._precision[..., None] * self._departure
        variance = (covariance.diagonal(dim1=1, dim2=2) - whitened.square_().sum(1)).clamp_min(0.0)
        # A cavity is the posterior at a label's site with that label left out.
        variance = variance / (1 - self._precision * variance).clamp_min(1e-9)
        centre = self._departure - variance[..., None] * self._weights
        self._cavities = centre[self._real], variance[self._real]

    def _match_moments(self, tilt: Tilt, step: float) -> None:
        centre, variance = self._cavities
        # The exact τ lies between 0 and the bound; quadrature under a wide cavity can stray.
        highest = CURVATURE_BOUND / (1 + CURVATURE_BOUND * variance)
        curvature = tilt.curvature.clamp_min(0.0).minimum(highest)
        precision = curvature / (1 - curvature * variance)
        shift = tilt.slope + precision[:, None] * (centre + variance[:, None] * tilt.slope)
        self._precision[self._real] = self._precision[self._real].lerp(precision, step)
        self._shift[self._real] = self._shift[self._real].lerp(shift, step)


def _solve(factor: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor, right, upper=False)


def label_tiling() -> Tiling:
    return Tiling(dense_limit=sizes.EXACT_LABELS)


def surroundings(sources: Sites, targets: Sites, tiling: Tiling) -> Iterator[tuple[Tensor, Tensor]]:
    """Positions of some sources, and of the targets that they serve; all at once if few."""
    if len(sources) == 0 or len(targets) == 0:
        return
    network = Neighbourhoods(sources.points, tiling)
    pieces = network.pieces()
    piece_of = torch.empty_like(sources.ids)
    for number, (members, own) in enumerate(pieces):
        piece_of[members[own]] = number
    numbers, order = piece_of[network.nearest(targets.points)].sort(stable=True)
    counts = numbers.bincount(minlength=len(pieces)).tolist()
    for piece, served in zip(pieces, order.split(counts), strict=True):
        if len(served):
            yield piece.members, served
