"""What the rest of the library asks of a covariance model."""

from typing import Protocol, Self

from torch import Tensor

from spadapt.data.sites import Sites

CHUNK_ENTRIES = 2**21  # bounds the scratch memory of one chunk of targets


class ResidualModel(Protocol):
    """A Gaussian model of one step's standardised residuals, over known and new sites."""

    @property
    def noise_variance(self) -> float:
        """Variance of what a reading shares with no other."""

    @property
    def score_variances(self) -> Tensor:
        """Variances, largest first, of the directions that the basis contributes."""

    def predict(self, sources: Sites, residuals: Tensor, targets: Sites) -> tuple[Tensor, Tensor]:
        """Mean and variance (T, M) of a new reading, given each step's residuals (T, n)."""

    def covariance(self, sites: Sites) -> Tensor:
        """(M, M) covariance before anything is observed."""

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
