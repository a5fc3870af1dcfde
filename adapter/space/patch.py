"""The default model's mean and covariance, from a set of training sites small enough to factor."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from spadapt.data.sites import Sites, exact_distances
from spadapt.space.conditioning import Factored
from spadapt.space.matern import MaternKernel


@dataclass(frozen=True)
class Anchors:
    """What was learned at each training site.

    Attributes:
        bias: (N,) mean departure from the offset.
        basis: (N, K) Φ.
        score_root: (K, L) square root of Λ, the covariance of the scores.
        extra_variance: (N,) posterior variance of what the site's gaps left unknown.
    """

    sites: Sites
    bias: Tensor
    basis: Tensor
    score_root: Tensor
    extra_variance: Tensor

    def __getitem__(self, index: Any) -> Anchors:
        return Anchors(
            self.sites[index],
            self.bias[index],
            self.basis[index],
            self.score_root,
            self.extra_variance[index],
        )


@dataclass(frozen=True)
class Blend:
    """Weights of the model's parts.

    Attributes:
        fine_weight: Multiple of the fine kernel that the basis leaves at the training sites.
        taper: Rate at which the basis's covariance fades with distance. Far correlations from a
            short record are mostly chance.
        persistence: Expected multiple of the bias in a later step.
        drift: Variance of that multiple, which each step's readings then estimate.
        borrowed: Share that the fine kernel and the bias kernel take from each other when a part
            is carried to a new site. It is fixed: the bias kernel is fitted to a single field and
            biases drift with the seasons, which one training period cannot show.
    """

    fine_weight: float
    taper: float
    persistence: float
    drift: float
    borrowed: float = 0.25


@dataclass(frozen=True)
class Extension:
    """Some sites, with their kriging weights on a patch's anchors."""

    sites: Sites
    known: Tensor  # (M,) which are anchors
    position: Tensor  # of those, among the anchors
    weights: Tensor  # (new, n) kriging weights of the others
    whitened: Tensor  # (new, 2n) their covariance with the anchors, whitened, for both kernels
    bias: Tensor  # (M,)
    carried: dict[Patch, Tensor] = field(default_factory=dict)  # see `Patch._with_anchors`

    def carry(self, values: Tensor) -> Tensor:
        """Values (n, k) at the anchors, carried to these sites."""
        if len(self.position) == 0:
            return self.weights @ values
        carried = values.new_empty(len(self.sites), values.shape[1])
        carried[self.known] = values[self.position]
        carried[~self.known] = self.weights @ values
        return carried


