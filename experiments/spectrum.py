"""The ranks that the spectrum of the residuals suggests."""

import numpy as np

from spadapt import metrics


def explained_variance(residuals: np.ndarray) -> np.ndarray:
    """What `SpatialAdapter.explained_variance_` would be for (T, N) residuals, without a fit."""
    tall = residuals if len(residuals) >= residuals.shape[1] else residuals.T
    seen, filled = np.isfinite(tall).astype(float), np.nan_to_num(tall)
    moment = filled.T @ filled / np.maximum(seen.T @ seen, 1)
    if not moment.any():
        return np.ones(len(moment))
    variances = np.linalg.eigvalsh(moment)[::-1].clip(min=0)
    return (variances.cumsum() / moment.trace()).clip(max=1)


def spectrum_ranks(curve: np.ndarray, share: float) -> dict[str, float]:
    """The variance rule's rank and the entropy rank, from the cumulative shares of a spectrum."""
    return {
        "variance_rank": min(int(np.sum(curve < share)) + 1, len(curve)),
        "entropy_rank": metrics.entropy_rank(np.diff(curve, prepend=0)),
    }
