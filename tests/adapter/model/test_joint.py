import copy

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal, norm

from spadapt import Panel, SpatialAdapter

KNOWN, NEW = slice(50), slice(50, None)


@pytest.fixture(scope="module")
def field(matern_steps):
    rng = np.random.default_rng(0)
    coords = rng.random((90, 2))
    return Panel(matern_steps(coords, 2500, rng), coords)


@pytest.fixture(scope="module")
def adapter(field, make_adapter):
    return make_adapter().fit(field.select(slice(300), KNOWN))


@pytest.fixture(scope="module")
def paper(field, make_adapter):
    return make_adapter(fine_scale=False).fit(field.select(slice(300), KNOWN))


def split(field, steps):
    """The readings that are shown, the targets, and the truth there."""
    hidden = field.select(steps, NEW)
    return field.select(steps, KNOWN), hidden.replace(values=None), hidden.values


def conditional(covariance, n_seen):
    seen, cross = covariance[:n_seen, :n_seen], covariance[:n_seen, n_seen:]
    return covariance[n_seen:, n_seen:] - cross.T @ np.linalg.solve(seen, cross)


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_band_holds_at_all_targets_at_once(field, adapter, calibrated):
    if calibrated:
        adapter = copy.copy(adapter).calibrate(field.select(slice(300, 700), KNOWN))
    shown, at, truth = split(field, slice(700, None))
    lower, upper = adapter.band(shown, at)
    assert 0.93 <= ((lower < truth) & (truth < upper)).all(1).mean() <= 0.97


def test_calibration_widens_a_band_under_heavy_tails(field, adapter):
    noise = 0.4 * np.random.default_rng(1).standard_t(2.5, field.values.shape)
    wild = field.replace(values=field.values + noise)
    shown, at, truth = split(wild, slice(1000, None))
    calibrated = copy.copy(adapter).calibrate(wild.select(slice(300, 1000), KNOWN))
    held = []
    for model in (adapter, calibrated):
        lower, upper = model.band(shown, at)
        held.append(((lower < truth) & (truth < upper)).all(1).mean())
    assert held[0] < 0.85
    assert held[1] > 0.92


def test_a_band_has_its_probability_under_scipys_normal(field, paper):
    shown, at, _ = split(field.select(sites=slice(54)), [400])
    covariance = conditional(paper.covariance(field.coords[:54]), 50)
    lower, upper = paper.band(shown, at, level=0.8)
    law = multivariate_normal(paper.predict(shown, at).mean[0], covariance, seed=0)
    assert law.cdf(upper[0], lower_limit=lower[0]) == pytest.approx(0.8, abs=0.015)


def test_samples_have_the_predicted_moments_and_the_true_correlations(field, adapter):
    shown, at, _ = split(field, [400, 401])
    values = shown.values.copy()
    values[1, 5:] = np.nan
    shown = shown.replace(values=values)
    samples = adapter.sample(shown, at, n_samples=8000, random_state=0)
    prediction = adapter.predict(shown, at)
    np.testing.assert_allclose(samples.mean(0), prediction.mean, atol=0.05)
    np.testing.assert_allclose(samples.std(0), prediction.std, rtol=0.04)
    for step, n_seen in enumerate([50, 5]):
        coords = np.vstack([field.coords[:n_seen], at.coords])
        truth = np.exp(-cdist(coords, coords) / 0.3) + 0.1 * np.eye(len(coords))
        truth = conditional(truth, n_seen)
        truth /= np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
        np.testing.assert_allclose(np.corrcoef(samples[:, step].T), truth, atol=0.1)


def test_the_regional_mean_matches_the_dense_formula(field, paper):
    shown, at, _ = split(field, [400])
    weights = np.random.default_rng(0).random(40)
    region, shares = paper.regional_mean(shown, at, weights=weights), weights / weights.sum()
    covariance = conditional(paper.covariance(field.coords), 50)
    np.testing.assert_allclose(region.mean[:, 0], paper.predict(shown, at).mean @ shares)
    np.testing.assert_allclose(region.std, np.sqrt(shares @ covariance @ shares))


def test_the_regional_interval_covers(field, adapter):
    shown, at, truth = split(field, slice(300, None))
    lower, upper = adapter.regional_mean(shown, at).interval(0.95)
    assert 0.92 < np.mean((lower[:, 0] < truth.mean(1)) & (truth.mean(1) < upper[:, 0])) < 0.97


def test_gaps_empty_steps_and_twin_targets(field, adapter):
    shown = field.select([400, 401, 402], KNOWN)
    values = shown.values.copy()
    values[0], values[1, ::2] = np.nan, np.nan
    shown = shown.replace(values=values)
    for at in (None, Panel(None, [[0.5, 0.5], [0.5, 0.5], [0.5, 0.5 + 1e-12]])):
        prediction, (_, upper) = adapter.predict(shown, at), adapter.band(shown, at)
        multiplier = (upper - prediction.mean) / prediction.std
        bonferroni = norm.isf(0.025 / multiplier.shape[1])
        assert ((multiplier > 1.96) & (multiplier < 1.15 * bonferroni)).all()


def test_nothing_changes_and_all_survives_saving(field, adapter, saved_arrays, tmp_path):
    shown, at, _ = split(field, [400, 401])

    def results(model):
        return [
            model.sample(shown, at, n_samples=3, random_state=1),
            model.band(shown, at),
            model.regional_mean(shown, at).interval(),
        ]

    state, first = saved_arrays(adapter), results(adapter)
    assert saved_arrays(adapter) == state
    adapter.save(tmp_path / "model")
    loaded = SpatialAdapter.load(tmp_path / "model", device="cpu")
    for before, after in zip(first, results(loaded), strict=True):
        np.testing.assert_allclose(after, before, atol=1e-10)


def test_bad_requests_are_refused(field, adapter):
    shown, at, _ = split(field, [400])
    with pytest.raises(ValueError, match="n_samples"):
        adapter.sample(shown, at, n_samples=0)
    with pytest.raises(ValueError, match="level"):
        adapter.band(shown, at, level=95)
    with pytest.raises(ValueError, match="40 targets"):
        adapter.regional_mean(shown, at, weights=[1, 2])
    with pytest.raises(ValueError, match="none below zero"):
        adapter.regional_mean(shown, at, weights=-np.ones(40))
    with pytest.raises(ValueError, match="at most 5000 targets"):
        adapter.band(shown, Panel(None, np.random.default_rng(0).random((5001, 2))))
