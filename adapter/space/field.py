"""The default covariance: a bias for each site, the learned basis and a fine-scale Matérn field."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.kriging import Kriging, VarianceScaling
from spadapt.space.matern import MaternKernel
from spadapt.space.model import Tile, Whole, chunks
from spadapt.space.neighbourhoods import Neighbourhoods, Tiling
from spadapt.space.patch import Anchors, Blend, Extension, Patch


@dataclass(frozen=True)
class FieldModel:
    """One covariance over known and new sites; `Patch` holds its formulas.

    Up to the tiling's dense limit, one patch covers the network and conditioning is exact. Beyond
    it, each tile is predicted from a patch of its surroundings.

    Attributes:
        fine: Kernel of the residuals about each site's bias.
        bias_kernel: Kernel of the biases.
        offset: Mean of all the training residuals.
        zero_if_empty: Whether a step with no reading gets a residual of 0, and so the baseline
            alone. If not, it gets the site means.
    """

    anchors: Anchors
    fine: MaternKernel
    bias_kernel: MaternKernel
    blend: Blend
    offset: float
    zero_if_empty: bool
    scaling: VarianceScaling = field(default_factory=VarianceScaling)
    tiling: Tiling = field(default_factory=Tiling)

    @property
    def sites(self) -> Sites:
        return self.anchors.sites

    @property
    def noise_variance(self) -> float:
        return self.blend.fine_weight * float(self.fine.nugget)

    @property
    def score_variances(self) -> Tensor:
        variances = torch.linalg.svdvals(self.anchors.score_root).square()
        return variances[variances > 0]

    def patch(self, positions: Any) -> Patch:
        """Of the anchors at these positions. That of None, for all, is kept with its factors."""
        if positions is None:
            return self._whole
        return Patch(self.anchors[positions], self.fine, self.bias_kernel, self.blend)

    def predict(
        self, sources: Sites, residuals: Tensor, targets: Sites, whole: Whole | None = None
    ) -> tuple[Tensor, Tensor]:
        if whole is None:
            missing = residuals.isnan()
            whole = self.tiles(sources[~missing.all(0)], targets), missing.all(1)
        tiles, empty = whole
        silent = empty & self.zero_if_empty
        mean = residuals.new_empty(len(residuals), len(targets))
        variance = torch.empty_like(mean)
        for anchors, near, served, _ in tiles:
            patch, steps = self.patch(anchors), residuals
            if not torch.equal(near.ids, sources.ids):
                steps = residuals.index_select(1, sources.look_up(near)[1])
            kriging = Kriging(patch, near, steps - self.offset, self.scaling)
            for chunk in chunks(len(served), max(len(patch), len(near), len(residuals))):
                local_mean, local_variance = kriging.at(targets[served[chunk]])
                local_mean += self.offset
                local_variance[silent] += local_mean[silent].square()
                local_variance[silent] *= self.scaling.empty_ratio
                local_mean[silent] = 0.0
                mean[:, served[chunk]], variance[:, served[chunk]] = local_mean, local_variance
        return mean, variance

    def conditional_covariance(self, observed: Sites, targets: Sites) -> Tensor:
        if not self._is_dense(observed):
            observed = observed[self.surrounding(observed, targets, self.tiling.joint_sources)]
        patch = self.patch_around(observed, targets, self.tiling.joint_sources)
        wanted = patch.extend(targets)
        prior = patch.covariance(wanted, wanted)
        if len(observed) == 0:
            mean = (patch.mean(wanted) + self.offset) * self.zero_if_empty
            return prior + torch.outer(mean, mean)
        seen = patch.extend(observed)
        factor = torch.linalg.cholesky(patch.covariance(seen, seen))
        whitened = torch.linalg.solve_triangular(factor, patch.cross(seen, wanted), upper=False)
        return prior - whitened.T @ whitened

    def patch_around(self, sources: Sites, targets: Sites, budget: int) -> Patch:
        """One patch for all the targets, with about `budget` anchors near them at most."""
        anchors = self.anchors.sites
        if self._is_dense(anchors):
            return self._whole
        return self.patch(self._with(self.surrounding(anchors, targets, budget), sources, targets))

    def surrounding(self, sites: Sites, targets: Sites, budget: int) -> Tensor:
        """Positions of about `budget` of the sites around the targets, and at least one each."""
        near = max(1, min(self.tiling.near, budget // len(targets)))
        return Neighbourhoods(sites.points, self.tiling).around(targets.points.cpu().numpy(), near)

    def basis_at(self, sites: Sites) -> Tensor:
        return self._extend(sites, self.anchors.basis, lambda p, at: at.carry(p.anchors.basis))

    def site_means(self, sites: Sites) -> Tensor:
        return self.offset + self._extend(sites, self.anchors.bias, lambda _, at: at.bias)

    def without(self, ids: Tensor) -> Self:
        return replace(self, anchors=self.anchors[~torch.isin(self.sites.ids, ids)])

    def _extend(
        self, sites: Sites, at_anchors: Tensor, read: Callable[[Patch, Extension], Tensor]
    ) -> Tensor:
        known, position = self.sites.find(sites)
        values = at_anchors.new_empty(len(sites), *at_anchors.shape[1:])
        values[known] = at_anchors[position]
        new = (~known).nonzero()[:, 0]
        for anchors, _, served, _ in self.tiles(sites[:0], sites[new]):
            patch = self.patch(anchors)
            for chunk in chunks(len(served), len(patch)):
                rows = new[served[chunk]]
                values[rows] = read(patch, patch.extend(sites[rows]))
        return values

    def tiles(self, sources: Sites, targets: Sites) -> Iterator[Tile]:
        if len(targets) == 0:
            return
        anchors, device = self.anchors.sites, targets.ids.device
        network = anchors.joined(sources[~anchors.find(sources)[0]])
        if self._is_dense(network):
            yield Tile(None, sources, torch.arange(len(targets), device=device))
            return
        everywhere = Neighbourhoods(network.points, self.tiling)
        tiles = everywhere.tiles()
        tile_of = torch.empty_like(network.ids)
        for number, tile in enumerate(tiles):
            tile_of[tile] = number
        nearest = everywhere.nearest(targets.points)
        known, position = anchors.find(targets)
        nearest[known] = position
        numbers, order = tile_of[nearest].sort(stable=True)
        counts = numbers.bincount(minlength=len(tiles)).tolist()
        among_anchors, among_sources = (
            everywhere
            if torch.equal(sites.points, network.points)
            else Neighbourhoods(sites.points, self.tiling)
            for sites in (anchors, sources)
        )
        # Each tile gets a copy of its part, since a view would be pickled with all of `order`.
        for tile, served in zip(tiles, order.split(counts), strict=True):
            if len(served):
                places = network.points[tile].cpu().numpy()
                near = around = among_anchors.around(places)
                if among_sources is not among_anchors:
                    near = among_sources.around(places) if len(sources) else tile[:0]
                yield Tile(
                    self._with(around, network[tile], sources[near]), sources[near], served.clone()
                )

    def _with(self, positions: Tensor, *needed: Sites) -> Tensor:
        """The positions of some anchors, and of any others that are among the `needed` sites."""
        known = [self.sites.find(sites)[1] for sites in needed]
        return torch.cat([positions, *known]).unique()

    @cached_property
    def _whole(self) -> Patch:
        return self.patch(slice(None))

    def _is_dense(self, sites: Sites) -> bool:
        return len(sites) <= self.tiling.dense_limit
