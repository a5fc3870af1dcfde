import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from spadapt.basis import gaps
from spadapt.basis.bernoulli import pseudo_response
from spadapt.basis.problem import BasisProblem
from spadapt.basis.splines import fit_spline
from spadapt.basis.trend import TrendNetwork
from spadapt.settings import AdmmSchedule, TrendSettings

SOLVERS = ["admm", "direct"]
SHORT = AdmmSchedule(batch_size=16, max_iterations=25, freeze_after=15)


def alignment(patterns, basis):
    return float(torch.linalg.svdvals(patterns.T @ basis).min())


def rms(values):
    return float(values.square().mean().sqrt())


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("on_knots", [False, True])
def test_smoothing_recovers_a_known_basis_from_noise(solver, on_knots, planted, few_knots):
    if on_knots:
        few_knots()
    residuals, points, patterns = planted(40, 250, noise=1.0)
    problem = BasisProblem(residuals, points, solver=solver)
    assert alignment(patterns, problem.solve(3, 0, 0).basis) < 0.9
    assert alignment(patterns, problem.solve(3, 1, 0).basis) > 0.97


def test_the_knot_path_agrees_with_the_dense_one(planted, few_knots):
    residuals, points, _ = planted(30, 400)
    dense = BasisProblem(residuals, points, solver="direct").solve(3, 1, 0.01)
    few_knots(150)
    reduced = BasisProblem(residuals, points, solver="direct").solve(3, 1, 0.01)
    assert alignment(dense.basis, reduced.basis) > 0.999


@pytest.mark.parametrize("solver", SOLVERS)
def test_gaps_are_filled_to_the_noise_level_and_not_with_zeros(solver, planted, normal):
    residuals, points, patterns = planted(150, 60, noise=0.1)
    residuals += 5
    hidden = normal(150, 60) > 0.25
    fit = BasisProblem(residuals.masked_fill(hidden, torch.nan), points, solver=solver).solve(
        3, 0, 0
    )
    assert torch.equal(fit.residuals[~hidden], residuals[~hidden])
    assert rms((fit.residuals - residuals)[hidden]) < 0.115
    assert alignment(patterns, fit.basis) > 0.995


def test_the_e_step_is_dense_gaussian_conditioning(planted, normal):
    filled, _, basis = planted(40, 15)
    missing = normal(40, 15) > 0.5
    missing[0] = True
    mean = filled.mean(dim=0)
    scores = (filled - mean) @ basis
    noise = (filled - mean - scores @ basis.T)[~missing].square().mean() * 15 / 12
    signal = scores.T @ scores / 40 - noise * torch.eye(3)
    covariance = basis @ signal @ basis.T + noise * torch.eye(15)
    result = gaps.refill(filled, missing, basis, iterations=5)
    for row, gap, got in zip(filled, missing, result, strict=True):
        weights = torch.linalg.solve(covariance[~gap][:, ~gap], (row - mean)[~gap])
        assert_close(got[gap], mean[gap] + covariance[gap][:, ~gap] @ weights)


def test_a_site_with_no_reading_borrows_from_its_neighbours(planted):
    residuals, points, _ = planted(40, 120, noise=0.05)
    site = int(points.norm(dim=1).argmin())
    gappy = residuals.clone()
    gappy[:, site] = torch.nan
    fit = BasisProblem(gappy, points, solver="direct").solve(3, 0.01, 0)
    assert rms((fit.residuals - residuals)[:, site]) < 0.15 * rms(residuals[:, site])


def test_the_trend_step_learns_a_planted_nonlinear_trend(planted, normal):
    def truth(covariates):
        first, second = (covariates[..., 0] - 1000) / 10, covariates[..., 1]
        return torch.sin(2 * first) + 0.5 * (second**2 - 1)

    def draw():
        return normal(60, 40, 2) * torch.tensor([10, 1]) + torch.tensor([1000, 0])

    field, points, patterns = planted(60, 40, noise=0.1)
    covariates, fresh = draw(), draw()
    residuals = (field + truth(covariates)).masked_fill(normal(60, 40) > 1.5, torch.nan)
    fit = BasisProblem(
        residuals,
        points,
        covariates=covariates,
        schedule=AdmmSchedule(batch_size=30, max_iterations=400, freeze_after=400, basis_every=20),
        trend=TrendSettings(hidden=(32,), learning_rate=0.02, warmup_epochs=0),
    ).solve(3, 0, 0)
    assert float((fit.trend(fresh) - truth(fresh)).std()) < 0.25 * float(truth(fresh).std())
    assert alignment(patterns, fit.basis) > 0.95
    seen = residuals.isfinite()
    assert_close(fit.residuals[seen], (residuals - fit.trend(covariates))[seen], atol=1e-5, rtol=0)


def test_the_bernoulli_warm_up_fits_what_the_baseline_leaves(normal, scatter, generator):
    covariates = normal(100, 50, 1)
    labels = torch.bernoulli((2 * covariates[..., 0] + 1).sigmoid(), generator=generator)
    baseline = 0.5 * covariates[..., 0] + 1
    problem = BasisProblem(
        pseudo_response(labels) - baseline,
        scatter(50),
        labels=labels,
        covariates=covariates,
        schedule=SHORT,
        trend=TrendSettings(hidden=(), learning_rate=0.05, warmup_epochs=20),
    )
    trend = problem.solve(1, 0, 0, hold_trend=True).trend
    assert rms(trend(covariates) - 1.5 * covariates[..., 0]) < 0.15


