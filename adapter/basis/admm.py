"""The paper's Algorithm 1: mini-batch ADMM over the trend, the basis and the consensus."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from spadapt.basis.batches import Batches
from spadapt.basis.bernoulli import basis_target, proximal_consensus
from spadapt.basis.eigen import Target
from spadapt.basis.frozen import FrozenIterations
from spadapt.basis.gaps import refill
from spadapt.basis.records import AdmmTrace
from spadapt.basis.splines import Roughness
from spadapt.basis.step import BasisStep
from spadapt.settings import AdmmSchedule

_RELATIVE_TOLERANCE = 10  # times the absolute one


@dataclass(frozen=True)
class Observations:
    """The (T, N) training data as the solvers see them.

    Attributes:
        residuals: Before the trend, NaN where missing.
        start: After the warmed-up trend, with a first guess in the gaps.
        missing: Mask of the gaps, or None if there are none.
        labels: For the Bernoulli family, else None.
        bce_variant: Target of the Bernoulli basis step.
        modes_of: If given, the columns are the modes of this Ω, and not the sites.
    """

    residuals: Tensor
    start: Tensor
    missing: Tensor | None
    labels: Tensor | None
    bce_variant: str
    modes_of: Roughness | None = None

    def target(self, values: Tensor, rows: Tensor | slice = slice(None)) -> Target:
        """What the basis step aims at, given the `values` of the consensus in these rows."""
        if self.labels is None:
            return Target.centred(values, self.modes_of)
        return basis_target(values, self.labels[rows], self.bce_variant)


class TrendLearner(Protocol):
    """Whatever the trend step trains."""

    def descend(self, batch: Tensor, slope: Callable[[Tensor, Tensor], Tensor]) -> None:
        """One step on a loss whose derivative by the trend is `slope(rows, trend)`, NaN in gaps."""

    def evaluate(self, batch: Tensor) -> Tensor:
        """The (L, N) trend at these training steps."""


def gaussian_consensus(anchor: Tensor, basis: Tensor, rho: float) -> Tensor:
    """The minimiser of ‖Z P⊥‖² + ρ/2 ‖Z − anchor‖²: shrink the off-basis part, in place."""
    kept = rho / (rho + 2)
    return anchor.addmm_(anchor @ basis, basis.T, beta=kept, alpha=1 - kept)


class Admm:
    """One run of Algorithm 1. After `run`, read `basis`, `residuals` and `trace()`.

    A `trainer` is stepped in place; without one there is no trend step.
    """

    basis: Tensor
    _directions: Tensor  # the basis, over the data's own columns

    def __init__(
        self,
        data: Observations,
        step: BasisStep,
        schedule: AdmmSchedule,
        batches: Batches,
        *,
        trainer: TrendLearner | None = None,
    ) -> None:
        self._data, self._step, self._schedule, self._batches = data, step, schedule, batches
        self._trainer = trainer
        self.residuals = data.start if trainer is None else data.start.clone()
        self._consensus = data.start.clone()
        self._dual = torch.zeros_like(data.start)
        # Norms by row let the stopping rule cover all the data at the cost of one batch.
        self._row_gaps = data.start.new_zeros(len(data.start))
        self._row_sizes = torch.linalg.vector_norm(data.start, dim=1)
        self._bound = self._stopping_bound()
        self._history: list[tuple[float, float]] = []
        self._frozen: FrozenIterations | None = None
        self._last_input: Tensor | None = None
        self._freeze_after, self._basis_steps = schedule.freeze_after, 0
        if self._ends_where_it_starts():
            self._freeze_after = 1
        self._converged, self._seconds, self._basis_seconds = False, 0.0, 0.0

    def run(self, *, basis_only: bool = False) -> None:
        """Iterate until converged or, with `basis_only`, until basis and trend are final."""
        schedule, started = self._schedule, time.perf_counter()
        for iteration, batch in zip(range(schedule.max_iterations), self._batches, strict=False):
            frozen = iteration >= self._freeze_after
            if frozen and basis_only and self._trainer is None:
                break
            if self._trainer is not None:
                self._trend_step(self._trainer, batch)
            if not frozen and iteration % schedule.basis_every == 0:
                self._basis_step(batch)
            if frozen and self._has_closed_form:
                primal, change = self._closed_form_step(batch)
            else:
                primal, change = self._consensus_and_dual_steps(batch, traced=not basis_only)
            self._history.append((primal, schedule.rho * change))
            if iteration + 1 >= schedule.min_iterations and max(self._history[-1]) <= self._bound:
                self._converged = True
                break
        self._seconds = time.perf_counter() - started

    def trace(self) -> AdmmTrace:
        """The record of the finished run."""
        primal, dual = np.array(self._history).T.copy()
        consensus = self._frozen.consensus() if self._frozen else self._consensus
        off_basis = consensus - (consensus @ self._directions) @ self._directions.T
        if self._data.modes_of is not None:
            off_basis = self._data.modes_of.to_sites(off_basis.T)
        size = float(torch.linalg.norm(consensus))
        return AdmmTrace(
            primal=primal,
            dual=dual,
            converged=self._converged,
            off_basis_max=float(off_basis.abs().max()),
            off_basis_relative=float(torch.linalg.norm(off_basis)) / size if size else 0.0,
            basis_steps=self._basis_steps,
            basis_seconds=self._basis_seconds,
            seconds_per_sweep=self._seconds / len(primal),
        )

    @property
    def _sees_fixed_rows(self) -> bool:
        """Whether every basis step sees all the rows, with no trend moving under them."""
        return self._batches.are_whole and self._trainer is None

    @property
    def _has_closed_form(self) -> bool:
        return self._data.labels is None and self._trainer is None

    def _ends_where_it_starts(self) -> bool:
        """Whether the last basis step would only repeat the first.

        On complete Gaussian data in one batch, Z starts at R and returns to it by a factor of
        2 / (ρ + 2) an iteration, so the first basis is already the fixed point.
        """
        data, schedule = self._data, self._schedule
        last = min(schedule.freeze_after, schedule.max_iterations) - schedule.basis_every
        return (
            self._sees_fixed_rows
            and data.labels is None
            and data.missing is None
            and (2 / (schedule.rho + 2)) ** max(last, 0) < 1e-12
        )

    def _trend_step(self, trainer: TrendLearner, batch: Tensor) -> None:
        raw = self._data.residuals

        def slope(rows: Tensor, trend: Tensor) -> Tensor:
            coupling = self._consensus[rows] - (raw[rows] - trend) + self._dual[rows]
            return self._schedule.rho * coupling

        trainer.descend(batch, slope)
        current = raw[batch] - trainer.evaluate(batch)
        current = torch.where(current.isnan(), self.residuals[batch], current)
        self.residuals[batch] = current
        self._row_sizes[batch] = torch.linalg.vector_norm(current, dim=1)
        self._bound = self._stopping_bound()

    def _basis_step(self, batch: Tensor) -> None:
        consensus, started = self._consensus.index_select(0, batch), time.perf_counter()
        if self._sees_fixed_rows:
            # Once the input has stopped moving, later steps would give the same basis again.
            previous, self._last_input = self._last_input, consensus
            settled = self._schedule.tolerance * torch.linalg.norm(consensus)
            if previous is not None and torch.dist(consensus, previous) < settled:
                self._freeze_after = 0
        self.basis = self._directions = self._step(self._data.target(consensus, batch))
        if self._data.modes_of is not None:
            self._directions = self._data.modes_of.to_modes(self.basis)
        self._basis_steps += 1
        self._basis_seconds += time.perf_counter() - started
        if self._data.missing is not None:
            refilled = refill(self.residuals, self._data.missing, self.basis, iterations=2)
            self._consensus += refilled - self.residuals
            self.residuals = refilled

    def _consensus_and_dual_steps(self, batch: Tensor, traced: bool) -> tuple[float, float]:
        """They return ‖Z − R‖ and ‖ΔZ‖; unless `traced`, the latter only if it matters."""
        rho, labels = self._schedule.rho, self._data.labels
        residuals, dual = (rows.index_select(0, batch) for rows in (self.residuals, self._dual))
        if labels is None:
            consensus = gaussian_consensus(residuals - dual, self._directions, rho)
        else:
            rows = self._consensus[batch], residuals - dual, labels[batch]
            consensus = proximal_consensus(*rows, self._directions, rho)
        gap = torch.sub(consensus, residuals, out=residuals)
        self._row_gaps.index_copy_(0, batch, torch.linalg.vector_norm(gap, dim=1))
        primal, change = float(torch.linalg.vector_norm(self._row_gaps)), math.inf
        if traced or primal <= self._bound:
            moves = self._consensus.index_select(0, batch).sub_(consensus).view(-1)
            change = float(moves @ moves) ** 0.5
        self._consensus.index_copy_(0, batch, consensus)
        self._dual.index_copy_(0, batch, dual.add_(gap))
        return primal, change

    def _closed_form_step(self, batch: Tensor) -> tuple[float, float]:
        if self._frozen is None:
            state = self.residuals, self._consensus, self._dual
            self._frozen = FrozenIterations(*state, self._directions, self._schedule.rho)
        return self._frozen.visit(batch)

    def _stopping_bound(self) -> float:
        size = float(torch.linalg.vector_norm(self._row_sizes))
        return self._schedule.tolerance * (1 + _RELATIVE_TOLERANCE * size)
