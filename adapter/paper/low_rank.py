"""The paper's covariance, Φ Λ Φᵀ + σ² I: its closed-form estimate, and fixed-rank kriging."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from spadapt.basis.knots import knot_counts
from spadapt.basis.splines import Spline, fit_spline
from spadapt.data.sites import Sites
from spadapt.space.model import Tile, Whole, chunks

NOISE_FLOOR = 1e-10  # share of the variance; keeps kriging defined when the basis explains all


class Spectrum(NamedTuple):
    """Λ̂ = rotation diag(variances) rotationᵀ, over the directions that stand above the noise."""

    rotation: Tensor  # (K, L)
    variances: Tensor  # (L,)
    noise: float


def threshold_spectrum(
    score_moment: Tensor, total: float, n_sites: int, shrinkage: float = 0.0
) -> Spectrum:
    """Split the variance between the basis and white noise (Wang and Huang, 2017).

    Args:
        score_moment: (K, K) second moment of the scores, ΦᵀSΦ.
        total: tr S.
        shrinkage: τ.
    """
    moments, rotation = torch.linalg.eigh(score_moment)
    shrunk, rotation = moments.flip(0) - shrinkage, rotation.flip(1)
    kept = torch.arange(1, len(shrunk) + 1, device=shrunk.device)
    # With all N directions kept there is no room for noise, so L stops at N - 1.
    noise_given_rank = (total - shrunk.cumsum(0)) / (n_sites - kept).clamp_min(1)
    floor = NOISE_FLOOR * (total / n_sites or 1.0)
    admissible = (shrunk > noise_given_rank.clamp_min(floor)) & (kept < n_sites)
    rank = int(kept[admissible].max()) if admissible.any() else 0
    noise = max(float(noise_given_rank[rank - 1]) if rank else total / n_sites, floor)
    return Spectrum(rotation[:, :rank], shrunk[:rank] - noise, noise)


@dataclass(frozen=True)
class LowRankModel:
    """A basis on the training sites, extended by thin-plate splines, plus white noise."""

    sites: Sites
    basis: Tensor
    rotation: Tensor
    score_variances: Tensor
    noise_variance: float
    knots: tuple[int, int] = field(default_factory=knot_counts)

    @classmethod
    def estimate(
        cls, sites: Sites, basis: Tensor, filled: Tensor, missing: Tensor, shrinkage: float
    ) -> Self:
        """From residuals (T, N) whose `missing` cells hold their conditional means."""
        scores = filled @ basis
        moment, total = scores.T @ scores / len(filled), float(filled.square().sum()) / len(filled)
        spectrum = threshold_spectrum(moment, total, len(basis), shrinkage)
        if missing.any():
            # EM's M step: a filled cell lacks its noise, which would otherwise go uncounted.
            absent = missing.to(basis.dtype).mean(0)
            spread = basis.T @ (absent[:, None] * basis)
            for _ in range(_em_rounds(float(absent.mean()))):
                noise = spectrum.noise
                restored = moment + noise * spread, total + noise * float(absent.sum())
                spectrum = threshold_spectrum(*restored, len(basis), shrinkage)
        return cls(sites, basis, *spectrum)

    def tiles(self, sources: Sites, targets: Sites) -> Iterator[Tile]:
        yield Tile(None, sources, torch.arange(len(targets), device=targets.device))

    def predict(
        self, sources: Sites, residuals: Tensor, targets: Sites, whole: Whole | None = None
    ) -> tuple[Tensor, Tensor]:
        loadings = self._loadings(sources)
        rank = loadings.shape[1]
        mean = residuals.new_empty(len(residuals), len(targets))
        variance = torch.empty_like(mean)
        patterns, pattern_of = residuals.isnan().unique(dim=0, return_inverse=True)
        pull = residuals.nan_to_num(0.0) @ loadings / self.noise_variance
        for batch in chunks(len(patterns), rank * rank):
            factors = torch.stack([self._factor(loadings[~gaps]) for gaps in patterns[batch]])
            steps = ((pattern_of >= batch.start) & (pattern_of < batch.stop)).nonzero()[:, 0]
            factor_of = pattern_of[steps] - batch.start
            scores = torch.cat(
                [
                    torch.cholesky_solve(pull[steps[part], :, None], factors[factor_of[part]])
                    for part in chunks(len(steps), rank * rank)
                ]
            )[..., 0]
            for chunk in chunks(len(targets), max(len(factors) * rank, len(steps))):
                at = self._loadings(targets[chunk]).T
                spread = torch.linalg.solve_triangular(factors, at, upper=False).square().sum(1)
                mean[steps, chunk] = scores @ at
                variance[steps, chunk] = spread[factor_of] + self.noise_variance
        return mean, variance

    def conditional_covariance(self, observed: Sites, targets: Sites) -> Tensor:
        factor = self._factor(self._loadings(observed))
        whitened = torch.linalg.solve_triangular(factor, self._loadings(targets).T, upper=False)
        return whitened.T @ whitened + self.noise_variance * targets.same_as(targets)

    def basis_at(self, sites: Sites) -> Tensor:
        known, position = self.sites.find(sites)
        rows = self.basis.new_zeros(len(sites), self.basis.shape[1])
        rows[known] = self.basis[position]
        if rows.numel() and not known.all():
            rows[~known] = self._spline(sites.points[~known])
        return rows

    def site_means(self, sites: Sites) -> Tensor:
        return self.basis.new_zeros(len(sites))

    def without(self, ids: Tensor) -> Self:
        kept = ~torch.isin(self.sites.ids, ids)
        return replace(self, sites=self.sites[kept], basis=self.basis[kept])

    @cached_property
    def _spline(self) -> Spline:
        return fit_spline(self.sites.points, self.basis, self.knots)

    def _loadings(self, sites: Sites) -> Tensor:
        """Φ Λ^½: scores on these have unit variance, so Λ is never inverted."""
        return self.basis_at(sites) @ (self.rotation * self.score_variances.sqrt())

    def _factor(self, observed: Tensor) -> Tensor:
        """Cholesky factor of the posterior precision of the unit scores."""
        precision = observed.T @ observed / self.noise_variance
        precision.diagonal().add_(1.0)
        return torch.linalg.cholesky(precision)


def _em_rounds(missing_share: float) -> int:
    """Each round shrinks the noise's error by about the share of missing cells."""
    return int(2 + 6 * missing_share / max(1 - missing_share, 0.05))
