"""The autoregression at one set of sites, as the matrices of a state-space model."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpotri

from spadapt.time.memory import Memory, Terms


class Coupling(NamedTuple):
    """How the cells of a window of steps, oldest first, enter its last step's innovation e = B x.

    With P the precision of e, these are Bᵀ, BᵀP and BᵀPB.
    """

    effect: np.ndarray
    weighted: np.ndarray
    gram: np.ndarray


@dataclass(frozen=True, eq=False)
class System:
    """xₜ = Σₖ Aₖ (term k of the past) + (what the inputs add) + eₜ, with eₜ ~ N(0, Σ).

    Aₖ = U diag(gains[k]) Uᵀ + links[k]ᵀ, and the first step of a run is N(its mean, `marginal`).

    Attributes:
        modes: (n, n) U, orthonormal patterns.
        gains: (terms, n) coefficient of each term on each pattern.
        links: (k, n, n) free coefficients of the first k lags, from row's site to column's.
        innovation: (n, n) Σ.
        marginal: (n, n) covariance of a step that has no past.
        start_weight: See `Memory`.
    """

    terms: Terms
    modes: np.ndarray
    gains: np.ndarray
    links: np.ndarray
    innovation: np.ndarray
    marginal: np.ndarray
    start_weight: np.ndarray | float
    _couplings: dict[int, Coupling] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.modes)

    def from_lags(self, fields: np.ndarray, age: np.ndarray) -> np.ndarray:
        """(S, n) Σₖ Aₖ fields[t − k]. A run's first step stands for the lags before it."""
        steps, total = np.arange(len(fields)), np.zeros_like(fields)
        for lag, matrix in enumerate(self._lags, start=1):
            total += fields[steps - np.minimum(lag, age)] @ matrix
        total[age == 0] = 0.0
        return total

    def from_slow_terms(self, recalled: np.ndarray) -> np.ndarray:
        """(n,) Σₖ Aₖ recalled[k] over the terms after the lags, which are given in the modes."""
        order = self.terms.order
        return self.modes @ np.einsum("kn,kn->n", recalled[order:], self.gains[order:])

    def drift(self, kept: np.ndarray) -> np.ndarray:
        """(leads, n) variance that the slow terms add to a forecast, at leads from 0.

        They take in the share `kept` of each forecast as if it were read, and so miss its error.
        """
        gains, n = np.hstack([self.gains, self.gains]), len(self)
        gains[self.terms.order :, n:] = 0.0
        memory, responses = Memory(self.terms, 2 * n, 1.0), np.ones((len(kept), 2 * n))
        for step in range(1, len(kept) - 1):
            memory.learn(step, step, kept[step] * responses[step])
            responses[step + 1] = (memory.recall(step + 1, step + 1) * gains).sum(0)
        added = np.cumsum(responses[:, :n] ** 2 - responses[:, n:] ** 2, axis=0).clip(0)
        return added * (self.innovation @ self.modes * self.modes).sum(0) @ self.modes.T**2

    def transition(self, term: int) -> np.ndarray:
        """(n, n) Aₖᵀ, for k counted from 0."""
        spectral = self.modes * self.gains[term] @ self.modes.T
        return spectral + self.links[term] if term < len(self.links) else spectral

    def coupling(self, depth: int) -> Coupling:
        """For a step with `depth` earlier steps in its window."""
        if depth not in self._couplings:
            lags = [*self._lags[: depth - 1], sum(self._lags[depth - 1 :])] if depth else []
            effect = np.vstack([-lag for lag in reversed(lags)] + [np.eye(len(self))])
            precision = self._precision if depth else inverse(self.marginal)
            earlier = effect[: -len(self)]
            weighted = np.vstack([earlier @ precision, precision])
            gram = np.hstack([weighted @ earlier.T, weighted])
            self._couplings[depth] = Coupling(effect, weighted, gram)
        return self._couplings[depth]

    @property
    def lone_variance(self) -> np.ndarray:
        """(n,) of a cell, given the past and the rest of its step."""
        return 1 / self._precision.diagonal()

    @cached_property
    def _lags(self) -> list[np.ndarray]:
        return [self.transition(lag) for lag in range(self.terms.order)]

    @cached_property
    def _precision(self) -> np.ndarray:
        return inverse(self.innovation)


def inverse(covariance: np.ndarray) -> np.ndarray:
    if not len(covariance):
        return covariance
    half = dpotri(cholesky(covariance, lower=True), lower=True, overwrite_c=True)[0]
    half.flat[:: len(half) + 1] /= 2
    return half + half.T