class Patch:
    """The law of the residuals, less the offset, around some anchors.

    At the anchors the covariance is C, from `anchor_covariance`. A new site is the kriging
    average B of the anchors plus an independent kriging error, which gives B C Bᵀ plus the
    kernels' conditional covariance: valid for any mixture of known and new sites.
    """

    def __init__(
        self, anchors: Anchors, fine: MaternKernel, bias_kernel: MaternKernel, blend: Blend
    ) -> None:
        self.anchors, self._fine, self._bias_kernel, self._blend = anchors, fine, bias_kernel, blend

    def __len__(self) -> int:
        return len(self.anchors.sites)

    def extend(self, sites: Sites) -> Extension:
        anchors = self.anchors.sites
        known, position = anchors.find(sites)
        bias = self.anchors.bias.new_empty(len(sites))
        bias[known] = self.anchors.bias[position]
        if known.all():
            nothing = bias.new_empty(0, len(self))
            return Extension(sites, known, position, nothing, nothing.repeat(1, 2), bias)
        new = sites[~known]
        crosses = self._borrow(self._fine(anchors, new), self._bias_kernel(anchors, new))
        varying, constant = (
            torch.linalg.solve_triangular(factor, cross, upper=False)
            for factor, cross in zip(self._factors, crosses, strict=True)
        )
        weights = torch.linalg.solve_triangular(self._factors[0].T, varying, upper=True)
        bias[~known] = self._whitened_bias @ constant
        return Extension(sites, known, position, weights.T, torch.cat([varying, constant]).T, bias)

    def mean(self, at: Extension) -> Tensor:
        return self._blend.persistence * at.bias

    def covariance(self, rows: Extension, columns: Extension) -> Tensor:
        total = rows.carry(self._with_anchors(columns).T)
        total.addr_(rows.bias, columns.bias, alpha=self._blend.drift)
        if len(rows.weights) and len(columns.weights):
            new_rows, new_columns = rows.sites[~rows.known], columns.sites[~columns.known]
            error = self._fine(new_rows, new_columns) + self._bias_kernel(new_rows, new_columns)
            block = (~rows.known).nonzero(), (~columns.known).nonzero()[:, 0]
            total[block] += error - rows.whitened @ columns.whitened.T
        return total

    def cross(self, sources: Extension, targets: Extension) -> Tensor:
        """Covariance of readings with new ones, whose noise is their own even at the same site."""
        nugget = self._fine.nugget
        noise = torch.where(targets.known, self._blend.fine_weight * nugget, nugget)
        return self.covariance(sources, targets) - sources.sites.same_as(targets.sites) * noise

    def variance(self, at: Extension) -> Tensor:
        new = at.sites[~at.known]
        error = (
            self._fine.diagonal(new) + self._bias_kernel.diagonal(new) - at.whitened.square().sum(1)
        )
        total = self._blend.drift * at.bias.square()
        total[at.known] += self._at_anchors.diagonal()[at.position]
        total[~at.known] += error + (self._with_anchors(at)[~at.known] * at.weights).sum(1)
        return total

    def stationary(self, at: Extension) -> Tensor:
        """Covariance of the sites if nothing had been learned about any of them."""
        if at.known.all():
            return (self._fine_matrix + self._bias_matrix)[at.position][:, at.position]
        return self._fine(at.sites, at.sites) + self._bias_kernel(at.sites, at.sites)

    def factored(self, at: Extension, *, learned: bool) -> Factored:
        """The sites' `covariance`, or their `stationary` one. That of all the anchors is kept."""
        if torch.equal(at.sites.ids, self.anchors.sites.ids):
            return self._factored_learned if learned else self._factored_stationary
        return Factored(self.covariance(at, at) if learned else self.stationary(at))

    def anchor_covariance(self, anchors: Anchors, blend: Blend) -> Tensor:
        """C = fine_weight G + taper ∘ Φ Λ Φᵀ + diag(extra_variance) + room for biases to move.

        The arguments may hold another fit at this patch's sites; its kernel matrices are reused.
        """
        loadings = anchors.basis @ anchors.score_root
        total = loadings @ loadings.T
        if blend.taper:
            total *= torch.exp(-blend.taper * self._distances)
        total.add_(self._fine_matrix, alpha=blend.fine_weight)
        # What varies from site to site alone is the part of a bias that stays put.
        total.add_(self._bias_matrix, alpha=blend.borrowed)
        total.diagonal().add_(anchors.extra_variance - blend.borrowed * self._bias_kernel.nugget)
        return total

    def _with_anchors(self, at: Extension) -> Tensor:
        """(M, n) B C, which a variance and a covariance share."""
        if self not in at.carried:
            at.carried[self] = at.carry(self._at_anchors)
        return at.carried[self]

    @cached_property
    def _distances(self) -> Tensor:
        return exact_distances(self.anchors.sites.points, self.anchors.sites.points)

    @cached_property
    def _fine_matrix(self) -> Tensor:
        return self._fine(self.anchors.sites, self.anchors.sites)

    @cached_property
    def _bias_matrix(self) -> Tensor:
        return self._bias_kernel(self.anchors.sites, self.anchors.sites)

    @cached_property
    def _at_anchors(self) -> Tensor:
        return self.anchor_covariance(self.anchors, self._blend)

    @cached_property
    def _factored_stationary(self) -> Factored:
        return Factored(self._fine_matrix + self._bias_matrix)

    @cached_property
    def _factored_learned(self) -> Factored:
        bias = self.anchors.bias
        covariance = self._at_anchors.addr(bias, bias, alpha=self._blend.drift)
        if torch.equal(covariance, self._fine_matrix + self._bias_matrix):  # as after one image
            return self._factored_stationary
        return Factored(covariance)

    @cached_property
    def _factors(self) -> list[Tensor]:
        return [
            torch.linalg.cholesky(m) for m in self._borrow(self._fine_matrix, self._bias_matrix)
        ]

    @cached_property
    def _whitened_bias(self) -> Tensor:
        bias = self.anchors.bias[:, None]
        return torch.linalg.solve_triangular(self._factors[1], bias, upper=False)[:, 0]

    def _borrow(self, fine: Tensor, bias: Tensor) -> tuple[Tensor, Tensor]:
        share = self._blend.borrowed
        return torch.lerp(fine, bias, share), torch.lerp(bias, fine, share)
