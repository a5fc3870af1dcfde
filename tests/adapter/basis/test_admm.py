import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from torch.testing import assert_close

from spadapt.basis.admm import gaussian_consensus
from spadapt.basis.bernoulli import basis_target, proximal_consensus, pseudo_response
from spadapt.basis.problem import BasisProblem
from spadapt.basis.splines import Roughness
from spadapt.basis.step import with_fixed_signs
from spadapt.settings import AdmmSchedule, BasisSettings


def minimiser(loss, anchor, basis, rho):
    """The Z subproblem, solved by BFGS on the dense formula."""
    off_basis = np.eye(len(basis)) - (basis @ basis.T).numpy()

    def objective(flat):
        z = flat.reshape(anchor.shape)
        return loss(z @ off_basis) + rho / 2 * np.sum((z - anchor.numpy()) ** 2)

    return minimize(objective, np.zeros(anchor.numel()), tol=1e-10).x.reshape(anchor.shape)


def test_gaussian_consensus_minimises_its_subproblem(normal):
    anchor, basis = normal(3, 6), torch.linalg.qr(normal(6, 2)).Q
    expected = minimiser(lambda m: np.sum(m**2), anchor, basis, 1.5)
    np.testing.assert_allclose(gaussian_consensus(anchor, basis, 1.5), expected, atol=1e-5)


def test_proximal_steps_reach_the_bernoulli_minimiser(normal):
    anchor, basis = normal(3, 6), torch.linalg.qr(normal(6, 2)).Q
    labels = (normal(3, 6) > 0).double()
    labels[0, 0] = torch.nan
    y = labels.numpy()
    expected = minimiser(lambda m: np.nansum(np.log1p(np.exp(m)) - y * m), anchor, basis, 1.0)
    consensus = anchor
    for _ in range(15):
        consensus = proximal_consensus(consensus, anchor, labels, basis, 1.0)
    np.testing.assert_allclose(consensus, expected, atol=1e-5)


def test_bernoulli_targets_match_the_papers_formulas(normal):
    z, y = 3 * normal(7, 5), (normal(7, 5) > 0).double()
    cross = (0.5 - y).T @ z
    working = z + (y - z.sigmoid()) / (z.sigmoid() * (1 - z.sigmoid()) + 1e-4)
    assert_close(basis_target(z, y, "variance").matrix, 6 * z.T.cov())
    assert_close(basis_target(z, y, "taylor").matrix, (cross + cross.T) / 2 + z.T @ z / 8)
    assert_close(basis_target(z, y, "irls").matrix, 6 * working.T.cov())


def test_pseudo_response_is_the_clamped_logit():
    response = pseudo_response(torch.tensor([0.0, 1.0, torch.nan]))
    np.testing.assert_allclose(response, [-16.118, 16.118, np.nan], atol=1e-3)


def algorithm_one(residuals, points, rank, smoothness, schedule, seed):
    """Algorithm 1 as printed, with dense matrices and no shortcut."""
    identity = torch.eye(len(points), dtype=torch.float64)
    omega, rho = Roughness(points).apply(identity), schedule.rho
    z, u, history = residuals.clone(), torch.zeros_like(residuals), []
    generator = torch.Generator().manual_seed(seed)
    for iteration in range(schedule.max_iterations):
        batch = torch.randperm(len(z), generator=generator)[: schedule.batch_size]
        if iteration % schedule.basis_every == 0 and iteration < schedule.freeze_after:
            centred = z[batch] - z[batch].mean(dim=0)
            basis = torch.linalg.eigh(centred.T @ centred - smoothness * omega)[1].flip(1)[:, :rank]
        anchor, projector = residuals[batch] - u[batch], basis @ basis.T
        before = z.clone()
        z[batch] = anchor @ projector + rho / (rho + 2) * anchor @ (identity - projector)
        u[batch] += z[batch] - residuals[batch]
        history.append([float((z - residuals).norm()), rho * float((z - before).norm())])
    return with_fixed_signs(basis), (*np.transpose(history), z - z @ projector)


