"""The paper's closed-form estimate of the score covariance and the noise."""

from typing import NamedTuple

import torch
from torch import Tensor

NOISE_FLOOR = 1e-10  # share of the variance; keeps kriging defined when the basis explains all


class Spectrum(NamedTuple):
    """Λ̂ = rotation diag(variances) rotationᵀ, over the directions that stand above the noise."""

    rotation: Tensor  # (K, L)
    variances: Tensor  # (L,)
    noise: float


def threshold_spectrum(
    score_moment: Tensor, total: float, n_sites: int, shrinkage: float = 0.0
) -> Spectrum:
    """Split the variance between the basis and white noise (Wang and Huang, 2017).

    Args:
        score_moment: (K, K) second moment of the scores, ΦᵀSΦ.
        total: tr S.
        shrinkage: τ.
    """
    moments, rotation = torch.linalg.eigh(score_moment)
    shrunk, rotation = moments.flip(0) - shrinkage, rotation.flip(1)
    kept = torch.arange(1, len(shrunk) + 1, device=shrunk.device)
    # With all N directions kept there is no room for noise, so L stops at N - 1.
    noise_given_rank = (total - shrunk.cumsum(0)) / (n_sites - kept).clamp_min(1)
    floor = NOISE_FLOOR * (total / n_sites or 1.0)
    admissible = (shrunk > noise_given_rank.clamp_min(floor)) & (kept < n_sites)
    rank = int(kept[admissible].max()) if admissible.any() else 0
    noise = max(float(noise_given_rank[rank - 1]) if rank else total / n_sites, floor)
    return Spectrum(rotation[:, :rank], shrunk[:rank] - noise, noise)
