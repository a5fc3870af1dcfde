"""The parts of the solver that are particular to binary labels. NaN marks a missing label."""

import math

import torch
from torch import Tensor

from spadapt.basis.eigen import Target

_LABEL_CLAMP = 1e-7
_WEIGHT_FLOOR = 1e-4
_MAX_CURVATURE = 0.25


def pseudo_response(labels: Tensor) -> Tensor:
    """The logit of the labels clamped to [10⁻⁷, 1 − 10⁻⁷], about ±16.1, in float64."""
    bound = math.log((1 - _LABEL_CLAMP) / _LABEL_CLAMP)
    return torch.logit(labels.double()).clamp(-bound, bound)


def basis_target(consensus: Tensor, labels: Tensor, variant: str) -> Target:
    """The matrix whose leading eigenvectors stand in for the Bernoulli basis step."""
    if variant == "variance":
        return Target.centred(consensus)
    if variant == "irls":
        chance = consensus.sigmoid()
        newton = (labels - chance) / (chance * (1 - chance) + _WEIGHT_FLOOR)
        return Target.centred(consensus + newton.nan_to_num(nan=0.0))
    # Completing the square, sym(GᵀZ) + ZᵀZ/8 = (Z + 4G)ᵀ(Z + 4G)/8 − 2GᵀG for G = ½ − Y.
    slope = (0.5 - labels).nan_to_num(nan=0.0)
    rows = torch.cat([(consensus + 4 * slope) / math.sqrt(8), math.sqrt(2) * slope])
    ones = consensus.new_ones(len(consensus))
    return Target(rows, torch.cat([ones, -ones]))


def proximal_consensus(
    consensus: Tensor, anchor: Tensor, labels: Tensor, basis: Tensor, rho: float
) -> Tensor:
    """One proximal-gradient step on BCE(σ(Z P⊥), Y) + ρ/2 ‖Z − anchor‖².

    The step size is one over the largest curvature, so every step lowers that objective.
    """
    logits = torch.addmm(consensus, consensus @ basis, basis.T, alpha=-1)
    error = logits.sigmoid_().sub_(labels).nan_to_num_(nan=0.0)
    gradient = torch.addmm(error, error @ basis, basis.T, alpha=-1)
    return consensus - (gradient + rho * (consensus - anchor)) / (_MAX_CURVATURE + rho)
