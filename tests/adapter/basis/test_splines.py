import math

import numpy as np
import pytest
import torch
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline, RBFInterpolator
from torch.testing import assert_close

from spadapt import sizes
from spadapt.basis.splines import Roughness, fit_spline


def smoothest(roughness, count):
    return roughness.to_sites(torch.eye(len(roughness.eigenvalues), count).double())


def energy(roughness, values):
    return float((values * roughness.apply(values)).sum())


@pytest.mark.parametrize(("d", "kernel"), [(1, "cubic"), (2, "thin_plate_spline"), (3, "linear")])
def test_spline_matches_scipy(d, kernel, scatter, normal):
    points, values, targets = scatter(40, d), normal(40, 3), 1.3 * scatter(200, d)
    expected = RBFInterpolator(points, values, kernel=kernel, degree=1)(targets)
    np.testing.assert_allclose(fit_spline(points, values)(targets), expected, atol=1e-4)


def test_roughness_is_the_bending_energy_of_the_natural_cubic_spline(scatter, normal):
    points, values = scatter(15, 1).sort(dim=0).values, normal(15, 1)
    x = points[:, 0].numpy()
    curvature = CubicSpline(x, values[:, 0], bc_type="natural").derivative(2)
    pieces = np.linspace(x[:-1], x[1:], 3)
    expected = simpson(curvature(pieces) ** 2, x=pieces, axis=0).sum()
    assert energy(Roughness(points), values) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("d", "cells", "tolerance"), [(2, 500, 0.01), (3, 90, 0.1)])
def test_roughness_is_the_integral_of_squared_second_derivatives(d, cells, tolerance, normal):
    points = torch.cartesian_prod(*[torch.tensor([-0.5, 0.0, 0.5], dtype=torch.float64)] * d)
    values = torch.cos(3 * points).prod(dim=1, keepdim=True)
    spline = RBFInterpolator(
        points, values[:, 0], kernel="thin_plate_spline" if d == 2 else "linear", degree=1
    )
    # A stretched grid is fine among the sites and reaches far into the tails.
    axis = 0.25 * np.sinh(np.linspace(-4, 4, cells))
    grid = np.stack(np.meshgrid(*[axis] * d, indexing="ij"), axis=-1)
    surface = spline(grid.reshape(-1, d)).reshape(grid.shape[:-1])
    # Over all space, the squared Hessian and the squared Laplacian have the same integral.
    slopes = [np.diff(surface, axis=k) / _along(np.diff(axis), k, d) for k in range(d)]
    widths = (axis[2:] - axis[:-2]) / 2
    laplacian = sum(
        (np.diff(slope, axis=k) / _along(widths, k, d))[
            tuple(slice(None) if j == k else slice(1, -1) for j in range(d))
        ]
        for k, slope in enumerate(slopes)
    )
    volume = math.prod(_along(widths, k, d) for k in range(d))
    expected = (laplacian**2 * volume).sum()
    assert energy(Roughness(points), values) == pytest.approx(expected, rel=tolerance)


def _along(vector, axis, d):
    return vector.reshape([-1 if k == axis else 1 for k in range(d)])


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("on_knots", [False, True])
def test_modes_are_orthonormal_and_only_linear_fields_are_free(d, on_knots, scatter, few_knots):
    if on_knots:
        few_knots()
    points = scatter(150, d)
    roughness = Roughness(points)
    modes = smoothest(roughness, len(roughness.eigenvalues))
    assert_close(modes.T @ modes, torch.eye(modes.shape[1]).double(), atol=1e-7, rtol=0)
    assert (roughness.eigenvalues > 0).tolist().index(True) == d + 1
    plane, free = 1 + points.sum(dim=1), modes[:, : d + 1]
    assert_close(free @ (free.T @ plane), plane, atol=1e-6, rtol=0)


def test_knots_give_the_dense_smooth_modes_and_fit(scatter, few_knots):
    points, targets = scatter(500), 0.9 * scatter(100)
    dense = Roughness(points)
    energies, modes = dense.eigenvalues[:12], smoothest(dense, 6)
    few_knots(150)
    reduced = Roughness(points)
    assert_close(reduced.eigenvalues[:12], energies, rtol=0.02, atol=0)
    assert torch.linalg.svdvals(modes.T @ smoothest(reduced, 6)).min() > 0.9999

    def field(at):
        return torch.sin(4 * at[:, :1]) * torch.cos(3 * at[:, 1:])

    assert_close(reduced.spline(field(points))(targets), field(targets), atol=0.01, rtol=0)


@pytest.mark.parametrize("apart", [0.0, 1e-8])
def test_coincident_sites_share_the_mean_of_their_values(apart, scatter, normal):
    points, values, targets = scatter(30), normal(31, 1), scatter(50)
    merged = values[:30].clone()
    merged[0] = (values[0] + values[30]) / 2
    spline = fit_spline(torch.cat([points, points[:1] + apart]), values)
    assert_close(spline(targets), fit_spline(points, merged)(targets), atol=1e-5, rtol=0)


@pytest.mark.parametrize(("flat", "d"), [(1, 2), (1, 3), (2, 3)])
def test_sites_on_a_line_or_plane_are_fitted_along_it(flat, d, scatter, normal):
    axes = torch.linalg.qr(normal(d, flat)).Q.T
    local, values, targets = scatter(25, flat), normal(25, 2), scatter(40, flat)
    embedded = fit_spline(local @ axes + 0.2, values)(targets @ axes + 0.2)
    assert_close(embedded, fit_spline(local, values)(targets), atol=1e-6, rtol=0)


@pytest.mark.parametrize("radius", [2.0, 100.0, 1e6])
def test_a_spherical_cap_of_any_size_is_interpolated(radius, scatter):
    flat = scatter(260)
    height = (radius**2 - flat.square().sum(dim=1, keepdim=True)).sqrt() - radius
    points, values = torch.cat([flat, height], dim=1), torch.sin(3 * flat[:, :1])
    error = fit_spline(points[:200], values[:200])(points[200:]) - values[200:]
    assert error.square().mean().sqrt() < 0.02


@pytest.mark.parametrize("distinct", [1, 2])
def test_too_few_distinct_sites_are_refused(distinct, scatter, normal):
    with pytest.raises(ValueError, match=rf"Found {distinct} distinct.*at least 3"):
        fit_spline(scatter(distinct).repeat(6 // distinct, 1), normal(6, 1))


def test_a_lattice_gives_nearly_the_modes_of_the_splines_themselves(few_knots, monkeypatch):
    few_knots()
    points = torch.rand(3000, 2, generator=torch.Generator().manual_seed(0)).double() - 0.5
    exact = Roughness(points)
    identity = torch.eye(len(exact.eigenvalues)).double()
    smoothest = exact.to_sites(identity[:, :10])
    monkeypatch.setattr(sizes, "SPLINE_LATTICE", 1000)
    coarse = Roughness(points)
    modes = coarse.to_sites(identity)
    assert not torch.equal(modes[:, :10], smoothest)
    torch.testing.assert_close(coarse.to_modes(modes), identity, atol=1e-8, rtol=0)
    assert torch.linalg.svdvals(modes[:, :10].T @ smoothest).min() > 0.999
    torch.testing.assert_close(coarse.eigenvalues[:20], exact.eigenvalues[:20], rtol=0.03, atol=0)
