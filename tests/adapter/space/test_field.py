import numpy as np
import pytest
import torch

from spadapt import Panel, SpatialAdapter, metrics, sizes
from spadapt.data.network import Network
from spadapt.space import model
from spadapt.space.fitting.stationary import fit_stationary
from spadapt.space.neighbourhoods import Neighbourhoods

TRAIN, TEST = slice(150), slice(150, None)


def fit(panel, sites=None):
    return SpatialAdapter(n_trials=2, random_state=0).fit(panel.select(TRAIN, sites))


def hidden_error(adapter, panel, hidden):
    shown = np.setdiff1d(np.arange(panel.n_sites), hidden)
    truth = panel.select(TEST, hidden)
    found = adapter.predict(panel.select(TEST, shown), at=truth)
    return metrics.rmse(truth.values, found.mean), found, truth.values


@pytest.fixture(scope="module")
def stationary(make_field):
    panel, covariance = make_field(400, 60, gaps=0.05)
    return panel, covariance, fit(panel, slice(48))


@pytest.mark.parametrize("first_hidden", [48, 38], ids=["new", "gaps and new"])
def test_a_stationary_field_is_predicted_as_well_as_by_its_true_covariance(
    stationary, dense_kriging, first_hidden
):
    panel, covariance, adapter = stationary
    error, found, truth = hidden_error(adapter, panel, np.arange(first_hidden, 60))
    residuals = (panel.values - panel.baseline)[TEST]
    best, _ = dense_kriging(covariance, residuals[:, :first_hidden])
    assert error < 1.02 * metrics.rmse(residuals[:, first_hidden:], best)
    assert 0.93 < metrics.coverage(truth, *found.interval()) < 0.975


def test_the_covariance_is_valid_over_known_new_and_twin_sites(stationary):
    panel, truth, adapter = stationary
    covariance = adapter.covariance(np.vstack([panel.coords, panel.coords[:5] + 1e-7, [[9, 9]]]))
    assert np.linalg.eigvalsh(covariance)[0] > 0
    np.testing.assert_allclose(covariance[:48, :48], adapter.covariance(), atol=1e-10)
    assert metrics.relative_frobenius(truth, covariance[:60, :60]) < 0.3


def test_means_are_dense_conditioning_on_the_models_covariance(stationary, dense_kriging):
    panel, _, adapter = stationary
    state, today = adapter.model_.processes[0], panel.select(slice(200, 206), slice(54))
    patch = state.space.patch(slice(None))
    everywhere = patch.extend(adapter._locate(panel))
    prior = state.scale * (patch.mean(everywhere) + state.space.offset).numpy()
    joint = patch.covariance(everywhere, everywhere)
    np.testing.assert_allclose(patch.variance(everywhere), joint.diagonal())
    mean, _ = dense_kriging(joint.numpy(), today.values - today.baseline - prior[:54])
    found = adapter.predict(today, at=Panel(None, panel.coords[54:]))
    np.testing.assert_allclose(found.mean, prior[54:] + mean, atol=1e-8)


def test_intervals_follow_the_size_of_each_steps_residuals(stationary):
    panel, _, adapter = stationary
    size = np.resize([0.4, 3.0], (400, 1))
    stormy = panel.replace(values=panel.baseline + size * (panel.values - panel.baseline))
    _, found, truth = hidden_error(adapter, stormy, np.arange(48, 60))
    lower, upper = found.interval()
    assert metrics.coverage(truth[1::2], lower[1::2], upper[1::2]) > 0.9
    assert found.std[1::2].mean() > 4 * found.std[::2].mean()


def test_a_lone_bias_is_learned_and_carried_to_a_neighbour(make_field):
    panel, _ = make_field(200, 40, gaps=0.3)
    bias = 4 * np.exp(-np.sum((panel.coords - panel.coords[0]) ** 2, axis=1) / 0.01)
    panel = panel.replace(values=panel.values + bias)
    adapter = fit(panel)
    _, found, truth = hidden_error(adapter, panel, [0])
    assert abs(np.nanmean(found.mean - truth)) < 0.4
    others = panel.select(TEST, bias < 0.1)
    beside = adapter.predict(others, at=Panel(None, panel.coords[:1] + 0.003))
    assert beside.mean.mean() > 2


def test_the_basis_finds_what_distance_cannot(make_field):
    panel, _ = make_field(250, 40)
    rng = np.random.default_rng(3)
    panel = panel.replace(values=panel.values + rng.normal(size=(250, 1)) * rng.choice([-1, 1], 40))
    without = SpatialAdapter(rank=0).fit(panel.select(TRAIN))
    hidden = np.arange(8)
    assert (
        hidden_error(fit(panel), panel, hidden)[0] < 0.6 * hidden_error(without, panel, hidden)[0]
    )


