"""Gaussian conditioning of many steps, each with gaps of its own, from one factorisation."""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

BATCH_ENTRIES = 2**21  # bounds the scratch memory of one batch of steps
KEPT_ENTRIES = 2**23  # and that of the factors kept between passes, which could take T n²


class _Gaps(NamedTuple):
    """The gaps of a batch of steps, padded to one width."""

    steps: Tensor  # (b,)
    sites: Tensor  # (b, g)
    real: Tensor  # (b, g), False on padding
    factor: Tensor  # (b, g, g) Cholesky factor of the precision among the gaps


_Layout = list[tuple[Tensor, Tensor, Tensor]]  # the first three fields of each batch


class Factored:
    """What conditioning needs of a covariance, whatever the steps."""

    def __init__(self, covariance: Tensor) -> None:
        self._factor = torch.linalg.cholesky(covariance)
        self.log_determinant = 2 * self._factor.diagonal().log().sum()

    @cached_property
    def precision(self) -> Tensor:
        # LAPACK gives it by columns; the transpose is the same matrix, with rows quick to gather.
        return torch.cholesky_inverse(self._factor).T

    def solve(self, columns: Tensor) -> Tensor:
        """The precision times (n, k) columns; a few of them are not worth the inverse."""
        if 5 * columns.shape[1] < len(columns):
            return torch.cholesky_solve(columns, self._factor)
        return self.precision @ columns


