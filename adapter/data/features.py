"""Site features as the kernels take them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import boxcox

POWERS = (1.0, 0.5, 0.0)


@dataclass(frozen=True)
class FeatureCoding:
    """Each feature as a z-score and as a rank, and a skewed one also as a root or a logarithm.

    Those resolve the crowded end of a feature, such as the first metres of elevation.

    Attributes:
        powers: (q,) the Box–Cox power that makes each feature most nearly normal; 1 adds nothing.
        limit: No score counts as more standard deviations than this.
    """

    powers: np.ndarray | None = None
    limit: float = np.inf

    @classmethod
    def fit(cls, training: np.ndarray) -> Self:
        return cls(np.array([_power(column) for column in training.T]))

    def __call__(self, features: np.ndarray, training: np.ndarray) -> np.ndarray:
        ranks = np.empty(features.shape)
        for column, known in enumerate(training.T):
            levels, counts = np.unique(known, return_counts=True)
            shares = (counts.cumsum() - counts / 2) / len(known)
            ranks[:, column] = np.interp(features[:, column], levels, (shares - 0.5) * 12**0.5)
        columns = [_scores(features, training), ranks]
        if self.powers is not None and (skewed := self.powers != 1).any():
            known, powers = training[:, skewed], self.powers[skewed]
            curved = (_curved(each, known, powers) for each in (features[:, skewed], known))
            columns.append(_scores(*curved))
        return np.hstack(columns).clip(-self.limit, self.limit)


def _scores(features: np.ndarray, training: np.ndarray) -> np.ndarray:
    varies = np.ptp(training, axis=0) > 0  # a constant feature says nothing
    return (features - training.mean(0)) / np.where(varies, training.std(0), np.inf)


def _curved(features: np.ndarray, training: np.ndarray, powers: np.ndarray | float) -> np.ndarray:
    """A zero counts as half of the least positive amount."""
    floor = np.where(training > 0, training, np.inf).min(0) / 2
    return boxcox(np.maximum(features, floor), powers)


def _power(known: np.ndarray) -> float:
    if known.min() < 0 or len(np.unique(known)) < 3:
        return 1.0
    logs = _curved(known, known, 0.0).mean()
    return min(POWERS, key=lambda p: np.log(_curved(known, known, p).std()) - (p - 1) * logs)
