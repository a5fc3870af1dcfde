"""The leading eigenpair of FᵀF − D, for a few rows F and a diagonal D, by its secular equation."""

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dsyevr

_MOST_ROUNDS = 30  # a guard; four are usual
_TOLERANCE = 1e-8


def leading_pair(rows: np.ndarray, penalties: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The largest eigenvalue θ and its unit vector, or None unless θ is clearly positive.

    θ is where the largest eigenvalue μ of the small matrix F (θ + D)⁻¹ Fᵀ falls to 1. Newton's
    method on the concave 1 / μ climbs to it from any lower bound, and so cannot pass over it.
    """
    energies = np.einsum("ln,ln->n", rows, rows)
    value, size = float((energies - penalties).max()), len(rows)
    if not value > 1e-9 * energies.sum():
        return None
    for _ in range(_MOST_ROUNDS):
        weights = 1 / (value + penalties)
        small = dsyrk(1.0, (rows * np.sqrt(weights)).T, trans=1)
        largest, mixing, *_ = dsyevr(small, range="I", il=size, iu=size, overwrite_a=True)
        vector = mixing[:, 0] @ rows * weights
        length = float(vector @ vector)
        step = float(largest[0] * (largest[0] - 1)) / length
        value += step
        if step < _TOLERANCE * value:
            return value, vector / length**0.5
    return None
