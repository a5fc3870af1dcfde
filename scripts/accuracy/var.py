"""A rival in gaps: the smoother of a ridge vector autoregression. It uses none of the library."""

from typing import Self

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator, cg

LAGS = 2
RIDGES = 10.0 ** np.arange(-3, 3.1)  # per step, for series of variance 1
EM_ROUNDS = 2


class VectorAutoregression:
    """Each site follows its own lags and the network mean's, plus a ridge term on all lags."""

    def fit(self, train: np.ndarray) -> Self:
        self._centre = np.nanmean(train, axis=0)
        self._spread = np.nanstd(train - self._centre)
        series = (train - self._centre) / self._spread
        mostly_read = np.isnan(series).mean(1) < 0.4
        rows = _windows(mostly_read[:, None]).all(1)
        field = _straight_lines(series)
        for _ in range(EM_ROUNDS):
            self._regress(_windows(field)[rows])
            field = self._smooth(series)
        return self

    def fill(self, values: np.ndarray) -> np.ndarray:
        return self._centre + self._spread * self._smooth((values - self._centre) / self._spread)

    def _regress(self, windows: np.ndarray) -> None:
        n = len(self._centre)
        now, past = windows[:, :n], windows[:, n:]
        shapes = [
            np.kron(lag[:, None], pattern)
            for lag in np.eye(LAGS)
            for pattern in (np.eye(n), np.full((n, n), 1 / n))
        ]
        design = np.column_stack([(past @ shape).ravel() for shape in shapes])
        pooled = np.tensordot(np.linalg.lstsq(design, now.ravel())[0], shapes, 1)
        left, cut = now - past @ pooled, int(0.8 * len(now))

        def ridged(ridge: float, rows: slice) -> np.ndarray:
            axes, sizes, turn = np.linalg.svd(past[rows], full_matrices=False)
            return turn.T * (sizes / (sizes**2 + ridge * len(axes))) @ (axes.T @ left[rows])

        best = min(RIDGES, key=lambda r: np.std(left[cut:] - past[cut:] @ ridged(r, slice(cut))))
        self._operator = np.vstack([np.eye(n), -pooled - ridged(best, slice(None))])
        covariance = np.cov(windows @ self._operator, rowvar=False)
        shrinkage = 0.02 + 0.1 * n / (n + len(now))
        shrunk = covariance + shrinkage * (np.diag(covariance.diagonal()) - covariance)
        self._weighted = np.linalg.solve(shrunk, self._operator.T)

    def _smooth(self, series: np.ndarray) -> np.ndarray:
        """The gaps that make the weighted squares of the innovations least."""
        gaps, field = np.isnan(series), _straight_lines(series)

        def gradient(cells: np.ndarray) -> np.ndarray:
            pulls = _windows(cells) @ self._operator @ self._weighted
            total = 1e-4 * cells  # pins the first steps, which have no past
            for lag, pull in enumerate(np.hsplit(pulls, LAGS + 1)):
                total[LAGS - lag : len(cells) - lag] += pull
            return total[gaps]

        def curvature(change: np.ndarray) -> np.ndarray:
            cells = np.zeros_like(field)
            cells[gaps] = change
            return gradient(cells)

        if gaps.any():
            operator = LinearOperator((gaps.sum(),) * 2, curvature, dtype=float)
            field[gaps] -= cg(operator, gradient(field), rtol=1e-4, maxiter=300)[0]
        return field


def _windows(field: np.ndarray) -> np.ndarray:
    """Each step beside its lags, latest first."""
    return np.hstack([field[LAGS - lag : len(field) - lag] for lag in range(LAGS + 1)])


def _straight_lines(series: np.ndarray) -> np.ndarray:
    return pd.DataFrame(series).interpolate(limit_direction="both").fillna(0.0).to_numpy(copy=True)
