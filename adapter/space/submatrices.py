"""The inverse of another principal submatrix of one matrix at each step, in batches."""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

BATCH_ENTRIES = 2**21  # bounds the scratch memory of one batch of steps
KEPT_ENTRIES = 2**24  # and that of the factors kept between passes, which could take T n²
# A step is padded by at most this share or this many sites; that costs less than another batch.
PADDING_SHARE, PADDING_SITES = 0.12, 12


class _Batch(NamedTuple):
    """The sites of some steps, padded to one width."""

    steps: Tensor  # (b,)
    sites: Tensor  # (b, w)
    real: Tensor  # (b, w), False on padding


class Submatrices:
    """For each step t, the (n, n) matrix Vₜ: M[s, s]⁻¹ at that step's sites s, and 0 elsewhere.

    Args:
        matrix: (n, n) M, positive definite.
        chosen: (T, n) mask of each step's sites.
    """

    def __init__(self, matrix: Tensor, chosen: Tensor) -> None:
        self._matrix, self._n_steps, self._batches = matrix, len(chosen), _batches(chosen)

    def solve(self, fields: Tensor) -> Tensor:
        """Vₜ times each step of (k, T, n) fields."""
        solved = torch.zeros_like(fields)
        given, by_cell = fields.permute(1, 2, 0), solved.permute(1, 2, 0)
        for (steps, sites, real), factor in self._factors():
            cells = steps[:, None], sites
            rows = given[cells].mul_(real[..., None])
            by_cell.index_put_(cells, torch.cholesky_solve(rows, factor), accumulate=True)
        return solved

    def products(self, fields: Tensor) -> Tensor:
        """(k, k) Σₜ xₜᵀ Vₜ yₜ for each pair of (k, T, n) fields."""
        total, given = fields.new_zeros(len(fields), len(fields)), fields.permute(1, 2, 0)
        for (steps, sites, real), factor in self._factors():
            rows = given[steps[:, None], sites].mul_(real[..., None])
            whitened = _whitened(factor, rows).mT.flatten(0, 1)
            total.addmm_(whitened.T, whitened)
        return total

    def quadratic_forms(self, columns: Tensor) -> Tensor:
        """(T, m) xᵀ Vₜ x for each of the (n, m) columns x."""
        forms = columns.new_zeros(self._n_steps, columns.shape[1])
        for (steps, sites, real), factor in self._factors():
            width = max(1, BATCH_ENTRIES // sites.numel())
            for start in range(0, columns.shape[1], width):
                rows = _rows(columns[:, start : start + width], sites).mul_(real[..., None])
                forms[steps, start : start + width] = _whitened(factor, rows).square_().sum(2)
        return forms

    def diagonals(self) -> Tensor:
        """(T, n) that of each Vₜ."""
        found = self._matrix.new_zeros(self._n_steps, len(self._matrix))
        for (steps, sites, real), factor in self._factors():
            identity = torch.eye(sites.shape[1], dtype=factor.dtype, device=factor.device)
            own = torch.linalg.solve_triangular(factor, identity, upper=False).square_().sum(1)
            found[steps] = found[steps].scatter_add_(1, sites, own * real)
        return found

    def total(self) -> Tensor:
        """(n, n) the sum of the Vₜ."""
        size = len(self._matrix)
        total = self._matrix.new_zeros(size * size)
        for (_, sites, real), factor in self._factors():
            blocks = torch.cholesky_inverse(factor).mT  # the same, in the order of memory
            blocks.diagonal(dim1=1, dim2=2).mul_(real)
            total.index_add_(0, (sites[..., None] * size + sites[:, None]).ravel(), blocks.ravel())
        return total.view(size, size)

    def log_determinant(self) -> Tensor:
        """The sum of those of the submatrices."""
        halves = (factor.diagonal(dim1=1, dim2=2).log().sum() for _, factor in self._factors())
        return 2 * sum(halves, self._matrix.new_zeros(()))

    def _factors(self) -> Iterator[tuple[_Batch, Tensor]]:
        for number, batch in enumerate(self._batches):
            yield batch, self._kept[number] if number < len(self._kept) else self._factor(batch)

    @cached_property
    def _kept(self) -> list[Tensor]:
        entries = accumulate(sites.numel() * sites.shape[1] for _, sites, _ in self._batches)
        count = sum(so_far <= KEPT_ENTRIES for so_far in entries)
        return [self._factor(batch) for batch in self._batches[:count]]

    def _factor(self, batch: _Batch) -> Tensor:
        """(b, w, w) Cholesky factors, with the identity on the padding."""
        _, sites, real = batch
        blocks = self._matrix.take(sites[..., None] * len(self._matrix) + sites[:, None])
        # The padding comes last, and only one triangle is read.
        blocks.mul_(real[:, None]).diagonal(dim1=1, dim2=2).add_(~real)
        return torch.linalg.cholesky(blocks.mT)


def _whitened(factor: Tensor, rows: Tensor) -> Tensor:
    """(L⁻¹ rows)ᵀ. From the right, LAPACK takes the rows as they lie in memory."""
    return torch.linalg.solve_triangular(factor.mT, rows.mT, upper=True, left=False)


def _rows(matrix: Tensor, sites: Tensor) -> Tensor:
    return matrix.index_select(0, sites.ravel()).view(*sites.shape, -1)


def _batches(chosen: Tensor) -> list[_Batch]:
    """The steps that have any site, in batches of like width."""
    mask = chosen.cpu().numpy()
    counts = mask.sum(1)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    widths = counts[order]
    real = np.arange(counts.max(initial=0)) < widths[:, None]
    sites = np.zeros(real.shape, int)
    sites[real] = mask[order].nonzero()[1]
    every = _Batch(*(torch.from_numpy(each).to(chosen.device) for each in (order, sites, real)))
    batches, start = [], 0
    while start < len(order):
        width = int(widths[start])
        alike = np.count_nonzero(widths >= width - max(PADDING_SHARE * width, PADDING_SITES))
        rows = slice(start, min(int(alike), start + max(1, BATCH_ENTRIES // width**2)))
        batches.append(_Batch(every.steps[rows], *(each[rows, :width] for each in every[1:])))
        start = rows.stop
    return batches