def test_a_telling_feature_helps_and_a_useless_one_does_no_harm(make_field):
    panel, _ = make_field(250, 60)
    height, noise = np.random.default_rng(4).normal(size=(2, 60))
    panel = panel.replace(values=panel.values - 2 * height)

    def error(features):
        featured = panel.replace(site_features=features)
        return hidden_error(fit(featured, slice(45)), featured, np.arange(45, 60))[0]

    with_height = error(height)
    assert with_height < 0.4 * error(None)
    assert error(np.column_stack([height, noise, np.ones(60)])) < 1.02 * with_height


def test_neighbourhoods_agree_with_the_dense_path(make_field, monkeypatch):
    panel, _ = make_field(170, 330, gaps=0.03, length=0.2)
    options = {"rank": 5, "smoothness": 0, "sparsity": 0}
    train, validation = panel.select(slice(20), slice(300)), panel.select(slice(20, 30), slice(300))
    hidden = np.arange(270, 330)
    dense_error, dense, _ = hidden_error(
        SpatialAdapter(**options).fit(train, validation), panel, hidden
    )

    monkeypatch.setattr(sizes, "EXACT_CONDITIONING", 100)
    monkeypatch.setattr(sizes, "JOINT_SOURCES", 100)
    adapter = SpatialAdapter(**options).fit(train, validation)
    error, found, _ = hidden_error(adapter, panel, hidden)
    assert not np.allclose(found.mean, dense.mean, rtol=0, atol=1e-6)
    assert error == pytest.approx(dense_error, rel=0.01)
    assert found.std.mean() == pytest.approx(dense.std.mean(), rel=0.03)

    monkeypatch.setattr(model, "CHUNK_ENTRIES", 1)
    backwards = panel.select(TEST, np.arange(270)[::-1])
    alone = adapter.predict(backwards, at=panel.select(TEST, [329]))
    np.testing.assert_allclose(alone.mean[:, 0], found.mean[:, -1], atol=1e-8)
    np.testing.assert_allclose(alone.std[:, 0], found.std[:, -1], atol=1e-8)
    assert np.linalg.eigvalsh(adapter.covariance(panel.coords[290:]))[0] > 0
    region = adapter.regional_mean(backwards.select([0]), at=panel.select([150], hidden))
    assert 0 < region.std[0, 0] < found.std[0].mean() / 2


def test_a_short_record_of_a_smooth_field_gains_no_false_nugget():
    rng = np.random.default_rng(0)
    coords = rng.random((40, 2))
    waves = np.cos(coords @ rng.normal(0, 2, (2, 200)) + rng.uniform(0, 6.3, 200))
    panel = Panel(0.1 * rng.normal(size=(180, 200)) @ waves.T, coords)
    adapter = SpatialAdapter(n_trials=1, random_state=0).fit(panel.select(slice(20)))
    assert hidden_error(adapter, panel, np.arange(6))[0] < 0.05


def test_wide_gaps_in_a_smooth_field_leave_no_false_nugget():
    rng = np.random.default_rng(0)
    coords = rng.random((60, 2))
    waves = np.cos(coords @ rng.normal(0, 2, (2, 200)) + rng.uniform(0, 6.3, 200))
    values = 0.1 * rng.normal(size=(80, 200)) @ waves.T
    clouds = np.linalg.norm(rng.random((80, 1, 2)) - coords, axis=2) < 0.45
    panel = Panel(np.where(clouds, np.nan, values), coords)
    sites = Network.of(panel, use_features=True).sites(torch.device("cpu"))
    found = fit_stationary(sites, torch.tensor(panel.values), Neighbourhoods(sites.points))
    kernel = found.fine.kernel(sites, sites).numpy()
    # In the kernel's metric every gap lacks exactly 1, wherever it lies.
    lacking = np.trace(np.linalg.solve(kernel, np.diag(found.gap_variance)))
    assert lacking == pytest.approx(clouds.sum(1).mean(), rel=1e-4)


def test_one_faulty_validation_reading_does_not_widen_later_intervals(make_field):
    panel, _ = make_field(200, 30)
    train, validation = panel.select(slice(40)), panel.select(slice(40, 50))
    faulty = validation.values.copy()
    faulty[3, 3] += 50
    adapter = SpatialAdapter(rank=0).fit(train, validation.replace(values=faulty))
    error, found, _ = hidden_error(adapter, panel, np.arange(5, 12))
    assert found.std.mean() < 1.3 * error
