"""Leading eigenvectors of C − λ₁Ω, without forming either matrix over the sites."""

from functools import cached_property

import numpy as np
import torch
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dsyevr
from torch import Tensor

from spadapt.basis.splines import Roughness

# Below this many modes, LAPACK on the whole matrix beats any iteration.
_SMALL = 200
_TOLERANCE = 1e-7
# A mode penalised this far beyond the rest is absent either way, and capping its penalty stops it
# from drowning the others in rounding error.
_PENALTY_CAP = 1e7
_MOST_ROUNDS = 30  # a guard; four are usual
_ROOT_TOLERANCE = 1e-8


class Target:
    """The matrix C = Fᵀ diag(signs) F that a basis step aims at, held as its (L, N) rows F.

    With `modes_of`, the columns are the modes of that Ω, and not the sites.
    """

    def __init__(
        self, rows: Tensor, signs: Tensor | None = None, modes_of: Roughness | None = None
    ) -> None:
        self.rows, self.modes_of = rows, modes_of
        self.signs = rows.new_ones(len(rows)) if signs is None else signs
        self._in_modes: dict[Roughness, tuple[Target, Tensor]] = {}

    @classmethod
    def centred(cls, rows: Tensor, modes_of: Roughness | None = None) -> "Target":
        """The scatter of the rows about each site's mean."""
        return cls(rows - rows.mean(dim=0), modes_of=modes_of)

    def apply(self, vectors: Tensor) -> Tensor:
        """C times the (N, K) vectors."""
        return self.rows.T @ (self.signs[:, None] * (self.rows @ vectors))

    @cached_property
    def matrix(self) -> Tensor:
        """C itself."""
        return (self.rows.T * self.signs) @ self.rows

    @cached_property
    def energies(self) -> Tensor:
        """(L,) squared length of each row."""
        return torch.linalg.vector_norm(self.rows, dim=1).square()

    @cached_property
    def spectrum(self) -> tuple[Tensor, Tensor]:
        """The nonzero eigenvalues of C, descending, and their eigenvectors."""
        if len(self.rows) >= self.rows.shape[1]:
            values, vectors = _descending(self.matrix)
        else:
            span, factor = torch.linalg.qr(self.rows.T)
            values, vectors = _descending((factor * self.signs) @ factor.T)
            vectors = span @ vectors
        nonzero = values.abs() > 1e-13 * self.energies.sum()
        return values[nonzero], vectors[:, nonzero]

    def in_modes(self, roughness: Roughness) -> tuple["Target", Tensor]:
        """C in the modes of Ω followed by the rows' (N, R) directions that those modes miss."""
        if roughness is self.modes_of:
            return self, self.rows.T[:, :0]
        if roughness not in self._in_modes:
            fields = self.rows.T
            coefficients, missed = roughness.to_modes(fields), fields[:, :0]
            if not roughness.complete:
                rest = fields - roughness.to_sites(coefficients)
                directions, sizes, _ = torch.linalg.svd(rest, full_matrices=False)
                missed = directions[:, sizes > 1e-7 * self.energies.sum().sqrt()]
                coefficients = torch.cat([coefficients, missed.T @ rest])
            self._in_modes[roughness] = Target(coefficients.T, self.signs), missed
        return self._in_modes[roughness]


def leading_eigenvectors(
    target: Target, roughness: Roughness, rank: int, smoothness: float
) -> tuple[Tensor, Tensor]:
    """The `rank` largest eigenvalues of C − λ₁Ω, descending, and their (N, K) eigenvectors."""
    if smoothness == 0:
        return _unpenalised(target, rank)
    rotated, missed = target.in_modes(roughness)
    energies = roughness.eigenvalues
    penalties = smoothness * torch.cat([energies, energies[-1].expand(missed.shape[1])])
    values, vectors = _diagonal_plus_low_rank(rotated, penalties, min(rank, len(penalties)))
    basis = roughness.to_sites(vectors[: len(energies)])
    if roughness.complete:
        return values, basis
    basis.addmm_(missed, vectors[len(energies) :])
    spare = rank - len(values)
    if spare:
        values = torch.cat([values, -penalties[-1].expand(spare)])
        basis = torch.cat([basis, _spare_columns(basis, spare)], dim=1)
    return values, basis


def _unpenalised(target: Target, rank: int) -> tuple[Tensor, Tensor]:
    values, vectors = target.spectrum
    positive = int((values > 0).sum())
    spare = min(rank - positive, len(vectors) - len(values))
    if spare > 0:
        values = torch.cat([values[:positive], values.new_zeros(spare), values[positive:]])
        columns = [vectors[:, :positive], _spare_columns(vectors, spare), vectors[:, positive:]]
        vectors = torch.cat(columns, dim=1)
    return values[:rank], vectors[:, :rank]


