"""Censored normal (Tobit) regression, with a linear location and a log-linear spread.

See Messner, Mayr and Zeileis (2016), "Heteroscedastic censored and truncated regression", R J. 8.
"""

import math

import numpy as np
import scipy
from scipy.special import erfcx, log_ndtr

PRIOR_PRECISION = 1.0  # in standard units; it decides only where terms are nearly collinear


def fit_censored(
    observed: np.ndarray, side: np.ndarray, for_location: np.ndarray, for_spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The coefficients of both sets of (terms, cells), and the mean log-likelihood.

    `side` is 1 where the true value lies at or below the observed one, -1 where at or above, and
    0 where it is the observed one. The prior expects the location to be its first term.
    """
    split, censored = len(for_location), side != 0
    expected = np.eye(split + len(for_spread))[0]

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        # A trial step may overshoot, and must get a large loss and not an overflow.
        log_spread = np.clip(coefficients[split:] @ for_spread, -12, 12)
        precision = np.exp(-log_spread)
        error = (observed - coefficients[:split] @ for_location) * precision
        terms, slope = -(error**2 + math.log(2 * math.pi)) / 2 - log_spread, error.copy()
        beyond = (side * error)[censored]
        terms[censored] = log_ndtr(beyond)
        slope[censored] = -side[censored] * math.sqrt(2 / math.pi) / erfcx(-beyond / math.sqrt(2))
        gradient = [for_location @ (slope * precision), for_spread @ (slope * error - ~censored)]
        pull = PRIOR_PRECISION * (coefficients - expected)
        total = pull @ (coefficients - expected) / 2 - terms.sum()
        return total / len(observed), (pull - np.concatenate(gradient)) / len(observed)

    best = scipy.optimize.minimize(loss, expected, jac=True, method="BFGS")
    return best.x[:split], best.x[split:], -float(best.fun)
