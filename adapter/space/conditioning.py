"""Gaussian conditioning of many steps, each with gaps of its own, from one factorisation."""

import copy
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from spadapt.space.submatrices import Submatrices


class Factored:
    """What conditioning needs of a covariance, whatever the steps."""

    def __init__(self, covariance: Tensor) -> None:
        self.covariance, self._factor = covariance, torch.linalg.cholesky(covariance)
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
    """Zero-mean Gaussian steps (T, n) with NaN gaps, under a covariance C (n, n).

    The precision P of all n sites is formed once. That of a step's observed sites o is P minus
    P[:, m] P[m, m]⁻¹ P[m, :] over its gaps m, and is also C[o, o]⁻¹. Each step takes the smaller of
    the two inverses, so one without any gap or without any reading costs none.
    """

    def __init__(self, covariance: Tensor | Factored, residuals: Tensor) -> None:
        self._factored = covariance if isinstance(covariance, Factored) else Factored(covariance)
        self.missing = residuals.isnan()
        self._readings = residuals.nan_to_num(0.0)
        self._is_sparse = 2 * self.missing.sum(1) > residuals.shape[1]
        # Each is None if no step needs it; without gaps, not even the precision may be needed.
        self._at_gaps = self._at_readings = None
        if (gaps := self.missing & ~self._is_sparse[:, None]).any():
            self._at_gaps = Submatrices(self.precision, gaps)
        if self._is_sparse.any():
            self._at_readings = Submatrices(self._covariance, ~self.missing[self._is_sparse])

    @property
    def precision(self) -> Tensor:
        return self._factored.precision

    def shifted(self, mean: Tensor) -> Self:
        """For the same steps less an (n,) mean, with the factors made so far."""
        other = copy.copy(self)
        other._readings = (self._readings - mean).masked_fill_(self.missing, 0.0)
        for name in ("filled", "weights"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def filled(self) -> Tensor:
        """(T, n) residuals with each gap at its conditional mean."""
        return self._filled(self._readings[None])[0]

    @cached_property
    def weights(self) -> Tensor:
        """(T, n) dual kriging weights: the mean at a target is `weights @ cross`."""
        return self._weights(self.filled)

    def weights_of(self, fields: Tensor) -> Tensor:
        """The `weights` of other (k, T, n) readings with the same gaps, which may hold anything."""
        return self._weights(self._filled(fields.masked_fill(self.missing, 0.0)))

    def predict(self, cross: Tensor) -> tuple[Tensor, Tensor]:
        """(T, M) means at targets of cross-covariance (n, M), and the variance that is removed."""
        solved = self._factored.solve(cross)
        removed = (solved * cross).sum(0).repeat(len(self.missing), 1)
        if self._at_gaps:
            removed -= self._at_gaps.quadratic_forms(solved)
        if self._at_readings:
            removed[self._is_sparse] = self._at_readings.quadratic_forms(cross)
        return self.filled @ solved, removed

    def leave_one_out(self, sites: Tensor | slice = slice(None)) -> tuple[Tensor, Tensor]:
        """Error and variance of each reading at the `sites`, given the rest of its step."""
        precision = self.precision.diagonal()[sites].repeat(len(self.missing), 1)
        if self._at_gaps:
            precision -= self._at_gaps.quadratic_forms(self.precision[:, sites])
        if self._at_readings:
            precision[self._is_sparse] = self._at_readings.diagonals()[:, sites]
        variance = precision.reciprocal_().masked_fill_(self.missing[:, sites], torch.nan)
        return self.weights[:, sites] * variance, variance

    def information(self) -> Tensor:
        """(n, n) precision of each step's observed sites, summed over the steps."""
        total = (~self._is_sparse).sum() * self.precision
        if self._at_gaps:
            total.addmm_(self.precision @ self._at_gaps.total(), self.precision, alpha=-1)
        return total.add_(self._at_readings.total()) if self._at_readings else total

    def inner_products(self, steps: Tensor, fields: Tensor) -> Tensor:
        """(k, k) products of fields (k, steps, n) in each step's own precision, summed."""
        part = self
        if len(steps) < len(self.missing):
            readings = self._readings[steps].masked_fill_(self.missing[steps], torch.nan)
            part = type(self)(self._factored, readings)
        solved = (fields @ self.precision).mul_(~part._is_sparse[:, None])
        total = solved.flatten(1) @ fields.flatten(1).T
        if part._at_gaps:
            total -= part._at_gaps.products(solved)
        if part._at_readings:
            total += part._at_readings.products(fields[:, part._is_sparse])
        return total

    def log_determinant(self) -> Tensor:
        """Log determinant of the covariance of each step's observed sites, summed over steps."""
        total = (~self._is_sparse).sum() * self._factored.log_determinant
        for inverses in filter(None, (self._at_gaps, self._at_readings)):
            total = total + inverses.log_determinant()
        return total

    def _filled(self, fields: Tensor) -> Tensor:
        """Of (k, T, n) fields that hold 0 in the gaps."""
        filled, sparse = fields, self._is_sparse
        if self._at_gaps:
            filled = fields - self._at_gaps.solve(fields @ self.precision)
        if self._at_readings:
            kriged = self._at_readings.solve(fields[:, sparse]) @ self._covariance
            filled = filled.clone()
            filled[:, sparse] += kriged * self.missing[sparse]
        return filled

    def _weights(self, filled: Tensor) -> Tensor:
        return (filled @ self.precision).masked_fill_(self.missing, 0.0)

    @property
    def _covariance(self) -> Tensor:
        return self._factored.covariance
