import numpy as np
import pytest
import torch
from torch.testing import assert_close

from spadapt.basis import eigen
from spadapt.basis.bernoulli import basis_target
from spadapt.basis.eigen import Target, leading_eigenvectors, leading_pair
from spadapt.basis.rank import explained_variance, variance_rank
from spadapt.basis.splines import Roughness
from spadapt.basis.step import BasisStep, with_fixed_signs


def dense_operator(target, roughness, smoothness):
    identity = torch.eye(target.rows.shape[1], dtype=torch.float64)
    return target.apply(identity) - smoothness * roughness.apply(identity)


def assert_leading(target, roughness, rank, smoothness):
    operator = dense_operator(target, roughness, smoothness)
    values, basis = leading_eigenvectors(target, roughness, rank, smoothness)
    expected = np.linalg.eigvalsh(operator)[::-1][:rank]
    scale = np.abs(expected).max()
    np.testing.assert_allclose(values, expected, atol=1e-7 * scale)
    assert_close(operator @ basis, basis * values, atol=1e-5 * scale, rtol=0)
    assert_close(basis.T @ basis, torch.eye(rank).double(), atol=1e-8, rtol=0)


@pytest.mark.parametrize("smoothness", [0, 1e-4, 1e-1, 1e2])
@pytest.mark.parametrize(("n_steps", "rank"), [(6, 20), (40, 1), (400, 3), (6, 320)])
def test_eigenvectors_match_the_dense_operator(n_steps, rank, smoothness, planted):
    residuals, points, _ = planted(n_steps, 320)
    assert_leading(Target.centred(residuals), Roughness(points), rank, smoothness)


@pytest.mark.parametrize("smoothness", [1e-4, 1, 1e8])
def test_the_iteration_itself_finds_the_dense_vectors(smoothness, planted):
    residuals, points, _ = planted(8, 400)
    roughness = Roughness(points)
    target = Target.centred(residuals).in_modes(roughness)[0]
    penalties = (smoothness * roughness.eigenvalues).clamp(max=1e13)
    _, vectors = eigen._davidson(target, penalties, 15)
    expected = torch.linalg.eigh(torch.diag(penalties) - target.matrix).eigenvectors[:, :15]
    assert_close(vectors @ vectors.T, expected @ expected.T, atol=1e-6, rtol=0)


@pytest.mark.parametrize("rank", [4, 95, 150])
@pytest.mark.parametrize("smoothness", [1e-4, 1])
def test_eigenvectors_on_knots_match_the_dense_operator(rank, smoothness, planted, few_knots):
    few_knots()
    residuals, points, _ = planted(12, 150)
    assert_leading(Target.centred(residuals), Roughness(points), rank, smoothness)


@pytest.mark.parametrize(("smoothness", "rank"), [(0, 3), (0, 298), (1e-3, 12), (1, 12)])
def test_the_indefinite_taylor_target_is_handled(smoothness, rank, planted):
    logits, points, _ = planted(5, 300)
    target = basis_target(logits, (logits.roll(1, 1) > 0).double(), "taylor")
    assert_leading(target, Roughness(points), rank, smoothness)


@pytest.mark.parametrize("stiffness", [1e-8, 1e-3, 1.0, 1e6])
def test_the_secular_equation_gives_the_leading_pair(stiffness, normal):
    rows, penalties = normal(12, 60).numpy(), stiffness * np.arange(60.0) ** 2
    values, vectors = np.linalg.eigh(rows.T @ rows - np.diag(penalties))
    value, vector = leading_pair(rows, penalties)
    assert value == pytest.approx(values[-1], rel=1e-6)
    np.testing.assert_allclose(vector * np.sign(vector @ vectors[:, -1]), vectors[:, -1], atol=1e-6)
    assert leading_pair(0 * rows, penalties) is None


def test_a_huge_penalty_still_ranks_the_linear_modes_by_the_data(normal):
    points = torch.linspace(-0.5, 0.5, 512, dtype=torch.float64)[:, None]
    residuals = 3 * normal(200, 1) * (points.T + 0.2) + 0.01 * normal(200, 512)
    basis = BasisStep(Roughness(points), 1, 1e8, 0)(Target.centred(residuals))
    assert torch.cosine_similarity(basis, points + 0.2, dim=0).abs() > 0.9999


@pytest.mark.parametrize("rank", [3, 6])
def test_sparsity_follows_the_dense_irl1_formula(rank, planted):
    residuals, points, _ = planted(50, 40)
    target, roughness = Target.centred(residuals), Roughness(points)
    operator = dense_operator(target, roughness, 1e-3).numpy()
    values, vectors = np.linalg.eigh(operator)
    step = 1 / max(values[-1], 1e-3 * float(roughness.eigenvalues[-1]))
    expected = vectors[:, ::-1][:, :rank]
    for _ in range(10):
        moved = expected + step * operator @ expected
        level = step * 0.5 / (np.abs(expected) + 1e-6)
        left, _, right = np.linalg.svd(np.sign(moved) * np.maximum(np.abs(moved) - level, 0), False)
        previous, expected = expected, left @ right
        if np.linalg.norm(expected - previous) < 5e-4 * rank**0.5:
            break
    expected = expected[:, np.argsort(-np.diag(expected.T @ operator @ expected))]
    basis = BasisStep(roughness, rank, 1e-3, 0.5)(target)
    assert_close(with_fixed_signs(basis), with_fixed_signs(torch.as_tensor(expected)))


def test_sparsity_recovers_a_local_pattern(normal, scatter):
    pattern = (torch.arange(60) < 8).double()
    target = Target.centred(normal(100, 1) * pattern + 0.5 * normal(100, 60))
    roughness = Roughness(scatter(60))
    assert (BasisStep(roughness, 1, 0, 0)(target) != 0).all()
    assert torch.equal(BasisStep(roughness, 1, 0, 10)(target)[:, 0] != 0, pattern > 0)


@pytest.mark.parametrize("rank", [3, 30])
def test_emptied_columns_become_spikes_at_distinct_sites(rank, planted):
    residuals, points, _ = planted(20, 30)
    basis = BasisStep(Roughness(points), rank, 0, 1e8)(Target.centred(residuals))
    assert_close(basis.abs().amax(dim=0), torch.ones(rank).double())
    assert len(basis.abs().argmax(dim=0).unique()) == rank


@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
def test_explained_variance_is_the_spectrum_of_the_uncentred_moment(shape, normal):
    residuals = normal(*shape) + 1
    squares = np.linalg.svd(residuals, compute_uv=False) ** 2
    np.testing.assert_allclose(explained_variance(residuals), squares.cumsum() / squares.sum())


def test_the_rank_rule_sees_through_gaps(planted, normal):
    residuals, _, _ = planted(300, 80, noise=0.1)
    gappy = residuals.masked_fill(normal(300, 80) > 0.5, torch.nan)
    assert variance_rank(explained_variance(gappy), 0.95) == 3
    assert_close(
        explained_variance(gappy)[:3], explained_variance(residuals)[:3], atol=0.02, rtol=0
    )
    assert variance_rank(torch.tensor([0.5, 0.9, 1.0], dtype=torch.float64), 0.9) == 2
