"""The covariance at the training sites: the fine kernel G, corrected on the basis.

Only second moments count here, so a few made-up steps can stand in for a long record.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from spadapt import sizes
from spadapt.data.sites import Sites
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import Neighbourhoods


@dataclass(frozen=True)
class BasisCovariance:
    """The maximum-likelihood fit of `leftover` G + Φ Λ Φᵀ, with Λ = root rootᵀ."""

    basis: Tensor
    root: Tensor
    leftover: float


class Whitener:
    """Estimates the covariance on any basis, in the metric of G.

    This is the paper's closed form with G in place of the identity. On a large network G⁻¹ is
    taken tile by tile, which changes the estimate a little and never its validity.
    """

    def __init__(self, sites: Sites, kernel: MaternKernel, neighbourhoods: Neighbourhoods) -> None:
        size = len(sites) if len(sites) <= sizes.EXACT_CONDITIONING else sizes.TILE
        self._tiles = neighbourhoods.tiles(size)
        within = (sites[tile] for tile in self._tiles)
        self._factors = [torch.linalg.cholesky(kernel(near, near)) for near in within]

    def whiten(self, fields: Tensor) -> Tensor:
        """G^-½ times (N, k) fields."""
        return torch.cat(
            [
                torch.linalg.solve_triangular(factor, fields[tile], upper=False)
                for tile, factor in zip(self._tiles, self._factors, strict=True)
            ]
        )

    def estimate(self, basis: Tensor, white_steps: Tensor) -> BasisCovariance:
        """From anomalies that have been through `whiten`, (N, T)."""
        (n_sites, rank), n_steps = basis.shape, white_steps.shape[1]
        frame, triangle = torch.linalg.qr(self.whiten(basis))
        scores = frame.T @ white_steps
        moment = scores @ scores.T / n_steps
        beyond = float(white_steps.square().sum() / n_steps - moment.trace())
        leftover = max(beyond, 0.0) / (n_sites - rank) if rank < n_sites else 0.0
        moments, rotation = torch.linalg.eigh(moment)
        excess = moments - leftover
        stands_out = excess > 1e-9 * moments.sum()
        root = rotation[:, stands_out] * excess[stands_out].sqrt()
        root = torch.linalg.solve_triangular(triangle, root, upper=True)
        return BasisCovariance(basis, root, leftover)


def same_mean_square(steps: Tensor) -> Tensor:
    """At most 2N steps with the mean outer product of (T, N) complete ones."""
    n_steps, n_sites = steps.shape
    return _root(steps) * (n_sites / n_steps) ** 0.5 if is_long(steps) else steps


def same_scatter(steps: Tensor) -> Tensor:
    """2N steps with the same sum of outer products about the site means."""
    # With their mirror images they have mean zero, so centring leaves them as they are.
    root = _root(steps - steps.mean(0)) / 2**0.5
    return torch.cat([root, -root])


def is_long(steps: Tensor) -> bool:
    return len(steps) > 2 * steps.shape[1]


def _root(steps: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(steps.T @ steps)
    return (vectors * values.clamp_min(0.0).sqrt()).T
