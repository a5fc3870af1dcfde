"""Ridge regression for several situations at once, validated on blocks of sites and steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

PERIODS, SITE_FOLDS = 4, 4
RIDGES = (1.0, 10.0, 100.0, 1e3, 1e4)  # for k inputs, k times this is each one's prior precision
LEAST_GAIN = 0.01  # of the squared errors; less would not show in any score
ROUNDS = 4


@dataclass(frozen=True)
class BlockedRidge:
    """Cross products of a target and k inputs, each of variance about 1 before any differencing.

    Attributes:
        held, rest: (folds, situations, 1 + k, 1 + k) sums over the cells of some sites in one
            period, and over those of the other sites in the other periods.
        count: The cells of one situation.
    """

    held: np.ndarray
    rest: np.ndarray
    count: int

    @classmethod
    def of(cls, groups: Sequence[np.ndarray]) -> Self:
        """From arrays (situations, 1 + k, steps, sites) with NaN in the gaps."""
        n_steps, n_sites = np.min([each.shape[2:] for each in groups], axis=0)
        periods = PERIODS if n_steps >= PERIODS**2 else 1
        folds = min(SITE_FOLDS * (1 if periods > 1 else 2), n_sites)
        sums = np.sum([_blocks(np.nan_to_num(each), periods, folds) for each in groups], axis=0)
        rest = np.broadcast_to(sums.sum((0, 1)), sums.shape)
        if periods > 1:
            rest = rest - sums.sum(1, keepdims=True)
        if folds > 1:
            rest = rest - sums.sum(0) + sums * (periods > 1)
        count = sum(np.count_nonzero(~np.isnan(each[0, 0])) for each in groups)
        return cls(np.concatenate(sums), np.concatenate(rest), int(count))

    def stepwise(self, counts: Sequence[int]) -> tuple[np.ndarray, float]:
        """(k,) coefficients, and their effective number.

        The inputs come in kinds of so many each. A kind joins, under its best ridge, if that gains
        more at the cells left out than its standard error; than twice that, if they are several.
        """
        kinds = np.repeat(np.arange(len(counts)), counts)
        ridges = np.full(len(kinds), np.inf)
        errors = self._errors(ridges)
        for kind in np.unique(kinds) if len(errors) > 1 and errors.sum(0).all() else ():
            tried = [np.where(kinds == kind, counts[kind] * each, ridges) for each in RIDGES]
            trials = [self._errors(each) for each in tried]
            best = int(np.argmin([(each.sum(0) / errors.sum(0)).sum() for each in trials]))
            gains = ((errors - trials[best]) / errors.sum(0)).mean(1)
            doubt = min(counts[kind], 2) * gains.std(ddof=1) * len(gains) ** 0.5
            if gains.sum() > max(LEAST_GAIN, doubt):
                ridges, errors = tried[best], trials[best]
        coefficients, parameters = self._solved(self.held.sum(0, keepdims=True), ridges)
        return coefficients[0], parameters

    def _errors(self, ridges: np.ndarray) -> np.ndarray:
        """(folds, situations) sums of the squared errors at the cells that were left out."""
        return _squares(self.held, self._solved(self.rest, ridges)[0])

    def _solved(self, products: np.ndarray, ridges: np.ndarray) -> tuple[np.ndarray, float]:
        """(folds, k) coefficients, and the first fold's effective number of them.

        Each situation is weighted by its own mean square. An infinite ridge leaves an input out.
        """
        found, used = np.zeros((len(products), len(ridges))), np.flatnonzero(np.isfinite(ridges))
        if not len(used):
            return found, 0.0
        part = products[:, :, 1 + used][..., np.r_[0, 1 + used]]
        penalty = np.diag(ridges[used] / self.count)
        for _ in range(ROUNDS):
            shares = 1 / _squares(products, found).clip(1e-12 * products[..., 0, 0] + 1e-300)
            pooled = np.einsum("fs,fsab->fab", shares, part)
            found[:, used] = np.linalg.solve(pooled[..., 1:] + penalty, pooled[..., :1])[..., 0]
        return found, float(np.linalg.solve(pooled[0, :, 1:] + penalty, pooled[0, :, 1:]).trace())


def _blocks(cells: np.ndarray, periods: int, folds: int) -> np.ndarray:
    def products(block: np.ndarray) -> np.ndarray:
        flat = block.reshape(*block.shape[:2], -1)
        return flat @ flat.swapaxes(1, 2)

    rows = np.array_split(cells, periods, axis=2)
    return np.array([list(map(products, np.array_split(row, folds, axis=3))) for row in rows])


def _squares(products: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    weights = np.insert(-coefficients, 0, 1.0, axis=1)[:, None, None]
    return (weights @ products @ weights.swapaxes(2, 3))[..., 0, 0].clip(0.0)
