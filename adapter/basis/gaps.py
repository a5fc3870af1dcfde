"""Missing cells: a first guess, and the E step that replaces it by conditional means.

The solvers alternate the E step with the basis step. That is the EM algorithm for probabilistic
PCA, less the conditional variances of the filled cells in the basis step.
"""

import torch
from scipy.spatial import KDTree
from torch import Tensor

_NEIGHBOURS = 8
_NOISE_FLOOR = 1e-6


def first_guess(residuals: Tensor, points: Tensor) -> Tensor:
    """Fill each NaN with its step's level, its site's offset and its neighbours' anomaly."""
    missing = residuals.isnan()
    located = points.cpu().numpy()
    nearest = KDTree(located).query(located, k=min(_NEIGHBOURS + 1, len(located)))[1]
    neighbours = torch.as_tensor(nearest, device=residuals.device).reshape(len(located), -1)
    level = residuals.nanmean(dim=1, keepdim=True)
    level = torch.where(level.isnan(), residuals.nanmean(), level)
    offset = (residuals - level).nanmean(dim=0, keepdim=True)
    offset = torch.where(offset.isnan(), _local_mean(offset, neighbours), offset)
    anomaly = _local_mean(residuals - level - offset, neighbours)
    return torch.where(missing, level + offset + anomaly, residuals)


def refill(filled: Tensor, missing: Tensor, basis: Tensor, *, iterations: int) -> Tensor:
    """Move the missing cells to their means given each row's observed cells.

    The model is site means + basis × scores + white noise, with the moments of `filled`. Its
    precision is proportional to I − LLᵀ, and the conditional mean is the fill at which that
    vanishes on the gaps. Conjugate gradients find it for all rows at once, whatever their
    patterns, in O(TNK) an iteration.
    """
    anomalies = filled - filled.mean(dim=0)
    gaps = missing.to(filled.dtype)
    loadings = _shrunk_loadings(anomalies, gaps, basis)

    def precision(rows: Tensor) -> Tensor:
        return torch.addmm(rows, rows @ loadings, loadings.T, alpha=-1).mul_(gaps)

    result = filled.clone()
    error = precision(anomalies).neg_()
    direction, size = error, _row_dot(error, error)
    # Rows that have converged stand still, so that rounding error is not chased.
    negligible = 1e-24 * _row_dot(anomalies, anomalies)
    for _ in range(iterations):
        response = precision(direction)
        active = size > negligible
        step = torch.where(active, size / _row_dot(direction, response), 0.0)
        result.addcmul_(step, direction)
        error = torch.addcmul(error, step, response, value=-1)
        previous, size = size, _row_dot(error, error)
        direction = torch.addcmul(error, torch.where(active, size / previous, 0.0), direction)
    return result


def _shrunk_loadings(anomalies: Tensor, gaps: Tensor, basis: Tensor) -> Tensor:
    """L, for which LLᵀ takes a complete row to the posterior mean of its signal."""
    n_sites, rank = basis.shape
    scores = anomalies @ basis
    variances, axes = torch.linalg.eigh(scores.T @ scores / len(scores))
    # Filled cells carry no noise, so only the observed ones may estimate it.
    off_basis = torch.addmm(anomalies, scores, basis.T, alpha=-1).mul_(1 - gaps)
    freedom = (gaps.numel() - gaps.sum()) * max(n_sites - rank, 1) / n_sites
    floor = _NOISE_FLOOR * variances.sum() / n_sites + torch.finfo(basis.dtype).tiny
    noise = (off_basis.square().sum() / freedom).clamp(min=floor)
    return basis @ (axes * (1 - noise / variances.clamp(min=noise)).sqrt())


def _local_mean(values: Tensor, neighbours: Tensor) -> Tensor:
    """Mean of the values observed at each site's neighbours; no anomaly if there are none."""
    total, count = torch.zeros_like(values), torch.zeros_like(values)
    for column in neighbours.T:
        nearby = values[:, column]
        count += nearby.isfinite()
        total += nearby.nan_to_num_(nan=0.0)
    return total / count.clamp(min=1)


def _row_dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(dim=1, keepdim=True)
