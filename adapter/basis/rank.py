"""The paper's rule for the rank: the fewest components that hold a share of the variance."""

import torch
from torch import Tensor


def explained_variance(residuals: Tensor) -> Tensor:
    """Cumulative share of the eigenvalues of S = RᵀR / T, with min(T, N) entries.

    With gaps (NaN), each entry of the second moment is averaged over the cells that exist.
    """
    # RᵀR and RRᵀ have the same nonzero eigenvalues, so the smaller one serves.
    tall = residuals if residuals.shape[0] >= residuals.shape[1] else residuals.T
    seen, counts = tall.isfinite(), tall.new_tensor(len(tall))
    if not seen.all():
        tall, seen = tall.nan_to_num(nan=0.0), seen.to(tall.dtype)
        counts = (seen.T @ seen).clamp(min=1)
    moment = (tall.T @ tall) / counts
    total = moment.trace()
    if total == 0:
        return tall.new_ones(len(moment))
    variances = torch.linalg.eigvalsh(moment).flip(0).clamp(min=0)
    return (variances.cumsum(0) / total).clamp(max=1)


def variance_rank(curve: Tensor, share: float) -> int:
    """The smallest rank at which the cumulative `curve` reaches `share`."""
    return min(int((curve < share - 1e-12).sum()) + 1, len(curve))