@pytest.mark.parametrize(("width", "count"), [(2048, 131_201), (768, 49_281), (256, 16_513)])
def test_the_trend_has_the_papers_size_and_starts_at_zero(width, count, normal):
    network = TrendNetwork(torch.zeros(width), torch.ones(width), TrendSettings().hidden)
    assert sum(weights.numel() for weights in network.parameters()) == count
    assert not network(normal(2, 3, width)).any()


@pytest.mark.parametrize("with_trend", [False, True])
def test_solves_are_repeatable_independent_and_leave_the_global_seed(with_trend, planted, normal):
    residuals, points, _ = planted(40, 25)
    residuals[normal(40, 25) > 1.5] = torch.nan
    covariates = normal(40, 25, 2) if with_trend else None
    before = torch.get_rng_state()
    first, second = (
        BasisProblem(residuals, points, covariates=covariates, schedule=SHORT) for _ in range(2)
    )
    second.solve(5, 3.0, 0)
    full, short = first.solve(20, 0, 0.1), second.solve(20, 0, 0.1, basis_only=True)
    assert torch.equal(full.basis, short.basis)
    assert torch.equal(full.residuals, short.residuals)
    if with_trend:
        restored = TrendNetwork.from_state(short.trend.state())
        assert torch.equal(restored(covariates), full.trend(covariates))
    assert torch.equal(torch.get_rng_state(), before)


PENALTIES = st.sampled_from([0, 1e-4, 1, 1e4, 1e8])


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(
    shape=st.tuples(st.integers(1, 20), st.integers(3, 25), st.integers(1, 3)),
    share=st.floats(0, 1),
    penalties=st.tuples(PENALTIES, PENALTIES),
    solver=st.sampled_from(SOLVERS),
    faults=st.sets(st.sampled_from(["gaps", "twins", "constant"])),
)
def test_any_problem_gives_an_orthonormal_basis(shape, share, penalties, solver, faults):
    n_steps, n_sites, d = shape
    rng = np.random.default_rng(shape)
    points, residuals = rng.random((n_sites, d)), rng.normal(size=(n_steps, n_sites))
    if "constant" in faults:
        residuals[:] = 0
    if "twins" in faults and n_sites > 3:
        points[-1] = points[0]
    if "gaps" in faults:
        residuals.flat[1:] = np.where(
            rng.random(residuals.size - 1) < 0.5, np.nan, residuals.flat[1:]
        )
    rank = round(share * n_sites)
    problem = BasisProblem(
        torch.as_tensor(residuals), torch.as_tensor(points), solver=solver, schedule=SHORT
    )
    fit = problem.solve(rank, *penalties)
    assert_close(fit.basis.T @ fit.basis, torch.eye(rank).double(), atol=1e-7, rtol=0)
    assert fit.residuals.abs().max() < 50
    assert (fit.basis.amax(dim=0) >= -fit.basis.amin(dim=0) - 1e-5).all()


def test_bad_requests_are_refused(planted, normal):
    residuals, points, _ = planted(5, 10)
    with pytest.raises(ValueError, match=r"\(10, 5\).*\(10, 2\)"):
        BasisProblem(residuals.T, points)
    with pytest.raises(ValueError, match="trains no trend"):
        BasisProblem(residuals, points, covariates=normal(5, 10, 1), solver="direct")
    with pytest.raises(ValueError, match="infinite"):
        BasisProblem(residuals / 0, points)
    with pytest.raises(ValueError, match="between 0 and the 10 sites"):
        BasisProblem(residuals, points).solve(11, 0, 0)
    with pytest.raises(ValueError, match="sparsity"):
        BasisProblem(residuals, points).solve(1, 0, -1)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("case", ["direct", "admm", "knots", "bernoulli", "trend"])
def test_the_gpu_gives_the_cpus_fit(case, planted, normal, few_knots):
    if case == "knots":
        few_knots()
    residuals, points, _ = planted(40, 250)
    residuals[normal(40, 250) > 2] = torch.nan
    extras = {"covariates": normal(40, 250, 2)} if case == "trend" else {}
    if case == "bernoulli":
        extras = {"labels": (residuals.sign() + 1) / 2 + 0 * residuals}
        residuals = pseudo_response(extras["labels"])

    def extended_basis(device):
        problem = BasisProblem(
            residuals.to(device),
            points.to(device),
            solver="direct" if case == "direct" else "admm",
            schedule=SHORT,
            **{name: array.to(device) for name, array in extras.items()},
        )
        basis = problem.solve(3, 0.1, 0.1).basis
        assert basis.device.type == device
        return fit_spline(points.to(device), basis)(0.9 * points.to(device)).cpu()

    assert_close(extended_basis("cuda"), extended_basis("cpu"), atol=1e-3, rtol=0)
