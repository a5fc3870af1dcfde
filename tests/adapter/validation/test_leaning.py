"""Without the built-in trend the model cannot follow a drift, so it leans on its rivals."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from spadapt import Panel, SpatialAdapter, metrics

pytestmark = pytest.mark.filterwarnings("ignore::spadapt.SpadaptWarning")


@pytest.fixture(scope="module")
def case(network, make_adapter):
    panel, truth = network("creep", "blackouts")
    return panel, truth, make_adapter(transform="none").fit(panel)


def test_leaning_mends_what_the_model_cannot_do(case):
    panel, truth, adapter = case
    (process,), alone = adapter.model_.processes, copy.copy(adapter)
    process = replace(process, dynamics=replace(process.dynamics, leaning=None))
    alone.model_ = replace(adapter.model_, processes=(process,))
    found = adapter.predict(panel)
    assert metrics.rmse(truth, found.mean) < 0.5 * metrics.rmse(truth, alone.predict(panel).mean)
    assert 0.88 < metrics.coverage(truth, *found.interval(0.95)) < 0.995
    assert "blackouts" in adapter.summary().parts["leans on"]


def test_a_causal_prediction_ignores_later_readings(case):
    panel, _, adapter = case
    cut = 335  # within a blackout
    changed = panel.replace(values=panel.values + 5.0 * (np.arange(600) >= cut)[:, None])
    first = adapter.predict(panel, causal=True)
    for other in (changed, panel.select(slice(cut))):
        second = adapter.predict(other, causal=True)
        np.testing.assert_allclose(second.mean[:cut], first.mean[:cut], atol=1e-8)
        np.testing.assert_allclose(second.std[:cut], first.std[:cut], atol=1e-8)


def test_a_forecast_is_the_causal_prediction(case):
    panel, _, adapter = case
    ahead, causal = (
        adapter.forecast(panel.select(slice(310)), 20),
        adapter.predict(panel, causal=True),
    )
    np.testing.assert_allclose(ahead.mean, causal.mean[310:330], atol=1e-6)
    np.testing.assert_allclose(ahead.std, causal.std[310:330], rtol=1e-6)


def test_samples_agree_with_the_prediction(case):
    panel, truth, adapter = case
    found, gaps = adapter.predict(panel), ~np.isnan(truth)
    deviates = ((adapter.sample(panel, n_samples=300, random_state=0) - found.mean) / found.std)[
        :, gaps
    ]
    assert np.abs(deviates.mean(0)).max() < 0.3
    assert deviates.std() == pytest.approx(1, abs=0.05)


def test_a_saved_model_leans_as_it_did(case, tmp_path):
    panel, _, adapter = case
    adapter.save(tmp_path / "model")
    loaded, at = SpatialAdapter.load(tmp_path / "model"), Panel(None, [[0.5, 0.5]])
    assert repr(loaded.summary()) == repr(adapter.summary())
    for targets in (None, at):
        found, wanted = loaded.predict(panel, targets), adapter.predict(panel, targets)
        np.testing.assert_array_equal([found.mean, found.std], [wanted.mean, wanted.std])


def test_a_running_total_never_falls(network, make_adapter):
    panel, truth = network("white", "outages", n_steps=300)
    rain = np.where(np.isnan(truth), panel.values, truth).clip(2) - 2
    totals = rain.cumsum(0)
    totals[200:] -= totals[199]  # the gauges are emptied
    panel = panel.replace(values=np.where(np.isnan(truth), totals, np.nan))
    adapter, gaps = make_adapter(robust=False).fit(panel), np.isnan(panel.values)
    found = adapter.predict(panel)
    draws = adapter.sample(panel, n_samples=3, random_state=0)
    for field in (found.mean, *found.interval(0.95), *draws):
        rises = np.diff(np.where(gaps, field, totals), axis=0)
        assert np.delete(rises, slice(180, 220), 0).min() >= 0
    assert (found.exceedance(found.quantile(0.9) + 1e-9)[gaps] <= 0.1 + 1e-6).all()
    assert metrics.coverage(np.where(gaps, totals, np.nan), *found.interval(0.95)) > 0.9