@pytest.mark.parametrize(
    ("n_sites", "rank", "iterations"), [(40, 3, 60), (220, 3, 60), (40, 1, 60), (40, 3, 43)]
)
def test_mini_batch_admm_is_algorithm_one(n_sites, rank, iterations, planted):
    residuals, points, _ = planted(60, n_sites)
    schedule = AdmmSchedule(rho=1, batch_size=16, max_iterations=iterations, freeze_after=40)
    fit = BasisProblem(residuals, points, schedule=schedule, seed=3).solve(rank, 0.01, 0)
    basis, (primal, dual, off) = algorithm_one(residuals, points, rank, 0.01, schedule, seed=3)
    assert_close(fit.basis, basis, atol=1e-6, rtol=0)
    np.testing.assert_allclose(fit.trace.primal, primal, rtol=1e-6)
    np.testing.assert_allclose(fit.trace.dual, dual, rtol=1e-6)
    assert fit.trace.off_basis_max == pytest.approx(float(off.abs().max()), rel=1e-5)
    assert fit.trace.basis_steps == 8
    assert not fit.trace.converged


@pytest.mark.parametrize("rank", [1, 3])
def test_a_run_in_the_modes_of_the_roughness_is_the_run_at_the_sites(rank, planted, monkeypatch):
    residuals, points, _ = planted(60, 40)
    schedule = AdmmSchedule(rho=1, batch_size=16, max_iterations=30, freeze_after=20)
    rotated = BasisProblem(residuals, points, schedule=schedule).solve(rank, 0.001, 0.3)
    monkeypatch.setattr(BasisProblem, "_gains_by_rotating", False)
    plain = BasisProblem(residuals, points, schedule=schedule).solve(rank, 0.001, 0.3)
    assert_close(rotated.basis, plain.basis, atol=1e-6, rtol=0)
    assert_close(rotated.scores, plain.scores, atol=1e-5, rtol=0)


@pytest.mark.parametrize("freeze_after", [20, 100])
def test_full_batch_admm_reaches_the_direct_solution(freeze_after, planted):
    residuals, points, _ = planted(30, 40)
    schedule = AdmmSchedule(max_iterations=100, freeze_after=freeze_after)
    printed, _ = algorithm_one(residuals, points, 4, 0.01, schedule, seed=0)
    for solver in ("admm", "direct"):
        fit = BasisProblem(residuals, points, solver=solver, schedule=schedule).solve(4, 0.01, 0)
        assert_close(fit.basis, printed, atol=schedule.tolerance, rtol=0)


def test_the_run_stops_at_the_first_iteration_within_tolerance(planted):
    residuals, points, _ = planted(100, 30)
    schedule = AdmmSchedule(batch_size=20, min_iterations=10, freeze_after=20)
    trace = BasisProblem(residuals, points, schedule=schedule).solve(2, 0, 0).trace
    within = np.maximum(trace.primal, trace.dual) <= 1e-4 * (1 + 10 * float(residuals.norm()))
    assert trace.converged
    assert within[-1]
    assert not within[9:-1].any()


@pytest.mark.parametrize("variant", ["variance", "taylor", "irls"])
def test_bernoulli_admm_recovers_the_latent_patterns(variant, planted, normal):
    latent, points, patterns = planted(300, 60, noise=0.2)
    labels = (latent > 0).double().masked_fill(normal(300, 60) > 1.6, torch.nan)
    settings = BasisSettings(bce_variant=variant)
    problem = BasisProblem(pseudo_response(labels), points, labels=labels, basis=settings)
    fit = problem.solve(3, 0.1, 0)
    assert torch.linalg.svdvals(patterns.T @ fit.basis).min() > 0.8
    off_basis = fit.residuals - fit.scores @ fit.basis.T
    assert fit.trace.off_basis_max == pytest.approx(float(off_basis.abs().max()), rel=0.02)
    share = float(off_basis.norm() / fit.residuals.norm())
    assert fit.trace.off_basis_relative == pytest.approx(share, rel=0.02)
