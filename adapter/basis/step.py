"""The basis step (B): leading eigenvectors, then iteratively reweighted ℓ₁ for sparsity."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from spadapt.basis.eigen import Target, leading_eigenvectors
from spadapt.basis.splines import Roughness

_IRL1_STEPS = 10
_IRL1_EPSILON = 1e-6
_IRL1_TOLERANCE = 5e-4


@dataclass(frozen=True)
class BasisStep:
    """Maps a target to an orthonormal (N, K) basis, given K, λ₁ and λ₂."""

    roughness: Roughness
    rank: int
    smoothness: float
    sparsity: float

    def __call__(self, target: Target) -> Tensor:
        if self.rank == 0:
            return target.rows.new_empty(target.rows.shape[1], 0)
        values, basis = leading_eigenvectors(target, self.roughness, self.rank, self.smoothness)
        return self._sparsify(target, values, basis) if self.sparsity > 0 else basis

    def _sparsify(self, target: Target, values: Tensor, basis: Tensor) -> Tensor:
        """IRL₁: a gradient step, a reweighted soft threshold and a retraction, repeated."""
        step = self._step_size(target, values[0])
        gradient, gradient_at = basis * values, self._gradient(target)
        for _ in range(_IRL1_STEPS):
            moved = basis + step * gradient
            threshold = (step * self.sparsity) / basis.abs().add_(_IRL1_EPSILON)
            shrunk = moved - moved.clamp(-threshold, threshold)
            previous, basis = basis, _retract(shrunk, basis)
            has_settled = torch.dist(basis, previous) < _IRL1_TOLERANCE * self.rank**0.5
            if has_settled and self.rank == 1:  # a single column needs no sorting
                return basis
            gradient = gradient_at(basis)
            if has_settled:
                break
        variances = (basis * gradient).sum(dim=0)
        return basis[:, variances.argsort(descending=True, stable=True)]

    def _gradient(self, target: Target) -> Callable[[Tensor], Tensor]:
        """The map from Φ to (C − λ₁Ω) Φ."""
        roughness, smoothness = self.roughness, self.smoothness
        if smoothness == 0:
            return target.apply
        if target.modes_of is not None:
            bending = smoothness * roughness.eigenvalues[:, None]

            def in_modes(basis: Tensor) -> Tensor:
                modal = roughness.to_modes(basis)
                return roughness.to_sites(target.apply(modal).addcmul_(bending, modal, value=-1))

            return in_modes
        if roughness.complete and 8 * self.rank >= len(roughness.eigenvalues):
            # So many columns repay the forming of the whole matrix.
            return torch.sub(target.matrix, roughness.matrix, alpha=smoothness).matmul
        return lambda basis: target.apply(basis).sub_(roughness.apply(basis), alpha=smoothness)

    def _step_size(self, target: Target, largest: Tensor) -> Tensor:
        """One over a bound on ‖C − λ₁Ω‖, so that no direction is overshot."""
        deepest = (target.energies * (target.signs < 0)).sum()
        if self.smoothness > 0:
            deepest = deepest + self.smoothness * self.roughness.eigenvalues[-1]
        bound = torch.maximum(largest, deepest)
        return torch.where(bound > 0, 1 / bound, 0.0)


def with_fixed_signs(basis: Tensor) -> Tensor:
    """Make each column's largest entry positive; of entries that tie, the first."""
    size = basis.abs()
    first = (size >= (1 - 1e-6) * size.amax(dim=0)).to(torch.uint8).argmax(dim=0, keepdim=True)
    return basis * basis.gather(0, first).sign()


def has_emptied_column(basis: Tensor) -> bool:
    """Whether the threshold zeroed a column, which `_retract` then put at one arbitrary site."""
    return bool((basis.abs() > 1 - 1e-9).any())


def _retract(shrunk: Tensor, previous: Tensor) -> Tensor:
    """The nearest orthonormal matrix, with `previous` deciding whatever `shrunk` leaves open."""
    if shrunk.shape[1] == 1 and (length := torch.linalg.vector_norm(shrunk)) > 0:
        return shrunk / length
    sizes, axes = torch.linalg.eigh(shrunk.T @ shrunk)
    if sizes[0] > 1e-5 * sizes[-1]:
        return shrunk @ ((axes * sizes.rsqrt()) @ axes.T)
    # A column that the threshold emptied becomes the sparsest there is: one site of its own.
    emptied = (shrunk == 0).all(dim=0)
    hint = 1e-3 * emptied * _own_sites(previous) + 1e-9 * previous
    left, _, right = torch.linalg.svd(shrunk + hint, full_matrices=False)
    return left @ right


def _own_sites(basis: Tensor) -> Tensor:
    """For each column, ±1 at a site where it is large and that no other column was given."""
    lower = torch.linalg.lu_factor(basis)
    # The pivots are a sequence of row swaps; applying them to the row numbers lists the sites.
    numbers = torch.arange(len(basis), device=basis.device)
    for row, swap in enumerate(lower.pivots.long()[:, None] - 1):
        held = numbers[swap]
        numbers[swap] = numbers[row].clone()
        numbers[row] = held[0]
    sites = numbers[None, : basis.shape[1]]
    signs = torch.where(basis.gather(0, sites) < 0, -1.0, 1.0).to(basis.dtype)
    return torch.zeros_like(basis).scatter_(0, sites, signs)
