"""Thin-plate splines in one to three dimensions: their roughness, and their extension.

Reference: Green and Silverman (1993), Nonparametric Regression and Generalized Linear Models.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from spadapt import sizes
from spadapt.basis.knots import choose_knots, spanned_axes
from spadapt.basis.lattice import Lattice
from spadapt.data.sites import exact_distances

_NODES_PER_KNOT = 6  # along each axis; linear interpolation then errs by about 2%
_CHUNK_CELLS = 2**20
# Kernel eigenvalues below this share of the largest are rounding error.
_KERNEL_FLOOR = 1e-14


@dataclass(frozen=True)
class Spline:
    """K thin-plate splines on shared knots. Call it on (M, d) points for their (M, K) values.

    Attributes:
        origin: (d,) centre of the sites.
        axes: (d, e) axes of the flat that the sites span; points are projected on it.
        knots: (J, e) in those axes.
        coefficients: (J + 1 + e, K) of the kernel at each knot, the constant and the slopes.
    """

    origin: Tensor
    axes: Tensor
    knots: Tensor
    coefficients: Tensor

    def __call__(self, points: Tensor) -> Tensor:
        local = (points - self.origin) @ self.axes
        values = local.new_empty(len(local), self.coefficients.shape[1])
        rows = max(1, _CHUNK_CELLS // len(self.knots))
        for chunk, out in zip(local.split(rows), values.split(rows), strict=True):
            torch.mm(_design(chunk, self.knots), self.coefficients, out=out)
        return values


def fit_spline(points: Tensor, values: Tensor, counts: tuple[int, int] | None = None) -> Spline:
    """The least bent splines through the (N, K) values at the (N, d) points.

    Where sites coincide or outnumber the knots, it is the least-squares spline on the knots.
    """
    return Roughness(points, counts, may_interpolate=False).spline(values)


class Roughness:
    """The bending-energy matrix Ω of a set of sites, held as its eigenvalues and modes.

    Nothing is computed until it is needed. With fewer knots than sites, the modes span the splines
    on those knots, and whatever lies outside that span is as rough as the roughest mode.
    """

    def __init__(
        self, points: Tensor, counts: tuple[int, int] | None = None, *, may_interpolate: bool = True
    ) -> None:
        """Among very many sites, `may_interpolate` takes the splines' values from a `Lattice`."""
        self._points, self._counts, self._may_interpolate = points, counts, may_interpolate
        self._origin = points.mean(dim=0)

    @cached_property
    def complete(self) -> bool:
        """Whether there is a mode for every site."""
        return len(self._knots) == len(self._points)

    @property
    def eigenvalues(self) -> Tensor:
        """(J,) bending energy of each orthonormal mode, ascending from the linear ones' zeros."""
        return self._spectrum[0]

    @cached_property
    def matrix(self) -> Tensor:
        """(N, N) Ω itself, if it is `complete`."""
        energies, modes = self._spectrum
        return (modes * energies) @ modes.T

    def to_modes(self, fields: Tensor) -> Tensor:
        """(N, K) values at the sites to (J, K) coefficients of the modes."""
        return _product(self._spectrum[1].T, fields if self.complete else self._gather(fields))

    def to_sites(self, coefficients: Tensor) -> Tensor:
        """(J, K) coefficients of the modes to (N, K) values at the sites."""
        at_knots = _product(self._spectrum[1], coefficients)
        return at_knots if self.complete else self._spread(at_knots)

    def apply(self, fields: Tensor) -> Tensor:
        """Ω times the (N, K) fields."""
        if self.complete:
            return _product(self.matrix, fields)
        roughest = self.eigenvalues[-1]
        relief = (roughest - self.eigenvalues)[:, None] * self.to_modes(fields)
        return roughest * fields - self.to_sites(relief)

    def spline(self, values: Tensor) -> Spline:
        """`fit_spline` at these sites, reusing the factorisations of earlier calls."""
        if not self.complete:
            values = torch.cholesky_solve(self._gather(values), self._cardinal_factor)
        return self._through_knots(values)

    @cached_property
    def _axes(self) -> Tensor:
        return spanned_axes(self._points - self._origin)

    @cached_property
    def _knots(self) -> Tensor:
        return choose_knots((self._points - self._origin) @ self._axes, self._counts)

    @cached_property
    def _interpolation(self) -> tuple[Tensor, Tensor]:
        """LU factors of the interpolation conditions and the side conditions on the weights."""
        design = _design(self._knots, self._knots)
        linear = design[:, len(design) :]
        side = torch.nn.functional.pad(linear.T, (0, linear.shape[1]))
        return torch.linalg.lu_factor(torch.cat([design, side]))

    def _through_knots(self, values: Tensor) -> Spline:
        padded = torch.nn.functional.pad(values, (0, 0, 0, 1 + self._knots.shape[1]))
        coefficients = torch.linalg.lu_solve(*self._interpolation, padded)
        return Spline(self._origin, self._axes, self._knots, coefficients.contiguous())

    @cached_property
    def _lattice(self) -> Lattice | None:
        if len(self._points) <= sizes.SPLINE_LATTICE or not self._may_interpolate:
            return None
        apart = exact_distances(self._knots, self._knots).topk(2, largest=False).values[:, 1]
        local = (self._points - self._origin) @ self._axes
        return Lattice(local, float(apart.median()) / _NODES_PER_KNOT)

    @cached_property
    def _cardinal(self) -> Tensor:
        """Splines that are 1 at one knot and 0 at the rest, at the sites or the lattice's nodes.

        They make a well-conditioned design.
        """
        splines = self._through_knots(torch.diag(self._knots.new_ones(len(self._knots))))
        if self._lattice is None:
            return splines(self._points)
        return splines(self._lattice.nodes @ self._axes.T + self._origin)

    def _gather(self, fields: Tensor) -> Tensor:
        lattice = self._lattice
        return _product(self._cardinal.T, lattice.to_nodes(fields) if lattice else fields)

    def _spread(self, at_knots: Tensor) -> Tensor:
        values = _product(self._cardinal, at_knots)
        return self._lattice.to_points(values) if self._lattice else values

    @cached_property
    def _cardinal_factor(self) -> Tensor:
        cardinal, lattice = self._cardinal, self._lattice
        return torch.linalg.cholesky(lattice.gram(cardinal) if lattice else cardinal.T @ cardinal)

    @cached_property
    def _spectrum(self) -> tuple[Tensor, Tensor]:
        """The eigenvalues, and the modes' values at the knots."""
        design = _design(self._knots, self._knots)
        kernel, linear = design[:, : len(design)], design[:, len(design) :]
        if self.complete:
            return _bending_spectrum(kernel, linear)
        # This change of variables makes the modes orthonormal over the sites, not the knots.
        factor = self._cardinal_factor
        energies, modes = _bending_spectrum(factor.T @ kernel @ factor, factor.T @ linear)
        return energies, torch.linalg.solve_triangular(factor.T, modes, upper=True)


