"""What lasts at a site from step to step, and how much of it carries to new sites."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.labels.link import CURVATURE_BOUND, Link
from spadapt.labels.propagation import label_tiling, surroundings
from spadapt.space.conditioning import Conditioner
from spadapt.space.matern import MaternKernel
from spadapt.space.model import chunks
from spadapt.space.neighbourhoods import Tiling

ROUNDS = 12
PRIOR_PRECISION = 0.25  # keeps the bias of a site that always has one label finite


@dataclass(frozen=True)
class SiteBiases:
    """Biases (G × D, N) at the training sites that have labels.

    A bias has two parts, which the validation period weighs apart: what kriging from the other
    sites expects, and the `rest`, which is unknown at a new site.
    """

    sites: Sites
    values: Tensor
    rest: Tensor
    kernel: MaternKernel
    tiling: Tiling = field(default_factory=label_tiling)

    @classmethod
    def of(cls, sites: Sites, values: Tensor, kernel: MaternKernel) -> Self:
        rest = torch.empty_like(values)
        for near, served in surroundings(sites, sites, label_tiling()):
            given = Conditioner(kernel(sites[near], sites[near]), values[:, near])
            rest[:, served] = given.leave_one_out()[0][:, torch.searchsorted(near, served)]
        return cls(sites, values, rest, kernel)

    def parts(self, sites: Sites) -> Tensor:
        """(G × D, n, 2) the expected part and the rest."""
        known, position = self.sites.find(sites)
        parts = self.values.new_zeros(len(self.values), len(sites), 2)
        rest, new = self.rest[:, position], (~known).nonzero()[:, 0]
        parts[:, known] = torch.stack([self.values[:, position] - rest, rest], dim=-1)
        for near, served in surroundings(self.sites, sites[new], self.tiling):
            anchors = self.sites[near]
            weights = Conditioner(self.kernel(anchors, anchors), self.values[:, near]).weights
            for chunk in chunks(len(served), len(near)):
                at = new[served[chunk]]
                parts[:, at, 0] = weights @ self.kernel(anchors, sites[at])
        return parts

    def posterior_variance(self, sites: Sites) -> Tensor:
        """(n,) variance of the rest where it is unknown."""
        return ~self.sites.find(sites)[0] * self._rest_variance

    @cached_property
    def _rest_variance(self) -> Tensor:
        return self.rest.square().mean()


def site_effects(link: Link, labels: Tensor, contrasts: Tensor) -> Tensor:
    """(G, N, D) shifts of the contrasts (T, G, N, D) that fit each site's labels best.

    Each round maximises Böhning's bound on the penalised likelihood, and so cannot overshoot.
    """
    bound = CURVATURE_BOUND * (~labels.isnan()).sum(0)[..., None] + PRIOR_PRECISION
    effects = torch.zeros_like(contrasts[0])
    for _ in range(ROUNDS):
        slope = link.slope(labels, contrasts + effects).sum(0)
        effects += (slope - PRIOR_PRECISION * effects) / bound
    return effects
