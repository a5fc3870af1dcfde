"""Surveys, trees, the baseline's weight and covariates, against known truths."""

import numpy as np
import pytest
import torch
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestRegressor

from spadapt import Panel, SpadaptWarning, SpatialAdapter, metrics
from spadapt.data.features import FeatureCoding
from spadapt.data.sites import Sites
from spadapt.mean import forest
from spadapt.mean.ridge import BlockedRidge
from spadapt.mean.units import Units
from spadapt.response.choice import choose_scale
from spadapt.space.conditioning import Conditioner

pytestmark = pytest.mark.filterwarnings("ignore::spadapt.SpadaptWarning")


def fields(rng, coords, count, reach=0.4, nugget=0.1):
    covariance = np.exp(-cdist(coords, coords) / reach) + nugget * np.eye(len(coords))
    return rng.normal(size=(count, len(coords))) @ np.linalg.cholesky(covariance).T


def at_new_sites(panel, n_known, **settings):
    known, new = panel.select(sites=slice(n_known)), panel.select(sites=slice(n_known, None))
    adapter = SpatialAdapter(random_state=0, rank=0, **settings).fit(known)
    found = adapter.predict(known, at=new.replace(values=None))
    scores = metrics.rmse(new.values, found.mean), metrics.coverage(new.values, *found.interval())
    return adapter, *scores


@pytest.mark.parametrize("builtin_trend", [False, True])
def test_useless_features_cost_a_small_survey_little(builtin_trend):
    ratios, coverages = [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        coords = rng.random((240, 2))
        panel = Panel(fields(rng, coords, 1), coords, site_features=rng.normal(size=(240, 15)))
        _, error, coverage = at_new_sites(panel, 40, builtin_trend=builtin_trend)
        ratios.append(error / at_new_sites(panel.replace(site_features=None), 40)[1])
        coverages.append(coverage)
    assert np.mean(ratios) < 1.1
    assert np.mean(coverages) > 0.91


@pytest.mark.parametrize(("law", "powers"), [(np.exp, (0, 0.15)), (np.asarray, (1,))])
def test_a_small_survey_finds_its_scale(law, powers):
    rng = np.random.default_rng(1)
    coords = rng.random((60, 2))
    adapter = SpatialAdapter().fit(Panel(law(fields(rng, coords, 1) + 5), coords))
    assert adapter.model_.quantity.scale.power in powers


def test_a_few_readings_on_successive_days_do_not_veto_a_scale():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        coords, values = rng.random((20, 2)), np.full((300, 20), np.nan)
        values[::3] = np.exp(0.7 * fields(rng, coords, 100))
        values[:5, :2] = np.exp(rng.normal(size=(5, 2)))
        assert (
            choose_scale(Panel(values, coords, times=np.arange(300)), (0, np.inf), "auto", 1).power
            < 1
        )


def test_a_skewed_feature_also_enters_as_its_logarithm():
    normal = np.random.default_rng(0).normal(size=(200, 2))
    features = np.c_[np.exp(1.5 * normal[:, 0]), normal[:, 1], normal[:, 0] > 0]
    coded = FeatureCoding.fit(features)(features, features)
    assert coded.shape == (200, 7)
    assert np.corrcoef(coded[:, -1], normal[:, 0])[0, 1] == pytest.approx(1)


def test_the_forest_answers_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(130, 3)), rng.normal(size=80)
    sites = Sites(torch.zeros(130, 2), torch.tensor(features), torch.arange(130))
    ours = forest.Forest.fit(sites[:80], targets, seed=1)
    order = np.unique(features[:80].argsort(0).argsort(0), axis=1, return_index=True)[1]
    settings = {"min_samples_leaf": 3, "max_features": 0.4, "max_leaf_nodes": 200}
    theirs = RandomForestRegressor(oob_score=True, random_state=1, **settings)
    theirs.fit(features[:80, order], targets - targets.mean())
    expected = np.r_[theirs.oob_prediction_, theirs.predict(features[80:, order])]
    np.testing.assert_allclose(ours(sites), expected, atol=1e-12)


@pytest.mark.parametrize("n_steps", [1, 12])
def test_trees_count_where_a_feature_acts_in_steps(n_steps, monkeypatch, tmp_path):
    rng = np.random.default_rng(0)
    coords, features = rng.random((300, 2)), rng.normal(size=(300, 3))
    values = 0.2 * fields(rng, coords, n_steps) + 5 * (features > -0.5).all(1)
    panel = Panel(values + 0.5 * rng.normal(size=300), coords, site_features=features)
    settings = {"robust": False, "transform": "none"}
    adapter, with_trees, _ = at_new_sites(panel, 200, **settings)
    assert "trees" in adapter.summary().parts["mean"]
    adapter.save(tmp_path / "trees.spadapt")
    again = SpatialAdapter.load(tmp_path / "trees.spadapt")
    np.testing.assert_array_equal(again.predict(panel).mean, adapter.predict(panel).mean)
    monkeypatch.setattr("spadapt.model.trees.LEAST_WEIGHT", 2)
    assert with_trees < 0.97 * at_new_sites(panel, 200, **settings)[1]


