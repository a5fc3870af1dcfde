"""Kriging within a patch, with variances scaled to how hard each step is to predict."""

from collections.abc import Callable

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner
from spadapt.space.matern import exact_distances
from spadapt.space.patch import Patch, Reach

PRIOR_READINGS = 10  # weight of the wider average against a step's own errors
LOCAL_SITES = 10
GAP_FLOOR = 0.85
# The kernels were fitted at the sources, so errors there flatter a new site, as in Akaike's
# final prediction error. These count the effective parameters, alone and for each feature.
KERNEL_PARAMETERS = 4
FEATURE_PARAMETERS = 1


def krige(
    patch: Patch, sources: Sites, residuals: Tensor, variance_ratios: tuple[float, float]
) -> Callable[[Sites], tuple[Tensor, Tensor]]:
    """Condition on residuals (T, n) once; the result gives mean and variance (T, M) at targets.

    A fixed covariance is too sure in a stormy season or among mountains, and too cautious
    elsewhere. So each reading is predicted from the others of its step, once as a gap and once as
    a new site, and the size of those errors near a target scales its variance.
    """
    if len(sources) == 0:
        return lambda targets: _prior(patch, targets, len(residuals))
    seen = patch.reach(sources)
    given, as_gap, as_new = surprises(patch, seen, residuals)
    gap_ratio, new_ratio = variance_ratios
    silent = given.missing.all(1)
    parameters = KERNEL_PARAMETERS + FEATURE_PARAMETERS * sources.features.shape[1]
    optimism = 1 + 2 * parameters / len(patch)

    def at(targets: Sites) -> tuple[Tensor, Tensor]:
        wanted = patch.reach(targets)
        cross, prior = patch.cross(seen, wanted), patch.variance(wanted)
        variance = torch.maximum(prior - given.explained(cross), 1e-12 * prior)
        closeness = _closeness(sources, patch.anchors.sites, targets)
        at_new = _local_average(as_new, closeness, new_ratio)
        # The basis has seen the training steps, so their own errors as gaps look too small.
        floor = GAP_FLOOR * gap_ratio / new_ratio * at_new
        at_gaps = torch.maximum(_local_average(as_gap, closeness, gap_ratio), floor)
        scale = torch.where(wanted.known, at_gaps, optimism * at_new)
        scale[silent] = 1.0
        return patch.mean(wanted) + given.weights @ cross, variance * scale

    return at


def surprises(patch: Patch, seen: Reach, residuals: Tensor) -> tuple[Conditioner, Tensor, Tensor]:
    """The conditioned steps, and how surprising each reading is as a gap and as a new site."""
    given = Conditioner(patch.covariance(seen, seen), residuals - patch.mean(seen))
    return given, _surprise(given), _surprise(Conditioner(patch.stationary(seen), residuals))


def _prior(patch: Patch, targets: Sites, n_steps: int) -> tuple[Tensor, Tensor]:
    wanted = patch.reach(targets)
    return patch.mean(wanted).repeat(n_steps, 1), patch.variance(wanted).repeat(n_steps, 1)


def _surprise(given: Conditioner) -> Tensor:
    """(T, n) squared leave-one-out errors over their variances; NaN in gaps."""
    error, variance = given.leave_one_out()
    return error.square() / variance


def _closeness(sources: Sites, anchors: Sites, targets: Sites) -> Tensor:
    """(n, M) weights of the sources, which fade beyond each target's nearest anchors."""
    to_anchors = exact_distances(anchors.points, targets.points)
    radius = to_anchors.topk(min(LOCAL_SITES, len(anchors)), dim=0, largest=False).values[-1]
    distance = exact_distances(sources.points, targets.points)
    return torch.exp(-(distance / radius.clamp_min(1e-12)).square())


def _local_average(surprise: Tensor, closeness: Tensor, usual: float) -> Tensor:
    """(T, M) mean surprise near each target, shrunk to its step's, and that to the usual."""
    observed, surprise = (~surprise.isnan()).to(surprise.dtype), surprise.nan_to_num(0.0)
    of_step = (PRIOR_READINGS * usual + surprise.sum(1)) / (PRIOR_READINGS + observed.sum(1))
    return (PRIOR_READINGS * of_step[:, None] + surprise @ closeness) / (
        PRIOR_READINGS + observed @ closeness
    )
