"""Sums over the steps in which the weight of a step fades with its age."""

import numpy as np
from scipy.linalg.lapack import dtbtrs


def faded_sums(series: np.ndarray, rate: float) -> np.ndarray:
    """Σₖ (1 − rate)ᵏ series[t − k] for (T, n) series, by a solve with a bidiagonal matrix.

    `scipy.signal.lfilter` does the same, but takes a second to import.
    """
    if not series.size:
        return np.zeros(series.shape)
    bands = np.full((2, len(series)), rate - 1.0)
    return dtbtrs(bands, series, uplo="L", diag="U")[0]
