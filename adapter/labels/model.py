"""The latent Gaussian field behind the labels, and its posterior at any sites."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.labels.biases import SiteBiases
from spadapt.labels.link import Link
from spadapt.labels.propagation import Prior, Propagation, label_tiling, surroundings
from spadapt.labels.steps import LabelSteps
from spadapt.paper.low_rank import LowRankModel
from spadapt.space.matern import MaternKernel
from spadapt.space.model import CHUNK_ENTRIES, chunks
from spadapt.space.neighbourhoods import Tiling


@dataclass(frozen=True)
class LatentModel:
    """A step's contrasts: a rescaled first stage, plus site biases, plus a Gaussian field.

    All contrasts of all questions share the covariance, Matérn + Φ Λ Φᵀ, up to an amplitude for
    each question, and are independent of each other before any label is seen.

    Attributes:
        intercepts: (G, D).
        gains: (G, P) weights of the baseline and the trend.
        bias_gains: (G, 2) weights of the two parts of the biases.
        amplitudes: (G,) multiples of the covariance.
    """

    intercepts: Tensor
    gains: Tensor
    biases: SiteBiases | None
    bias_gains: Tensor
    kernel: MaternKernel | None
    low_rank: LowRankModel
    amplitudes: Tensor
    tiling: Tiling = field(default_factory=label_tiling)

    def mean(self, sites: Sites, inputs: Tensor) -> Tensor:
        """(T, G, n, D) prior mean."""
        mean = (inputs * self.gains[:, None, None]).sum(-1) + self.intercepts[:, None]
        if self.biases is None:
            return mean
        parts = self.biases.parts(sites).unflatten(0, self.intercepts.shape)
        return mean + (parts * self.bias_gains[:, None, None]).sum(-1).mT

    def covariance(self, rows: Sites, columns: Sites) -> Tensor:
        basis = self._directions(rows)
        other = basis if columns is rows else self._directions(columns)
        total = (basis * self.low_rank.score_variances) @ other.T
        total = total + self._bias_variance(rows)[:, None] * rows.same_as(columns)
        return total if self.kernel is None else total + self.kernel(rows, columns)

    def variance(self, sites: Sites) -> Tensor:
        total = self._directions(sites).square() @ self.low_rank.score_variances
        total = total + self._bias_variance(sites)
        return total if self.kernel is None else total + self.kernel.diagonal(sites)

    def prior(self, steps: LabelSteps) -> Prior:
        """With a row for each question of each step."""
        mean = self.mean(steps.sites, steps.inputs).flatten(0, 1)
        covariance = self.covariance(steps.sites, steps.sites)
        return Prior(mean, covariance, self.amplitudes.repeat(len(steps)))

    def posterior(
        self, link: Link, given: LabelSteps, targets: Sites, inputs: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Mean (T, G, M, D) and variance (T, G, M) of the contrasts, given each step's labels."""
        mean = self.mean(targets, inputs).flatten(0, 1)
        spread = torch.cat([self.variance(targets[chunk]) for chunk in self._chunks(targets, 1)])
        amplitudes = self.amplitudes.repeat(len(given))
        variance = amplitudes[:, None] * spread
        given = given.select(sites=~given.labels.isnan().flatten(0, 1).all(0))
        expected = self.mean(given.sites, given.inputs).flatten(0, 1)
        for near, served in surroundings(given.sites, targets, self.tiling):
            sources, labels = given.sites[near], given.labels[..., near].flatten(0, 1)
            covariance = self.covariance(sources, sources)
            for rows in _batches(labels):
                posterior = Propagation(labels[rows], link)
                posterior.run(Prior(expected[rows[:, None], near], covariance, amplitudes[rows]))
                width = max(len(near), int((~labels[rows].isnan()).sum()))
                for chunk in self._chunks(served, width):
                    at, cells = served[chunk], (rows[:, None], served[chunk])
                    cross = self.covariance(sources, targets[at])
                    departure, variance[cells] = posterior.at(cross, spread[at])
                    mean[cells] += departure
        return mean.unflatten(0, inputs.shape[:2]), variance.unflatten(0, inputs.shape[:2])

    def _directions(self, sites: Sites) -> Tensor:
        return self.low_rank.basis_at(sites) @ self.low_rank.rotation

    def _bias_variance(self, sites: Sites) -> Tensor:
        if self.biases is None:
            return sites.points.new_zeros(len(sites))
        return self.bias_gains[:, 1].square().mean() * self.biases.posterior_variance(sites)

    def _chunks(self, targets: Sites | Tensor, width: int) -> list[slice]:
        return chunks(len(targets), max(width, self.low_rank.basis.shape[1]))


def _batches(labels: Tensor) -> Iterator[Tensor]:
    """The rows that have labels, in batches of like count so that little is padding."""
    counts, order = (~labels.isnan()).sum(1).sort(descending=True, stable=True)
    start, end = 0, int((counts > 0).sum())
    while start < end:
        stop = min(end, start + max(1, CHUNK_ENTRIES // 8 // int(counts[start]) ** 2))
        yield order[start:stop]
        start = stop
