"""What the rest of the library asks of a covariance model, and what follows from that alone."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol, Self

import numpy as np
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.mean.residuals import Residuals

CHUNK_ENTRIES = 2**21  # bounds the scratch memory of one chunk of targets


class Tile(NamedTuple):
    """Some targets, and all that they are predicted from.

    Attributes:
        anchors: Positions of the patch's anchors; None for all.
        served: Positions among the targets.
        evidence: See `Dynamics.evidence`; for a record that is cut in time.
    """

    anchors: Tensor | None
    sources: Sites
    served: Tensor
    evidence: np.ndarray | None = None


# What a part of a record must know of all of it: the tiles, and the (T,) steps that are empty.
Whole = tuple[Iterable[Tile], Tensor]


class Covariance(Protocol):
    """A Gaussian model of one step's standardised residuals, over known and new sites."""

    @property
    def sites(self) -> Sites:
        """The training sites."""

    @property
    def noise_variance(self) -> float:
        """Variance of what a reading shares with no other."""

    @property
    def score_variances(self) -> Tensor:
        """Variances, largest first, of the directions that the basis contributes."""

    def tiles(self, sources: Sites, targets: Sites) -> Iterator[Tile]:
        """Where they lie does not depend on the targets, so neither does any one prediction."""

    def predict(
        self, sources: Sites, residuals: Tensor, targets: Sites, whole: Whole | None = None
    ) -> tuple[Tensor, Tensor]:
        """Mean and variance (T, M) of a new reading, given each step's residuals (T, n)."""

    def conditional_covariance(self, observed: Sites, targets: Sites) -> Tensor:
        """(M, M) covariance of new readings at the targets, given readings at `observed`."""

    def basis_at(self, sites: Sites) -> Tensor:
        """(M, K) basis, extended to sites that are new."""

    def site_means(self, sites: Sites) -> Tensor:
        """(M,) lasting part of the residuals, about which the basis varies."""

    def without(self, ids: Tensor) -> Self:
        """The model with some training sites forgotten, so that they can pose as new."""


def chunks(count: int, width: int) -> list[slice]:
    """Slices over `count` targets, each small enough for a (width, chunk) matrix."""
    size = max(64, CHUNK_ENTRIES // max(width, 1))
    return [slice(start, start + size) for start in range(0, count, size)]


def complete(model: Covariance, given: Residuals) -> Tensor:
    """(T, N) residuals at the training sites: as read where there is a reading, else predicted."""
    completed = given.on(model.sites).tensor.clone()
    gaps = completed.isnan()
    if gaps.any():
        steps = gaps.any(1)
        predicted, _ = model.predict(given.sites, given.tensor[steps], model.sites)
        completed[gaps] = predicted[gaps[steps]]
    return completed


def project(model: Covariance, given: Residuals) -> Tensor:
    """(T, n) residuals, reduced to their part on the basis."""
    scores = (complete(model, given) - model.site_means(model.sites)) @ model.basis_at(model.sites)
    return model.site_means(given.sites) + scores @ model.basis_at(given.sites).T