def test_trees_stay_out_of_a_straight_line():
    rng = np.random.default_rng(0)
    coords, height = rng.random((100, 2)), rng.normal(size=(100, 1))
    panel = Panel(0.05 * fields(rng, coords, 1) + 3 * height.T, coords, site_features=height)
    assert "trees" not in SpatialAdapter().fit(panel).summary().parts["mean"]


@pytest.fixture(scope="module")
def network():
    rng = np.random.default_rng(0)
    coords = rng.random((50, 2))
    truth = fields(rng, coords, 60) + 2 * rng.normal(size=(60, 1))
    return Panel(280 + truth, coords), fields(rng, coords, 25 * 60, 0.1, 1.0).reshape(25, 60, 50)


@pytest.mark.parametrize("timed", [False, True])
def test_a_noisy_baseline_does_no_harm_and_keeps_the_intervals_honest(network, timed):
    panel, noise = network
    panel = panel.replace(times=np.arange(60) if timed else None)
    _, error, coverage = at_new_sites(panel.replace(baseline=panel.values + noise[0]), 30)
    assert error < at_new_sites(panel, 30)[1]
    assert 0.92 < coverage < 0.98


@pytest.mark.parametrize("weight", [0.5, 1.0, 2.0])
def test_the_baselines_weight_is_recovered(network, weight):
    panel, noise = network
    adapter = SpatialAdapter(rank=0).fit(
        panel.replace(values=panel.values + weight * noise[0], baseline=280 + noise[0])
    )
    reweighting = adapter.model_.processes[0].mean.reweighting
    assert (reweighting is None) == (weight == 1)
    assert weight == 1 or reweighting.weight == pytest.approx(weight, abs=0.03)


def test_without_readings_or_without_its_like_the_baseline_keeps_its_full_weight(network):
    panel, noise = network
    panel = panel.replace(baseline=panel.values + noise[0])
    adapter, values = SpatialAdapter(rank=0).fit(panel), panel.values.copy()
    values[::2] = np.nan
    found = adapter.predict(panel.replace(values=values))
    np.testing.assert_allclose(found.mean[::2], panel.baseline[::2])
    assert found.std[::2].mean() == pytest.approx(noise[0].std(), rel=0.2)
    future = panel.select(steps=[59]).replace(values=None)
    ahead = adapter.forecast(panel.select(steps=slice(59)), future)
    assert np.abs(ahead.mean - future.baseline).mean() < 0.5
    with pytest.warns(SpadaptWarning, match="baseline"):
        residuals = adapter.predict(panel, at=Panel(None, panel.coords)).mean
    assert np.corrcoef(residuals.ravel(), -noise[0].ravel())[0, 1] > 0.9
    assert abs(residuals.mean()) < 0.3


def test_the_covariance_stays_that_of_the_frozen_models_own_errors(network, tmp_path):
    panel, noise = network
    adapter = SpatialAdapter(rank=0).fit(panel.replace(baseline=panel.values + noise[0]))
    assert "weight" in adapter.summary().parts["mean"]
    adapter.save(tmp_path / "weighted.spadapt")
    found = SpatialAdapter.load(tmp_path / "weighted.spadapt").covariance()
    assert found.diagonal().mean() == pytest.approx(noise[0].var(), rel=0.15)


def test_a_dry_day_of_a_rain_model_is_a_baseline_like_any_other(network):
    panel, noise = network
    rain = panel.replace(
        values=panel.values - 280, baseline=(panel.values - 280 + noise[0]).clip(0)
    )
    adapter, day = SpatialAdapter(rank=0).fit(rain), rain.select(steps=[0])
    assert "weight" in adapter.summary().parts["mean"]
    dry, damp = (adapter.predict(day, Panel(None, [[0.5, 0.5]], baseline=b)) for b in (0, 1e-9))
    assert dry.mean == pytest.approx(damp.mean, abs=1e-6)


def test_between_towns_the_baseline_keeps_its_large_scales():
    rng = np.random.default_rng(0)
    towns = rng.uniform(0.1, 0.9, (5, 1, 2)) + 0.03 * rng.normal(size=(5, 8, 2))
    coords = np.vstack([*towns, rng.random((100, 2))])
    smooth = np.exp(-((cdist(coords, coords) / 0.35) ** 2)) + 1e-8 * np.eye(140)
    large = 4 * rng.normal(size=(30, 140)) @ np.linalg.cholesky(smooth).T
    values = large + 0.3 * fields(rng, coords, 30)
    baseline = large + 0.7 * fields(rng, coords, 30, 0.05, 0.0)
    _, error, _ = at_new_sites(Panel(values, coords, baseline=baseline, times=np.arange(30)), 40)
    assert error < 1.05 * metrics.rmse(values[:, 40:], baseline[:, 40:])


