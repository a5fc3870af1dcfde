from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spadapt import Panel, SpadaptWarning, SpatialAdapter, metrics


@pytest.fixture(scope="module")
def case(network, make_adapter):
    panel, truth = network("weather", "outages", n_steps=900, n_sites=16)
    whole = np.where(np.isnan(truth), panel.values, truth)
    baseline = whole + np.random.default_rng(0).normal(size=whole.shape) * 3
    panel = panel.replace(baseline=baseline)
    return panel, truth, make_adapter().fit(panel)


def test_the_summary_foretells_the_errors_in_the_real_gaps(case):
    panel, truth, adapter = case
    summary = adapter.summary()
    first = summary.scores.iloc[0]
    assert first.rmse == pytest.approx(metrics.rmse(truth, adapter.predict(panel).mean), rel=0.15)
    assert first.rmse < first.rival_rmse
    assert 0.91 < first.coverage < 0.99
    assert summary.scores.rmse["short gaps"] < summary.scores.rmse["blackouts"]
    assert summary.scores.rmse["outages"] < summary.scores.rmse["new sites"]
    assert f"{first.rmse:.3g}" in summary.headline
    assert summary.headline in str(summary)


def test_the_summary_allows_for_what_a_fit_learned_by_heart(make_field, make_adapter):
    whole, _ = make_field(60, 50)
    hidden = np.random.default_rng(0).random(whole.values.shape) < 0.2
    panel = whole.replace(values=np.where(hidden, np.nan, whole.values))
    adapter = make_adapter(rank=30).fit(panel)
    error = metrics.rmse(np.where(hidden, whole.values, np.nan), adapter.predict(panel).mean)
    assert adapter.summary().scores.rmse.iloc[0] == pytest.approx(error, rel=0.15)
    assert adapter.summary().parts["time"] == "each step alone"


def test_a_released_model_names_its_parts_and_has_no_scores():
    path = Path(__file__).parents[1] / "fixtures" / "format-2" / "timed.spadapt"
    summary = SpatialAdapter.load(path).summary()
    assert "autoregression" in str(summary)
    assert summary.scores.empty
    assert not summary.headline


@pytest.mark.filterwarnings("error")
def test_a_familiar_panel_gets_no_warning(case):
    panel, _, adapter = case
    adapter.predict(panel)
    adapter.forecast(panel.select(slice(500, 501)), 3)


def test_a_baseline_in_other_units_is_named(case):
    panel, _, adapter = case
    ahead = panel.select(slice(100, 103))
    kelvin = ahead.replace(values=None, baseline=ahead.baseline + 273.15)
    with pytest.warns(SpadaptWarning, match="baseline reaches 2.* other units"):
        adapter.forecast(panel.select(slice(100)), kelvin)


def test_a_model_of_another_season_is_called_stale(network, make_adapter):
    winter = network("weather", "outages", n_steps=200)[0]
    adapter = make_adapter(builtin_trend=True).fit(winter)
    summer = winter.replace(values=winter.values + 10, times=winter.times + pd.Timedelta(days=150))
    with pytest.warns(SpadaptWarning, match="stale"):
        adapter.forecast(summer, 1)


def test_a_prediction_far_outside_all_readings_is_pointed_out(make_adapter):
    rng = np.random.default_rng(0)
    coords, height = rng.random((30, 2)), rng.random((30, 1))
    values = 20 - 6 * height.T + rng.normal(size=(20, 1)) + 0.1 * rng.normal(size=(20, 30))
    panel = Panel(values, coords, site_features=height)
    adapter = make_adapter(builtin_trend=True).fit(panel)
    with pytest.warns(SpadaptWarning, match="far outside all readings"):
        adapter.predict(panel, Panel(None, [[0.5, 0.5]], site_features=[[800.0]]))  # metres, not km


def test_a_map_from_two_sites_is_not_trusted(network, make_adapter):
    panel = network("weather", "outages", n_steps=100, n_sites=2)[0]
    adapter = make_adapter(rank="auto").fit(panel)
    with pytest.warns(SpadaptWarning, match="fitted at 2 site"):
        adapter.predict(panel, Panel(None, panel.coords.mean(0, keepdims=True)))


def test_tiles_stand_for_a_large_network(network, make_adapter, monkeypatch):
    monkeypatch.setattr("spadapt.sizes.WHOLE_VALIDATION", 30)
    monkeypatch.setattr("spadapt.sizes.VALIDATION_TILE", 20)
    panel, truth = network("weather", "outages", n_steps=120, n_sites=70)
    adapter = make_adapter().fit(panel)
    found = adapter.predict(panel)
    error = metrics.rmse(truth, found.mean)
    assert adapter.summary().scores.rmse.iloc[0] == pytest.approx(error, rel=0.15)
    assert 0.92 < metrics.coverage(truth, *found.interval(0.95)) < 0.98


def wide_panel(n_steps, decay, noise):
    """Patterns that distance does not explain, at far more sites than steps; and the truth."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n_steps, 100)) * decay ** np.arange(100) @ rng.normal(size=(100, 300))
    values += noise * rng.normal(size=values.shape)
    hidden, times = rng.random(values.shape) < 0.03, pd.date_range("2024", periods=n_steps)
    panel = Panel(np.where(hidden, np.nan, values), rng.random((300, 2)), times=times)
    return panel, np.where(hidden, values, np.nan)


def test_intervals_allow_for_what_all_sites_recall_and_a_tile_does_not(make_adapter, monkeypatch):
    monkeypatch.setattr("spadapt.sizes.VALIDATION_TILE", 10)
    panel, truth = wide_panel(30, 0.95, 1.0)
    found = make_adapter().fit(panel).predict(panel)
    assert metrics.coverage(truth, *found.interval(0.95)) > 0.88


def test_a_short_record_does_not_give_back_its_first_fills():
    panel, truth = wide_panel(40, 0.9, 0.0)
    with pytest.warns(SpadaptWarning, match="by heart"):
        adapter = SpatialAdapter(n_trials=2, random_state=0).fit(panel)
    assert metrics.rmse(truth, adapter.predict(panel).mean) < 0.45 * np.nanstd(truth)


def test_sites_that_never_report_change_nothing_in_the_summary(network, make_adapter):
    panel = network("weather", "outages")[0]
    places = np.random.default_rng(0).random((10, 2))
    wider = Panel(
        np.pad(panel.values, ((0, 0), (0, 10)), constant_values=np.nan),
        np.vstack([panel.coords, places]),
        times=panel.times,
    )
    own, padded = (make_adapter().fit(each).model_.scores[0] for each in (panel, wider))
    assert padded.rmse == pytest.approx(own.rmse, rel=0.25)


def test_one_blocked_sensor_gives_the_network_no_scales(network, make_adapter):
    panel = network("weather", "outages", n_steps=150)[0]
    values = panel.values.copy()
    values[:, 0] = 0.01 * np.random.default_rng(0).normal(size=150)
    adapter = make_adapter(robust=False).fit(panel.replace(values=values))
    assert "one for each site" not in adapter.summary().parts["scale"]