def _product(matrix: Tensor, columns: Tensor) -> Tensor:
    """Written transposed: for few columns, BLAS is up to several times faster so."""
    return (columns.T @ matrix.T).T.contiguous()


def _design(points: Tensor, knots: Tensor) -> Tensor:
    """The kernel to each knot, then a constant and the coordinates."""
    r = exact_distances(points, knots)
    if knots.shape[1] == 1:
        kernel = r.pow_(3).div_(12)
    elif knots.shape[1] == 2:
        kernel = r.clamp(min=1e-300).log_().mul_(r.square_()).div_(8 * math.pi)
    else:
        kernel = r.div_(-8 * math.pi)
    return torch.cat([kernel, points.new_ones(len(points), 1), points], dim=1)


def _bending_spectrum(kernel: Tensor, linear: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenpairs of Ω, which is the inverse of the kernel away from the linear functions.

    Decomposing the kernel and not Ω keeps the digits of the smooth modes, the ones that matter.
    """
    flat = torch.linalg.qr(linear).Q
    bent = kernel - flat @ (flat.T @ kernel)
    bent -= (bent @ flat) @ flat.T
    # Lifting the linear functions above all else sorts them first, with no N x N projector.
    lift = 2 * torch.linalg.norm(bent) + 1e-6 * torch.linalg.norm(kernel)
    values, modes = torch.linalg.eigh(torch.addmm(bent, lift * flat, flat.T).neg_())
    energies = 1 / (-values).clamp(min=_KERNEL_FLOOR * lift)
    energies[: flat.shape[1]] = 0
    return energies, modes
