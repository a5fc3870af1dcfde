"""Kriging within a patch, with variances scaled to how hard each step is to predict."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from spadapt.data.sites import Sites, exact_distances
from spadapt.space.conditioning import Conditioner
from spadapt.space.patch import Extension, Patch


@dataclass(frozen=True)
class VarianceScaling:
    """How the errors around a target scale its variance.

    Attributes:
        gap_ratio, new_ratio: Squared error over variance in validation, at gaps and new sites.
        prior_readings: Weight of the wider average against a step's own errors. Ten readings
            tell a variance to within a half.
        local_sites: The errors that count as near are about this many.
        gap_floor: The basis has seen the training steps, so their errors as gaps look too small.
            They count for at least this share of what their errors as new sites imply.
        kernel_parameters, feature_parameters: The kernels were fitted at the sources, so errors
            there flatter a new site, as in Akaike's final prediction error. These count the
            effective parameters: in all, and in older models also for each feature.
        hole_ratio, hole_local_share: Errors between close readings say little about the middle of
            a hole. What a hole adds to the variance takes only this share of their scale, and
            `hole_ratio` besides.
        empty_ratio: For a step with no reading, which gets the baseline at its full weight.
    """

    gap_ratio: float = 1.0
    new_ratio: float = 1.0
    prior_readings: float = 10.0
    local_sites: int = 10
    gap_floor: float = 0.85
    kernel_parameters: float = 4.0
    feature_parameters: float = 0.0
    hole_ratio: float = 1.0
    hole_local_share: float = 1.0
    empty_ratio: float = 1.0

    def in_holes(self, scale: Tensor, depth: Tensor) -> Tensor:
        """The local `scale`, for targets that owe the share `depth` of their variance to a hole."""
        deep = self.hole_ratio * (self.hole_local_share * scale + 1 - self.hole_local_share)
        return torch.lerp(scale, deep, depth)


class Kriging:
    """Residuals (T, n) at some sources, conditioned on once for any number of targets.

    A fixed covariance is too sure in a stormy season or among mountains, and too cautious
    elsewhere. So each reading is predicted from the others of its step, once as a gap and once as
    a new site, and the size of those errors near a target scales its variance.

    Args:
        filled: (T, n) mask of the cells that hold estimates, whose errors say nothing.
    """

    def __init__(
        self,
        patch: Patch,
        sources: Sites,
        residuals: Tensor,
        scaling: VarianceScaling,
        filled: Tensor | None = None,
    ) -> None:
        self._patch, self._sources, self._scaling = patch, sources, scaling
        self._residuals, self._filled = residuals, filled
        self._seen = patch.extend(sources)

    def at(self, targets: Sites) -> tuple[Tensor, Tensor]:
        """Mean and variance (T, M) of a new reading."""
        mean, variance, scale = self._moments(targets)
        if (self._scaling.hole_ratio, self._scaling.hole_local_share) != (1, 1):
            scale = self._scaling.in_holes(scale, self._depth(variance))
        return mean, variance.mul_(scale)

    def parts(self, targets: Sites) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Mean, unscaled variance, and the two arguments of `in_holes`, each (T, M)."""
        mean, variance, scale = self._moments(targets)
        return mean, variance, scale, self._depth(variance)

    def weights(self, targets: Sites) -> Tensor:
        """(n, M) kriging weights in a step without gaps."""
        return self._given.precision @ self._patch.cross(self._seen, self._patch.extend(targets))

    def _moments(self, targets: Sites) -> tuple[Tensor, Tensor, Tensor]:
        patch, n_steps = self._patch, len(self._residuals)
        wanted = patch.extend(targets)
        mean, prior = patch.mean(wanted), patch.variance(wanted)
        if len(self._sources) == 0:
            variance = prior.repeat(n_steps, 1)
            return mean.repeat(n_steps, 1), variance, torch.ones_like(variance)
        cross = patch.cross(self._seen, wanted)
        shift, explained = self._given.predict(cross)
        variance = torch.maximum(prior - explained, 1e-12 * prior)
        return shift.add_(mean), variance, self._scale(wanted)

    def _depth(self, variance: Tensor) -> Tensor:
        """The share of a variance beyond that of a typical reading left out; 0 with no reading."""
        if len(self._sources) == 0:
            return torch.zeros_like(variance)
        typical = self._given.leave_one_out()[1].nanmedian(1, keepdim=True).values
        return (1 - typical / variance).nan_to_num_(0.0).clamp_min_(0.0)

    def _scale(self, wanted: Extension) -> Tensor:
        rule, anchors = self._scaling, self._patch.anchors.sites
        near = closeness(self._sources, anchors, wanted.sites, rule.local_sites)
        scale = self._local_average(self._as_new, near, rule.new_ratio)
        parameters = rule.kernel_parameters + rule.feature_parameters * anchors.features.shape[1]
        optimism = 1 + 2 * parameters / len(anchors)
        if wanted.known.any():
            at_gaps = self._local_average(self._as_gap, near, rule.gap_ratio)
            floor = rule.gap_floor * rule.gap_ratio / rule.new_ratio * scale
            scale = torch.where(wanted.known, at_gaps.clamp_min_(floor), optimism * scale)
        else:
            scale *= optimism
        scale[self._given.missing.all(1)] = 1.0
        return scale

    def _local_average(self, squares: Tensor, closeness: Tensor, usual: float) -> Tensor:
        """(T, M) mean square near each target, shrunk to its step's, and that to the usual."""
        unknown = squares.isnan() if self._filled is None else squares.isnan() | self._filled
        prior, weight = self._scaling.prior_readings, closeness.sum(0)
        count: Tensor | int = len(closeness)
        if unknown.any():
            observed, squares = (~unknown).to(squares.dtype), squares.masked_fill(unknown, 0.0)
            count, weight = observed.sum(1), observed @ closeness
        of_step = (prior * usual + squares.sum(1)) / (prior + count)
        return torch.addmm(prior * of_step[:, None], squares, closeness).div_(prior + weight)

    @cached_property
    def _given(self) -> Conditioner:
        return as_gaps(self._patch, self._seen, self._residuals)

    @cached_property
    def _as_gap(self) -> Tensor:
        return squared_errors(self._given)

    @cached_property
    def _as_new(self) -> Tensor:
        return squared_errors(as_new_sites(self._patch, self._seen, self._residuals))


def as_gaps(patch: Patch, seen: Extension, residuals: Tensor) -> Conditioner:
    """The steps under all that was learned at their sites."""
    return Conditioner(patch.factored(seen, learned=True), residuals - patch.mean(seen))


def as_new_sites(patch: Patch, seen: Extension, residuals: Tensor) -> Conditioner:
    """The steps under the kernels alone."""
    return Conditioner(patch.factored(seen, learned=False), residuals)


def squared_errors(given: Conditioner) -> Tensor:
    """(T, n) squares of the standardised leave-one-out errors; NaN in gaps."""
    error, variance = given.leave_one_out()
    return error.square_().div_(variance)


def closeness(sources: Sites, anchors: Sites, targets: Sites, count: int) -> Tensor:
    """(n, M) weights of the sources, which fade beyond each target's `count` nearest anchors."""
    to_anchors = exact_distances(anchors.points, targets.points)
    radius = to_anchors.topk(min(count, len(anchors)), dim=0, largest=False).values[-1]
    same = torch.equal(sources.points, anchors.points)
    distance = to_anchors if same else exact_distances(sources.points, targets.points)
    # Products with the subnormal numbers beyond this floor are many times slower.
    return distance.div_(radius.clamp_min(1e-12)).square_().clamp_max_(200.0).neg_().exp_()