def test_without_times_a_covariate_of_the_whole_network_serves_empty_steps(network):
    panel, noise = network
    shared = np.broadcast_to(noise[0, :, :1, None], (60, 50, 1))
    panel = panel.replace(values=panel.values + 10 * shared[..., 0], covariates=shared)
    adapter, values = SpatialAdapter(rank=0).fit(panel), panel.values.copy()
    values[::2] = np.nan
    assert (
        metrics.rmse(panel.values[::2], adapter.predict(panel.replace(values=values)).mean[::2]) < 3
    )


def test_a_code_in_a_covariate_is_named(network):
    panel, noise = network
    covariates = noise[:1].transpose(1, 2, 0).copy()
    covariates[3, 4] = -9999
    with pytest.warns(SpadaptWarning, match="a covariate holds -9999"):
        SpatialAdapter(rank=0).fit(panel.replace(covariates=covariates))


def test_on_a_log_scale_a_far_covariate_does_not_explode(network):
    panel, noise = network
    panel = panel.replace(values=np.exp(noise[0] + noise[1] / 4), covariates=noise[0, ..., None])
    adapter = SpatialAdapter(rank=0, transform="log", robust=False).fit(panel)
    far, farther = (
        adapter.predict(panel, Panel(None, [[0.5, 0.5]], covariates=np.full((60, 1, 1), x))).mean
        for x in (20.0, 200.0)
    )
    np.testing.assert_array_equal(far, farther)


def test_a_running_total_is_not_forecast_to_fall():
    rng = np.random.default_rng(0)
    totals = (rng.exponential(size=(80, 6)) * (rng.random((80, 6)) < 0.3)).cumsum(0)
    panel = Panel(totals, rng.random((6, 2)), times=np.arange(80))
    lower, _ = SpatialAdapter(rank=0).fit(panel).forecast(panel, 3).interval()
    assert (lower >= totals[-1]).all()


@pytest.mark.parametrize("timed", [False, True])
def test_one_covariate_among_many_is_found_and_useless_ones_cost_nothing(network, timed):
    panel, noise = network
    panel, covariates = (
        panel.replace(times=np.arange(60) if timed else None),
        noise.transpose(1, 2, 0),
    )
    floor = at_new_sites(panel, 30)[1]
    assert at_new_sites(panel.replace(covariates=covariates), 30)[1] < 1.005 * floor
    moved = panel.replace(values=panel.values + noise[20], covariates=covariates)
    adapter, error, coverage = at_new_sites(moved, 30)
    assert error < 1.03 * floor
    assert 0.92 < coverage < 0.98
    assert adapter.trace_.converged


@pytest.mark.parametrize("width", [1, 3, 120])
def test_the_network_is_the_sum_of_its_units(width):
    rng = np.random.default_rng(0)
    covariates = torch.tensor(5 + 3 * rng.normal(size=(20, 10, width)))
    units = Units.of(covariates, (8,), seed=0)
    terms = units(covariates)
    for bends in (0, 1):
        weights = torch.tensor(rng.normal(size=terms.shape[2]))
        weights[len(units.straight) :] *= bends
        found = units.network(weights, 0.3)(covariates)
        np.testing.assert_allclose(found, terms @ weights + 0.3, atol=1e-4)


def test_the_blocks_that_train_share_no_site_and_no_period_with_the_one_held():
    cells = np.random.default_rng(0).normal(size=(1, 3, 16, 8))
    blocks = BlockedRidge.of([cells])
    for found, part in ((blocks.held, cells[0, :, :4, :2]), (blocks.rest, cells[0, :, 4:, 2:])):
        np.testing.assert_allclose(found[0, 0], np.einsum("atn,btn->ab", part, part))


def test_other_fields_with_the_same_gaps_get_the_dense_weights():
    rng = np.random.default_rng(0)
    coords, cells = rng.random((7, 2)), rng.normal(size=(3, 6, 7))
    covariance, seen = np.exp(-cdist(coords, coords)), rng.random((6, 7)) < 0.7
    given = Conditioner(torch.tensor(covariance), torch.tensor(np.where(seen, cells[0], np.nan)))
    found = given.weights_of(torch.tensor(cells))
    for step, mask in enumerate(seen):
        dense = np.linalg.solve(covariance[np.ix_(mask, mask)], cells[:, step, mask].T).T
        np.testing.assert_allclose(found[:, step, mask], dense, atol=1e-9)