class Conditioner:
    """Zero-mean Gaussian steps (T, n) with NaN gaps, under a covariance (n, n).

    The precision P of all n sites is formed once. That of a step's observed sites is P minus
    P[:, m] P[m, m]⁻¹ P[m, :] over its gaps m, so a step costs a solve the size of its gaps.
    """

    def __init__(self, covariance: Tensor | Factored, residuals: Tensor) -> None:
        self._factored = covariance if isinstance(covariance, Factored) else Factored(covariance)
        self.missing = residuals.isnan()
        self._readings = residuals.nan_to_num(0.0)

    @property
    def precision(self) -> Tensor:
        return self._factored.precision

    @cached_property
    def filled(self) -> Tensor:
        """(T, n) residuals with each gap at its conditional mean."""
        filled = self._readings.clone() if self._layout else self._readings
        for gaps in self._batches():
            pull = (filled[gaps.steps] @ self.precision).gather(1, gaps.sites) * gaps.real
            means = -torch.cholesky_solve(pull[..., None], gaps.factor)[..., 0]
            filled[gaps.steps] = filled[gaps.steps].scatter_add(1, gaps.sites, means)
        return filled

    @cached_property
    def weights(self) -> Tensor:
        """(T, n) dual kriging weights: the mean at a target is `weights @ cross`."""
        return (self.filled @ self.precision).masked_fill_(self.missing, 0.0)

    def weights_of(self, fields: Tensor) -> Tensor:
        """The `weights` of other (k, T, n) readings with the same gaps, which may hold anything."""
        solved = fields @ self.precision
        pulls = torch.zeros_like(solved).permute(1, 2, 0)
        for gaps in self._batches():
            cells = gaps.steps[:, None].expand_as(gaps.sites), gaps.sites
            rows = solved.permute(1, 2, 0)[cells] * gaps.real[..., None]
            pulls.index_put_(cells, torch.cholesky_solve(rows, gaps.factor), accumulate=True)
        return solved.sub_(pulls.permute(2, 0, 1) @ self.precision).masked_fill_(self.missing, 0.0)

    def predict(self, cross: Tensor) -> tuple[Tensor, Tensor]:
        """(T, M) means at targets of cross-covariance (n, M), and the variance that is removed."""
        solved = self._factored.solve(cross)
        return self.filled @ solved, (solved * cross).sum(0) - self._lost_to_gaps(solved)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Error and variance, (T, n), of each reading predicted from the rest of its step."""
        precision = self.precision.diagonal()
        if self._layout:
            precision = precision - self._lost_to_gaps(self.precision)
        variance = precision.reciprocal().masked_fill(self.missing, torch.nan)
        return self.weights * variance, variance

    def gap_covariance(self) -> Tensor:
        """(n, n) conditional covariance of the gaps, summed over the steps."""
        size = len(self.precision)
        total = self.precision.new_zeros(size * size)
        for gaps in self._batches():
            blocks = torch.cholesky_inverse(gaps.factor) * gaps.real[..., None]
            cells = gaps.sites[..., None] * size + gaps.sites[:, None]
            total.index_add_(0, cells.flatten(), blocks.flatten())
        return total.view(size, size)

    def information(self) -> Tensor:
        """(n, n) precision of each step's observed sites, summed over the steps."""
        total = len(self.missing) * self.precision
        if not self.missing.any():
            return total
        return total - self.precision @ self.gap_covariance() @ self.precision

    def inner_products(self, steps: Tensor, fields: Tensor) -> Tensor:
        """(k, k) products of fields (k, steps, n) in each step's own precision, summed."""
        solved = fields @ self.precision
        total = solved.flatten(1) @ fields.flatten(1).T
        for gaps in self._factorise(_layout(self.missing[steps])):
            rows = solved.permute(1, 2, 0)[gaps.steps[:, None], gaps.sites] * gaps.real[..., None]
            whitened = torch.linalg.solve_triangular(gaps.factor, rows, upper=False).flatten(0, 1)
            total -= whitened.T @ whitened
        return total

    def log_determinant(self) -> Tensor:
        """Log determinant of the covariance of each step's observed sites, summed over steps."""
        total = len(self.missing) * self._factored.log_determinant / 2
        for gaps in self._batches():
            total = total + gaps.factor.diagonal(dim1=1, dim2=2).log().sum()
        return 2 * total

    def _lost_to_gaps(self, solved: Tensor) -> Tensor:
        lost = solved.new_zeros(len(self.missing), solved.shape[1])
        for gaps in self._batches():
            width = max(1, BATCH_ENTRIES // gaps.sites.numel())
            for start in range(0, solved.shape[1], width):
                rows = solved[:, start : start + width][gaps.sites] * gaps.real[..., None]
                whitened = torch.linalg.solve_triangular(gaps.factor, rows, upper=False)
                lost[gaps.steps, start : start + width] = whitened.square().sum(1)
        return lost

    def _batches(self) -> Iterator[_Gaps]:
        yield from self._kept
        yield from self._factorise(self._layout[len(self._kept) :])

    @cached_property
    def _kept(self) -> list[_Gaps]:
        entries = accumulate(sites.numel() * sites.shape[1] for _, sites, _ in self._layout)
        return list(self._factorise(self._layout[: sum(sum_ <= KEPT_ENTRIES for sum_ in entries)]))

    @cached_property
    def _layout(self) -> _Layout:
        return _layout(self.missing)

    def _factorise(self, layout: _Layout) -> Iterator[_Gaps]:
        for steps, sites, real in layout:
            block = self.precision.take(sites[..., None] * len(self.precision) + sites[:, None])
            block.masked_fill_(~(real[..., None] & real[:, None]), 0.0)
            block.diagonal(dim1=1, dim2=2).add_(~real)
            yield _Gaps(steps, sites, real, torch.linalg.cholesky(block))


def _layout(missing: Tensor) -> _Layout:
    """Steps with gaps, in batches of like size so that little is padding."""
    if not missing.any():
        return []
    counts, order = missing.sum(1).sort(descending=True, stable=True)
    widths = counts.tolist()
    layout, start = [], 0
    while start < len(widths) and (width := widths[start]):
        alike = sum(2 * other >= width for other in widths[start:])
        steps = order[start : start + min(alike, max(1, BATCH_ENTRIES // width**2))]
        real = torch.arange(width, device=missing.device) < counts[start:][: len(steps), None]
        sites = torch.zeros_like(real, dtype=torch.long)
        sites[real] = missing[steps].nonzero()[:, 1]
        layout.append((steps, sites, real))
        start += len(steps)
    return layout
