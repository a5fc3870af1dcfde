import gstools as gs
import numpy as np
import pytest
import torch
from scipy.optimize import rosen, rosen_der
from scipy.stats import multivariate_t

from spadapt import sizes
from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner
from spadapt.space.fitting import likelihood
from spadapt.space.fitting.deviance import Block, t_deviance
from spadapt.space.fitting.likelihood import fit_kernel
from spadapt.space.fitting.priors import Prior
from spadapt.space.fitting.scoring import Local, minimise
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import Neighbourhoods


def sites_at(points):
    points = torch.tensor(points)
    return Sites(points, points[:, :0], torch.arange(len(points)))


def test_the_kernel_is_gstools_matern_sum():
    sites = sites_at(np.random.default_rng(0).random((12, 2)))
    tensor = sites.points.new_tensor
    metrics = tensor(np.array([np.eye(2) / 0.5, np.eye(2) / 0.2]))
    kernel = MaternKernel(
        tensor([2, 3]), metrics, tensor([[], []]), tensor(0.5), tensor([]), tensor(0.1)
    )
    distance = torch.cdist(sites.points, sites.points).numpy()
    rough = gs.Exponential(dim=2, var=2, len_scale=0.5)
    smooth = gs.Matern(dim=2, var=3, len_scale=0.2 * 1.5**0.5, nu=1.5)
    expected = rough.covariance(distance) + smooth.covariance(distance) + 0.5 + 0.1 * np.eye(12)
    np.testing.assert_allclose(kernel(sites, sites), expected, atol=1e-9)
    np.testing.assert_allclose(kernel.diagonal(sites), np.diag(expected))


def test_the_deviance_and_its_slope_are_those_of_scipys_t(make_field):
    panel, covariance = make_field(5, 8, gaps=0.25)
    steps = panel.values - panel.baseline

    def scipy_deviance(shape):
        return -2 * np.mean(
            [
                multivariate_t(shape=shape[np.ix_(seen, seen)], df=4).logpdf(step[seen])
                for step, seen in zip(steps, ~np.isnan(steps), strict=True)
            ]
        )

    nudge = 1e-6 * np.cov(np.random.default_rng(0).normal(size=(8, 20)))
    here, slope, _ = t_deviance(Conditioner(torch.tensor(covariance), torch.tensor(steps)))
    there, *_ = t_deviance(Conditioner(torch.tensor(covariance + nudge), torch.tensor(steps)))
    change = scipy_deviance(covariance + nudge) - scipy_deviance(covariance)
    assert float(there - here) == pytest.approx(change, rel=1e-5)
    assert (slope.numpy() * nudge).sum() == pytest.approx(change, rel=1e-3)


@pytest.mark.parametrize("gaps", [0.0, 0.5])
def test_an_oblique_field_is_recovered(make_field, gaps):
    points = np.random.default_rng(1).random((50, 2))
    panel, truth = make_field(300, coords=points @ [[2, 1], [0, 0.7]], gaps=gaps, nugget=0.2)
    sites = sites_at(points)
    kernel = fit_kernel(sites, torch.tensor(panel.values - panel.baseline)).kernel
    fitted = kernel(sites, sites).numpy()
    np.testing.assert_allclose(fitted[0, 0] - fitted, truth[0, 0] - truth, rtol=0.1, atol=1e-9)
    assert fitted[0, 0] == pytest.approx(truth[0, 0], rel=0.1)
    assert float(kernel.nugget) == pytest.approx(0.2, rel=0.25)


@pytest.mark.parametrize("silent", [False, True])
def test_a_head_start_on_half_of_the_sites_ends_at_the_same_kernel(make_field, monkeypatch, silent):
    panel, _ = make_field(80, 60, gaps=0.1, nugget=0.2)
    sites, steps = sites_at(panel.coords), torch.tensor(panel.values - panel.baseline)
    if silent:
        steps[:, Neighbourhoods(sites.points).tiles(60, thinning=2)[0]] = torch.nan
    direct = fit_kernel(sites, steps).kernel(sites, sites)
    monkeypatch.setattr(sizes, "HEAD_START", 10)
    started = fit_kernel(sites, steps).kernel(sites, sites)
    assert torch.equal(started, direct) == silent
    np.testing.assert_allclose(started[0, 0] - started, direct[0, 0] - direct, rtol=0.02)


def test_a_blocks_derivatives_are_those_of_the_dense_formulas():
    rng = np.random.default_rng(0)
    points = torch.tensor(rng.random((9, 3)))
    features = torch.tensor(rng.normal(size=(9, 2)))
    points[1], features[1] = points[0], features[0]
    sites = Sites(points, features, torch.arange(9))
    steps = torch.tensor(np.where(rng.random((6, 9)) < 0.3, np.nan, rng.normal(size=(6, 9))))
    prior = Prior(sites, 1, None)
    flat = prior.centre + torch.tensor(rng.normal(0, 0.5, len(prior.centre)))

    def covariance(flat):
        return likelihood._kernel(prior.split(flat))(sites, sites)

    nudges = 1e-5 * torch.eye(len(flat), dtype=flat.dtype)
    changes = torch.stack([covariance(flat + h) - covariance(flat - h) for h in nudges]) / 2e-5
    expected, slope, _ = t_deviance(Conditioner(covariance(flat), steps))
    information = 0
    for step in steps:
        seen = ~step.isnan()
        precision = covariance(flat)[seen][:, seen].inverse()
        dual = precision @ step[seen]
        moved, spread = changes[:, seen][..., seen] @ dual, 4 + dual @ step[seen]
        metric = precision - dual.outer(dual) / spread
        information += (4 + seen.sum()) / spread * moved @ metric @ moved.T / len(steps)

    at, jacobian = likelihood._coefficients(prior, flat)
    value, gradient, curvature = Block(sites, steps).deviance(at)
    assert float(value) == pytest.approx(float(expected), rel=1e-12)
    np.testing.assert_allclose(gradient @ jacobian, (changes * slope).sum((1, 2)), atol=1e-7)
    np.testing.assert_allclose(jacobian.T @ curvature @ jacobian, information, atol=1e-7)


def test_scoring_finds_a_bounded_minimum_in_a_curved_valley():
    def function(x):
        jacobian = np.array([[-20 * x[0], 10], [-1, 0]])
        return Local(rosen(x), rosen_der(x), 2 * jacobian.T @ jacobian)

    best, _ = minimise(function, np.array([-1.2, 1]), np.array([[-2, -2], [0.5, 2]]), 1e-12)
    np.testing.assert_allclose(best, [0.5, 0.25], atol=1e-5)
