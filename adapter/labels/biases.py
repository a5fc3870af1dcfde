"""What lasts at a site from step to step, and how much of it carries to new sites."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from scipy.spatial import KDTree
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.labels.link import CURVATURE_BOUND, Link

NEIGHBOURS = 6
ROUNDS = 12
PRIOR_PRECISION = 1.0  # keeps the bias of a site that always has one label finite


@dataclass(frozen=True)
class SiteBiases:
    """Biases (G, N, D) at the training sites that have labels.

    A bias has two parts, which the validation period weighs apart: what a regression on the
    neighbours' biases and on the site's features expects, and the rest, which a new site lacks.

    Attributes:
        carry: (G, 1 + q, D) coefficients of that regression.
        rest: (G, N, D).
    """

    sites: Sites
    values: Tensor
    carry: Tensor
    rest: Tensor

    @classmethod
    def of(cls, sites: Sites, values: Tensor) -> Self:
        neighbours = _nearest(KDTree(sites.points.cpu().numpy()), sites, NEIGHBOURS + 1)
        is_other = neighbours != torch.arange(len(sites), device=values.device)[:, None]
        around = (values[:, neighbours] * is_other[..., None]).sum(2) / is_other.sum(1)[:, None]
        design = _design(around, sites)
        moment = torch.einsum("gnda,gndb->gdab", design, design)
        moment.diagonal(dim1=2, dim2=3).add_(1.0)
        carry = torch.linalg.solve(moment, torch.einsum("gnda,gnd->gda", design, values)).mT
        return cls(sites, values, carry, values - torch.einsum("gnda,gad->gnd", design, carry))

    def parts(self, sites: Sites) -> Tensor:
        """(G, n, D, 2) the expected part and the rest."""
        known, position = self.sites.find(sites)
        parts = self.values.new_zeros(len(self.values), len(sites), self.values.shape[2], 2)
        rest = self.rest[:, position]
        parts[:, known] = torch.stack([self.values[:, position] - rest, rest], dim=-1)
        if not known.all():
            neighbours = _nearest(self._tree, sites[~known], NEIGHBOURS)
            design = _design(self.values[:, neighbours].mean(2), sites[~known])
            parts[:, ~known, :, 0] = torch.einsum("gnda,gad->gnd", design, self.carry)
        return parts

    def doubt(self, sites: Sites) -> Tensor:
        """(n,) variance of the rest, which is unknown at a new site only."""
        return ~self.sites.find(sites)[0] * self._rest_variance

    @cached_property
    def _rest_variance(self) -> Tensor:
        return self.rest.square().mean()

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites.points.cpu().numpy())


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


def _nearest(tree: KDTree, sites: Sites, count: int) -> Tensor:
    _, positions = tree.query(sites.points.cpu().numpy(), min(count, tree.n))
    return torch.as_tensor(positions, device=sites.ids.device).view(len(sites), -1)


def _design(around: Tensor, sites: Sites) -> Tensor:
    """(G, n, D, 1 + q) the neighbours' mean bias, then the features."""
    features = sites.features[:, None].expand(*around.shape, -1)
    return torch.cat([around[..., None], features], dim=-1)
