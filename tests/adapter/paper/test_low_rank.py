import numpy as np
import pytest
import torch
from scipy.interpolate import RBFInterpolator

from spadapt import BasisSettings, Panel, SpatialAdapter
from spadapt.paper.low_rank import threshold_spectrum


def paper(rank, **options):
    return SpatialAdapter(fine_scale=False, rank=rank, smoothness=0, sparsity=0, **options)


@pytest.mark.parametrize(
    ("moments", "shrinkage", "variances", "noise"),
    [
        ([10, 5], 0, [9, 4], 1),  # (23 - 15) / 8
        ([10, 1], 0, [10 - 13 / 9], 13 / 9),  # the second is below the noise
        ([10, 5], 1, [9 - 1.25, 4 - 1.25], 1.25),
        ([2, 1], 0, [], 2.3),  # the empty set of the original rule
        ([10, 5], 20, [], 2.3),
    ],
)
def test_the_rank_rule_on_worked_examples(moments, shrinkage, variances, noise):
    spectrum = threshold_spectrum(torch.diag(torch.tensor(moments).double()), 23.0, 10, shrinkage)
    np.testing.assert_allclose(spectrum.variances, variances)
    assert spectrum.noise == pytest.approx(noise)


def test_the_covariance_is_the_papers_closed_form(make_field):
    panel, _ = make_field()
    adapter = paper(4, basis=BasisSettings(shrinkage=0.0)).set_params(smoothness=0.01).fit(panel)
    residuals, basis = panel.values - panel.baseline, adapter.basis_
    moment = residuals.T @ residuals / 60
    inner = basis.T @ moment @ basis
    noise = (np.trace(moment) - np.trace(inner)) / (30 - 4)
    expected = basis @ (inner - noise * np.eye(4)) @ basis.T + noise * np.eye(30)
    np.testing.assert_allclose(adapter.covariance(), expected, atol=1e-9)
    np.testing.assert_allclose(adapter.scores_, residuals @ basis, atol=1e-9)
    reconstruction = panel.baseline + residuals @ basis @ basis.T
    np.testing.assert_allclose(adapter.reconstruct(panel), reconstruction, atol=1e-9)


@pytest.mark.parametrize("rank", [0, 5])
def test_kriging_is_dense_conditioning_for_any_observed_set(make_field, dense_kriging, rank):
    panel, _ = make_field(n_sites=36)
    adapter = paper(rank).fit(panel.select(sites=slice(25)))
    today = make_field(8, coords=panel.coords[:30], gaps=0.4, seed=1)[0]
    today.values[0] = np.nan
    found = adapter.predict(today, at=Panel(None, panel.coords[30:]))
    mean, variance = dense_kriging(adapter.covariance(panel.coords), today.values - today.baseline)
    np.testing.assert_allclose(found.mean, mean, atol=1e-9)
    np.testing.assert_allclose(found.std**2, variance, atol=1e-9)
    np.testing.assert_allclose(found.interval(0.9)[1], mean + 1.6448536 * found.std, atol=1e-6)


def test_the_basis_is_extended_by_scipys_thin_plate_spline(make_field):
    panel, _ = make_field()
    adapter, places = paper(3).fit(panel), np.random.default_rng(5).random((9, 2))
    expected = RBFInterpolator(panel.coords, adapter.basis_, kernel="thin_plate_spline")(places)
    np.testing.assert_allclose(adapter.basis_at(places), expected, atol=1e-8)


@pytest.mark.parametrize("solver", ["direct", "admm"])
def test_gaps_do_not_bias_the_estimates(solver):
    rng = np.random.default_rng(0)
    line = np.linspace(0, 1, 40)
    pattern = np.sin(3 * line) / np.linalg.norm(np.sin(3 * line))
    values = 6 * rng.normal(size=(400, 1)) * pattern + rng.normal(size=(400, 40))
    gappy = np.where(rng.random(values.shape) < 0.4, np.nan, values)
    adapter = paper(1, solver=solver, random_state=0).fit(Panel(gappy, line))
    assert adapter.noise_variance_ == pytest.approx(1, rel=0.06)
    assert adapter.score_variances_[0] == pytest.approx(36, rel=0.15)
    assert abs(adapter.basis_[:, 0] @ pattern) > 0.97


def test_a_full_rank_basis_still_predicts(make_field):
    panel, _ = make_field(n_sites=8)
    found = paper(8).fit(panel).predict(panel)
    assert np.isfinite(found.mean).all()
    assert (found.std > 0).all()
