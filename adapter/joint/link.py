"""The linear link: how one variable's errors go with its helpers' errors at the same cells.

If the variables share one covariance in space and time up to a factor, as in the intrinsic
coregionalisation model, regressing on those errors is exactly cokriging. See Wackernagel (2003),
"Multivariate Geostatistics". Here each variable keeps its own covariance, and the regression is
learned from hidden readings.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spadapt.joint.cells import Cells
from spadapt.joint.variable import LEAST_SHARE

DEPTHS = (0.5, 2.0, 10.0)  # a lone gap, the middle of 7 steps and the middle of 39
PRIOR_CELLS = 200.0  # that the moments over all depths count for at each one
LEAST_EIGENVALUE = 0.01  # of the correlations, which are estimated pair by pair
EVIDENCE = 3.3  # standard errors; an unrelated helper passes about once in 500 times
LEAST_GAIN = 0.003  # of the variance; less is not worth a run of the helper's filter
CHUNK = 2**14  # cells at a time


@dataclass(frozen=True)
class Link:
    """Second moments (depths, 1 + U, 1 + U) of standardised errors, the variable's own first."""

    depths: np.ndarray
    moments: np.ndarray

    @classmethod
    def fit(cls, cells: Cells, errors: np.ndarray) -> Self:
        known = np.column_stack([np.ones(len(errors)), cells.is_read])
        values = np.column_stack([errors, cells.error]) * known
        pooled, moments = values.T @ values / np.maximum(known.T @ known, 1), []
        for weight in _weights(cells.depth, np.array(DEPTHS)).T:
            total, count = ((each.T * weight) @ each for each in (values, known))
            moments.append(_definite((total + PRIOR_CELLS * pooled) / (count + PRIOR_CELLS)))
        return cls(np.array(DEPTHS), np.array(moments))

    def among(self, kept: list[int]) -> Self:
        """With only the helpers at these positions."""
        places = [0, *(1 + k for k in kept)]
        return replace(self, moments=self.moments[:, places][..., places])

    @property
    def correlations(self) -> np.ndarray:
        """(U,) with each helper, averaged over the depths."""
        moments = self.moments.mean(0)
        return moments[0, 1:] / np.sqrt(moments[0, 0] * moments.diagonal()[1:])

    def __call__(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """(C,) the expected error, and the factor on its standard deviation.

        With shares r, the news of helpers i and j has the covariance Mᵢⱼ min(rᵢ, rⱼ), and that of
        i and the error M₀ᵢ rᵢ: what is known of one helper is known of a better known one too.
        """
        shift, left = np.empty((2, len(cells.depth)))
        for first in range(0, len(shift), CHUNK):
            part = slice(first, first + CHUNK)
            moments = np.tensordot(_weights(cells.depth[part], self.depths), self.moments, 1)
            heard = cells.share[part] > 0
            share = np.maximum(cells.share[part], LEAST_SHARE)
            among = moments[:, 1:, 1:] * np.minimum(share[:, :, None], share[:, None])
            among *= heard[:, :, None] & heard[:, None] | np.eye(share.shape[1], dtype=bool)
            across = moments[:, 0, 1:] * share * heard
            slopes = np.linalg.solve(among, across[..., None])[..., 0]
            shift[part] = (slopes * cells.error[part]).sum(1)
            left[part] = 1 - (slopes * across).sum(1) / moments[:, 0, 0]
        return shift, np.sqrt(left)


def useful_helpers(cells: Cells, errors: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Their positions, by backward elimination. Errors go together within each of the `blocks`."""
    design = cells.error * cells.is_read
    kept = np.flatnonzero(design.any(0))
    while len(kept):
        inputs = design[:, kept]
        inverse = np.linalg.inv(inputs.T @ inputs + np.eye(len(kept)))
        slopes = inverse @ inputs.T @ errors
        scores = inputs * (errors - inputs @ slopes)[:, None]
        influence = np.column_stack([np.bincount(blocks, each) for each in scores.T]) @ inverse
        # A few blocks can be fitted too well to show their noise, so independence sets a floor.
        noise = np.maximum((influence**2).sum(0), np.mean(errors**2) * inverse.diagonal())
        gain = slopes**2 / inverse.diagonal() / (errors**2 @ cells.is_read[:, kept])
        worth = np.minimum(slopes**2 / noise / EVIDENCE**2, gain / LEAST_GAIN)
        if worth.min() >= 1:
            break
        kept = np.delete(kept, worth.argmin())
    return kept


def _weights(depth: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(C, knots) that interpolate in the logarithm of the depth."""
    logs = np.log(np.maximum(depth, knots[0]))
    return np.column_stack([np.interp(logs, np.log(knots), peak) for peak in np.eye(len(knots))])


def _definite(moments: np.ndarray) -> np.ndarray:
    spread = np.sqrt(np.maximum(moments.diagonal(), 1e-12))
    values, axes = np.linalg.eigh(moments / np.outer(spread, spread))
    return (axes * np.maximum(values, LEAST_EIGENVALUE)) @ axes.T * np.outer(spread, spread)
