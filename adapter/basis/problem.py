"""The basis problem for one training set, prepared once and solved for many penalties."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from spadapt.basis.admm import Admm, AdmmTrace, Observations
from spadapt.basis.batches import Batches
from spadapt.basis.gaps import first_guess, refill
from spadapt.basis.splines import Roughness
from spadapt.basis.step import BasisStep, with_fixed_signs
from spadapt.basis.trend import TrendNetwork, TrendTrainer
from spadapt.settings import AdmmSchedule, BasisSettings, TrendSettings

_EM_ROUNDS = 50
_EM_TOLERANCE = 1e-4


@dataclass(frozen=True)
class BasisFit:
    """A solution.

    Attributes:
        basis: (N, K) orthonormal, by decreasing penalised variance, largest entries positive.
        scores: (T, K) coordinates of the residuals in the basis.
        residuals: (T, N) after the trend, with conditional means in the gaps.
        trend: The trained network, if there were covariates.
        trace: The record of a whole ADMM run, else None.
    """

    basis: Tensor
    scores: Tensor
    residuals: Tensor
    trend: TrendNetwork | None
    trace: AdmmTrace | None


class BasisProblem:
    """Find a smooth, sparse, orthonormal basis for the residuals, and a trend in the covariates.

    Args:
        residuals: (T, N) link of the response minus the baseline, NaN where missing.
        points: (N, d) centred and scaled coordinates.
        labels: (T, N) zeros and ones, which select the Bernoulli family.
        covariates: (T, N, p) input of the trend network; without them there is no trend.
        solver: "admm" for Algorithm 1, or "direct" for its full-batch solution.
    """

    def __init__(
        self,
        residuals: Tensor,
        points: Tensor,
        *,
        labels: Tensor | None = None,
        covariates: Tensor | None = None,
        solver: str = "admm",
        schedule: AdmmSchedule | None = None,
        trend: TrendSettings | None = None,
        basis: BasisSettings | None = None,
        seed: int = 0,
    ) -> None:
        _check_inputs(residuals, points, labels, covariates, solver)
        residuals = residuals.detach().double().contiguous()
        labels = None if labels is None else labels.double()
        self.roughness = Roughness(points.double())
        self._solver, self._schedule = solver, schedule or AdmmSchedule()
        self._batches = Batches(len(residuals), self._schedule.batch_size, seed, residuals.device)
        self._trainer, start = None, residuals
        if covariates is not None:
            self._trainer = TrendTrainer(covariates.detach(), trend or TrendSettings(), seed)
            self._trainer.warm_up(residuals, labels, self._schedule.batch_size)
            start = residuals - self._trainer.evaluate()
        missing = residuals.isnan() if residuals.isnan().any() else None
        if missing is not None:
            start = first_guess(start, points)
        variant = (basis or BasisSettings()).bce_variant
        self._data = Observations(residuals, start, missing, labels, variant)
        self._target = self._data.target(start)

    def solve(
        self,
        rank: int,
        smoothness: float,
        sparsity: float,
        *,
        basis_only: bool = False,
        hold_trend: bool = False,
    ) -> BasisFit:
        """Solve for K, λ₁ and λ₂. The result does not depend on earlier calls.

        `basis_only` skips the iterations that can change neither basis nor trend, and the trace.
        `hold_trend` keeps the trend as the warm-up left it: a cheap stand-in for a search.
        """
        _check_request(rank, smoothness, sparsity, self._data.start.shape[1])
        step = BasisStep(self.roughness, rank, smoothness, sparsity)
        if self._solver == "direct":
            return self._finish(*self._direct(step), trainer=None, trace=None)
        trainer = None if self._trainer is None or hold_trend else self._trainer.fork()
        rotates = smoothness > 0 and trainer is None and self._gains_by_rotating
        data = self._data_in_modes if rotates else self._data
        run = Admm(data, step, self._schedule, self._batches, trainer=trainer)
        run.run(basis_only=basis_only)
        residuals = self._data.start if rotates else run.residuals
        if trainer is not None:
            current = self._data.residuals - trainer.evaluate()
            residuals = torch.where(current.isnan(), residuals, current)
        trace = None if basis_only else run.trace()
        return self._finish(run.basis, residuals, trainer=trainer or self._trainer, trace=trace)

    @property
    def _gains_by_rotating(self) -> bool:
        """Gaps and labels belong to sites; all else in ADMM is the same in any orthonormal axes."""
        is_plain = self._data.labels is None and self._data.missing is None
        return is_plain and self.roughness.complete and not self._batches.are_whole

    @cached_property
    def _data_in_modes(self) -> Observations:
        """Rotated once, so that no basis step has to rotate its batch."""
        rows = self.roughness.to_modes(self._data.start.T).T.contiguous()
        return replace(self._data, residuals=rows, start=rows, modes_of=self.roughness)

    def _direct(self, step: BasisStep) -> tuple[Tensor, Tensor]:
        """One basis step on all rows; with gaps, alternated with the E step."""
        basis, filled, missing = step(self._target), self._data.start, self._data.missing
        if missing is not None:
            # EM gains about the observed share a round. At a high rank it never meets the
            # tolerance, as the spare directions keep turning, so the rounds are rationed.
            share = float(missing.double().mean())
            for _ in range(min(_EM_ROUNDS, math.ceil(4 + 24 * share / (1 - share)))):
                previous, filled = filled, refill(filled, missing, basis, iterations=2)
                basis = step(self._data.target(filled))
                if torch.dist(filled, previous) <= _EM_TOLERANCE * torch.linalg.norm(filled):
                    break
        return basis, filled

    def _finish(
        self,
        basis: Tensor,
        residuals: Tensor,
        *,
        trainer: TrendTrainer | None,
        trace: AdmmTrace | None,
    ) -> BasisFit:
        basis = with_fixed_signs(basis).contiguous()
        if self._data.missing is not None:
            # Conjugate gradients are exact after one iteration more than the rank.
            iterations = min(basis.shape[1] + 1, 20)
            residuals = refill(residuals, self._data.missing, basis, iterations=iterations)
        trend = None if trainer is None else trainer.frozen()
        return BasisFit(basis, residuals @ basis, residuals, trend, trace)


def _check_inputs(
    residuals: Tensor, points: Tensor, labels: Tensor | None, covariates: Tensor | None, solver: str
) -> None:
    if solver not in ("admm", "direct"):
        raise ValueError(f"solver must be 'admm' or 'direct', not {solver!r}.")
    if solver == "direct" and covariates is not None:
        raise ValueError(
            "solver='direct' trains no trend; use 'admm', or leave out the covariates."
        )
    shape = tuple(residuals.shape)
    if len(shape) != 2 or points.ndim != 2 or shape[1] != len(points):
        raise ValueError(
            f"Residuals of shape {shape} do not fit points of shape {tuple(points.shape)}; "
            "give (steps, sites) and (sites, dimensions)."
        )
    for name, array, dimensions in (("labels", labels, 2), ("covariates", covariates, 3)):
        if array is not None and (array.ndim != dimensions or array.shape[:2] != shape):
            raise ValueError(
                f"The {name} have shape {tuple(array.shape)} and the residuals {shape}; "
                f"give {dimensions} axes, the first two being the same steps and sites."
            )
    if residuals.isinf().any() or residuals.isnan().all():
        raise ValueError("The residuals must hold some readings and no infinite value.")


def _check_request(rank: int, smoothness: float, sparsity: float, n_sites: int) -> None:
    if not 0 <= rank <= n_sites:
        raise ValueError(f"rank must lie between 0 and the {n_sites} sites, not {rank}.")
    for name, penalty in (("smoothness", smoothness), ("sparsity", sparsity)):
        if not 0 <= penalty < math.inf:
            raise ValueError(f"{name} must be a finite number, zero or more, not {penalty}.")