def _spare_columns(taken: Tensor, count: int) -> Tensor:
    """Orthonormal columns outside `taken`. Any would do, so they come from a fixed seed."""
    generator = torch.Generator().manual_seed(0)
    draws = torch.rand(count, len(taken), generator=generator, dtype=taken.dtype) - 0.5
    columns = draws.to(taken.device).T
    for _ in range(2):
        columns = columns - taken @ (taken.T @ columns)
    return torch.linalg.qr(columns).Q


def _diagonal_plus_low_rank(target: Target, penalties: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """Leading eigenpairs of C − diag(penalties), for ascending penalties."""
    rows = target.rows
    is_small = rank == 1 and 2 * len(rows) <= len(penalties) and target.signs.min() > 0
    if is_small and (pair := leading_pair(rows.cpu().numpy(), penalties.cpu().numpy())):
        return rows.new_tensor([pair[0]]), torch.from_numpy(pair[1][:, None]).to(rows)
    # The modes past the linear ones set the scale when the target is zero.
    scale = target.energies.sum() + penalties[min(max(rank, 4), len(penalties) - 1)]
    penalties = penalties.clamp(max=_PENALTY_CAP * scale)
    found = _davidson(target, penalties, rank) if len(penalties) > _SMALL else None
    if found is not None:
        return found
    values, vectors = _descending(target.matrix - torch.diag(penalties))
    return values[:rank], vectors[:, :rank]


def _davidson(target: Target, penalties: Tensor, rank: int) -> tuple[Tensor, Tensor] | None:
    """Block Davidson iteration; None if its subspace would grow too large to pay.

    The subspace holds the smoothest modes whole. Among the rest, the penalty is an almost exact
    preconditioner, so a few rounds of corrections complete the eigenvectors.
    """
    head = rank + rank // 2 + 16
    tracked = rank + 2  # the extra pairs guard against passing over an eigenvalue
    budget = len(penalties) // 2
    if head + 4 * min(tracked, len(target.rows)) > budget:
        return None
    rough_rows, rough_penalties = target.rows[:, head:], penalties[head:, None]
    signs = target.signs[:, None]
    rows = target.rows[:, :head]
    bending = torch.diag(penalties[:head])
    span = rows.new_empty(len(rough_penalties), 0)
    added = _new_directions(target.spectrum[1][head:, :tracked], span)
    while rows.shape[1] + added.shape[1] <= budget:
        span = torch.cat([span, added], dim=1)
        rows = torch.cat([rows, rough_rows @ added], dim=1)
        reduced = torch.block_diag(bending, span.T @ (rough_penalties * span))
        values, vectors = _descending(rows.T @ (signs * rows) - reduced)
        values, vectors = values[:tracked], vectors[:, :tracked]
        rough = span @ vectors[head:]
        errors = rough_rows.T @ (signs * (rows @ vectors)) - (rough_penalties + values) * rough
        corrections = errors / (rough_penalties + values.clamp(min=-penalties[tracked]))
        if torch.linalg.vector_norm(corrections[:, :rank], dim=0).max() > _TOLERANCE:
            added = _new_directions(corrections, span)
            if added.shape[1]:
                continue
        return values[:rank], torch.cat([vectors[:head], rough])[:, :rank]
    return None


def _new_directions(candidates: Tensor, span: Tensor) -> Tensor:
    """An orthonormal basis of the part of the candidates that lies clearly outside the span."""
    for floor in (_TOLERANCE**2 / 100, 0.25):  # the second pass restores the orthogonality
        candidates = candidates - span @ (span.T @ candidates)
        sizes, mixing = torch.linalg.eigh(candidates.T @ candidates)
        clear = sizes > floor + 1e-12 * sizes.sum()
        candidates = candidates @ (mixing[:, clear] * sizes[clear].rsqrt())
    return candidates


def _descending(symmetric: Tensor) -> tuple[Tensor, Tensor]:
    values, vectors = torch.linalg.eigh(-symmetric)
    return -values, vectors


def leading_pair(rows: np.ndarray, penalties: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The largest eigenvalue θ and its unit vector, or None unless θ is clearly positive.

    θ is where the largest eigenvalue μ of the small matrix F (θ + D)⁻¹ Fᵀ falls to 1. Newton's
    method on the concave 1 / μ climbs to it from any lower bound, and so cannot pass over it.
    """
    energies = np.einsum("ln,ln->n", rows, rows)
    value, size = float((energies - penalties).max()), len(rows)
    if not value > 1e-9 * energies.sum():
        return None
    for _ in range(_MOST_ROUNDS):
        weights = 1 / (value + penalties)
        small = dsyrk(1.0, (rows * np.sqrt(weights)).T, trans=1)
        largest, mixing, *_ = dsyevr(small, range="I", il=size, iu=size, overwrite_a=True)
        vector = mixing[:, 0] @ rows * weights
        length = float(vector @ vector)
        step = float(largest[0] * (largest[0] - 1)) / length
        value += step
        if step < _ROOT_TOLERANCE * value:
            return value, vector / length**0.5
    return None
