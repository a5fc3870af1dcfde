"""The default model with times, on simulations whose truth is known."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from spadapt import Panel, SpatialAdapter, metrics, sizes
from spadapt.validation.hiding import usual_gaps

CORRELATION = 0.8
TRAIN, TEST = slice(400), slice(400, None)
KNOWN, NEW = slice(20), slice(20, None)


@pytest.fixture(scope="module")
def simulate(matern_steps):
    """An AR(1) of an exponential field with a nugget, whose shocks have variance 1.1."""

    def make(n_steps=700, n_sites=20, correlation=CORRELATION, frequency="D", seed=0):
        rng = np.random.default_rng(seed)
        coords = rng.random((n_sites, 2))
        values = lfilter([1], [1, -correlation], matern_steps(coords, n_steps, rng), axis=0)
        return Panel(values, coords, times=pd.date_range("2020", periods=n_steps, freq=frequency))

    return make


@pytest.fixture(scope="module")
def field(simulate):
    """With a baseline that should have half its weight."""
    panel = simulate(n_sites=26)
    baseline = 10 + np.random.default_rng(1).normal(size=panel.values.shape)
    return panel.replace(values=panel.values + 5 + baseline / 2, baseline=baseline)


@pytest.fixture(scope="module")
def adapter(field, make_adapter):
    train = field.select(TRAIN, KNOWN)
    return make_adapter().fit(hide(train, scattered(train, 0.15))[0])


@pytest.fixture(scope="module")
def shown(field):
    """Sixty steps with lone gaps, an outage and a blackout."""
    panel = field.select(slice(400, 460), KNOWN)
    cells = scattered(panel)
    cells[10:25, 3] = cells[30:33] = True
    return hide(panel, cells)[0]


def scattered(panel, share=0.1):
    return np.random.default_rng(2).random(panel.values.shape) < share


def blackouts(panel, length=1, every=5):
    return np.broadcast_to(
        (np.arange(panel.n_steps)[:, None] + 3) % every < length, panel.values.shape
    )


def hide(panel, cells):
    """The panel without the cells, and the truth in them."""
    values = panel.values
    return panel.replace(values=np.where(cells, np.nan, values)), np.where(cells, values, np.nan)


def scores(adapter, panel, cells, **options):
    seen, truth = hide(panel, cells)
    found = adapter.predict(seen, **options)
    return metrics.rmse(truth, found.mean), metrics.coverage(truth, *found.interval())


def assert_same(first, second, rows=slice(None), atol=1e-8):
    np.testing.assert_allclose(first.mean[rows], second.mean, atol=atol)
    np.testing.assert_allclose(first.std[rows], second.std, atol=atol)


def test_known_dynamics_and_the_baselines_weight_are_recovered(adapter):
    dynamics = adapter.model_.processes[0].dynamics
    np.testing.assert_allclose(dynamics.gains[0, 1], CORRELATION, atol=0.06)
    np.testing.assert_allclose(dynamics.gains[0, 2 : 1 + dynamics.terms.order], 0, atol=0.06)
    weight = adapter.model_.processes[0].mean.reweighting.weight
    np.testing.assert_allclose(weight * (1 + dynamics.gains[1, 0]), 0.5, atol=0.04)
    gains = np.array([dynamics.start_gains, dynamics.local_gains])
    np.testing.assert_allclose(weight * (1 + gains), 0.5, atol=0.05)


@pytest.mark.parametrize(("causal", "share"), [(False, 1 / (1 + CORRELATION**2)), (True, 1.0)])
def test_a_blackout_is_filled_as_well_as_the_truth_allows(field, adapter, causal, share):
    test = field.select(TEST, KNOWN)
    error, coverage = scores(adapter, test, blackouts(test), causal=causal)
    assert error == pytest.approx(np.sqrt(1.1 * share), rel=0.07)
    assert 0.92 < coverage < 0.975


def test_time_helps_in_lone_gaps_and_at_new_sites(field, adapter, make_adapter):
    alone = make_adapter(temporal=False).fit(field.select(TRAIN, KNOWN))
    test, new = field.select(TEST, KNOWN), field.select(TEST, NEW)
    error, coverage = scores(adapter, test, scattered(test))
    assert error < 0.55 * scores(alone, test, scattered(test))[0]
    assert 0.92 < coverage < 0.975
    dark = blackouts(test)
    found, rival = (model.predict(hide(test, dark)[0], new) for model in (adapter, alone))
    for rows, most in ((dark[:, 0], 0.8), (~dark[:, 0], 1.0)):
        truth, lower, upper = (cells[rows] for cells in (new.values, *found.interval()))
        assert metrics.rmse(truth, found.mean[rows]) < most * metrics.rmse(truth, rival.mean[rows])
        assert 0.9 < metrics.coverage(truth, lower, upper) < 0.99


def test_a_site_that_is_new_but_reports_is_followed_in_time(field, adapter):
    test = field.select(TEST)
    test = test.replace(values=test.values + 4 * (np.arange(26) == 25))
    cells = scattered(test, 0.2) & (np.arange(26) >= 20)
    error, coverage = scores(adapter, test, cells)
    assert error < 0.5 * scores(adapter, test.replace(times=None), cells)[0]
    assert coverage > 0.9


@pytest.mark.parametrize("causal", [False, True])
def test_one_reading_does_not_settle_a_new_sites_bias(simulate, make_adapter, causal):
    panel = simulate(80, 24)
    panel = panel.replace(values=panel.values + np.random.default_rng(0).normal(0, 3, 24))
    adapter = make_adapter().fit(panel.select(sites=slice(12)))
    cells = (np.arange(80)[:, None] < 79) & (np.arange(24) >= 12)
    unread = adapter.predict(panel.select(sites=slice(12)), panel.select(sites=slice(12, None)))
    found = adapter.predict(hide(panel, cells)[0], causal=causal).std[10:60, 12:]
    assert found.mean() > (0.85 if causal else 0.4) * unread.std.mean()
    assert (
        scores(adapter, panel, cells, causal=causal)[1]
        > metrics.coverage(panel.values[:, 12:], *unread.interval()) - 0.1
    )
    if causal:
        seen = hide(panel, cells)[0]
        whole, cut = (adapter.predict(seen.select(slice(n)), causal=True) for n in (80, 60))
        assert_same(whole, cut, slice(60))


def test_a_forecast_takes_dates_in_any_form_and_ignores_unused_covariates(field, adapter, shown):
    future = field.select([465], KNOWN)
    expected = adapter.forecast(shown, future)
    dates = pd.DatetimeIndex(shown.times)
    for times in (
        dates.to_period("D"),
        dates.strftime("%Y-%m-%d"),
        dates.strftime("%Y%m%d").astype(int),
    ):
        history = shown.replace(times=times, covariates=np.ones((60, 20, 2)))
        assert_same(adapter.forecast(history, future), expected)


@pytest.mark.parametrize("where", ["own sites", "new sites"])
def test_no_later_reading_changes_a_causal_prediction(field, adapter, shown, where):
    at = None if where == "own sites" else field.select(slice(400, 460), NEW)
    values = shown.values.copy()
    values[32:] += 3 * np.random.default_rng(0).normal(size=values[32:].shape)
    changed, early = shown.replace(values=values), slice(32)
    cut = adapter.predict(shown.select(early), at and at.select(early), causal=True)
    for panel in (shown, changed):
        assert_same(adapter.predict(panel, at, causal=True), cut, early)
    assert (
        np.abs(adapter.predict(changed, at).mean - adapter.predict(shown, at).mean)[31].max() > 0.1
    )


@pytest.mark.parametrize("sites", [KNOWN, slice(None)], ids=["known", "known and new"])
def test_a_forecast_is_the_causal_prediction_of_unread_steps(field, adapter, shown, sites):
    everywhere, future = field.select(slice(400, 460), sites), slice(55, None)
    blank = hide(shown, np.arange(60)[:, None] >= np.full(20, 55))[0]
    forecast = adapter.forecast(shown.select(slice(55)), everywhere.select(future))
    assert_same(adapter.predict(blank, everywhere, causal=True), forecast, future)


def test_absent_steps_and_the_order_of_rows_and_sites_change_nothing(simulate, make_adapter):
    panel = simulate(120, 12)
    adapter = make_adapter().fit(panel)
    shown = hide(panel, scattered(panel) | blackouts(panel, 3, 20))[0].select(slice(5, 115))
    rows = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(shown.values).all(1)))
    sites = np.arange(12)[::-1]
    assert_same(
        adapter.predict(shown), adapter.predict(shown.select(rows, sites), shown.select(rows)), rows
    )


def test_summers_are_not_joined(simulate, make_adapter):
    panel = simulate(300, 12)
    summers = [pd.date_range(f"{year}-07-01", periods=60) for year in range(2010, 2015)]
    panel = panel.replace(times=np.concatenate(summers))
    found = make_adapter().fit(panel).predict(hide(panel, blackouts(panel, 4, 60))[0])
    assert (found.std[60] > 1.15 * found.std[57]).mean() < 0.5  # each has one neighbour
    assert found.std[59].mean() > 1.2 * found.std[57].mean()


def test_a_daily_cycle_is_learned(simulate, make_adapter):
    panel = simulate(24 * 30, 12, 0.5, "h")
    phases = 2 * np.pi * np.arange(panel.n_steps)[:, None] / 24 + 3 * panel.coords[:, 0]
    panel = panel.replace(values=panel.values + 4 * np.sin(phases))
    adapter = make_adapter().fit(panel.select(slice(500)))
    ahead = adapter.forecast(panel.select(slice(600)), 48)
    assert metrics.rmse(4 * np.sin(phases[600:648]), ahead.mean) < 0.4
    undated = panel.select(slice(600)).replace(times=None)
    np.testing.assert_allclose(
        adapter.forecast(undated, panel.select(slice(600, 648))).mean, ahead.mean, atol=1e-6
    )
    with pytest.warns(UserWarning, match="lacks the daily or yearly cycle"):
        adapter.forecast(undated, 1)


def test_drifting_biases_are_followed(simulate, make_adapter):
    panel = simulate(correlation=0.0)
    drift = np.random.default_rng(3).normal(0, 0.1, panel.values.shape).cumsum(0)
    panel = panel.replace(values=panel.values + drift)
    test, cells = panel.select(TEST), scattered(panel)[TEST]
    followed, fixed = (
        scores(make_adapter(temporal=temporal).fit(panel.select(TRAIN)), test, cells)
        for temporal in ("auto", False)
    )
    assert followed[0] < 0.7 * fixed[0]
    assert 0.92 < followed[1] < 0.98
    std = make_adapter().fit(panel.select(TRAIN)).forecast(test, 200).std.mean(1)
    assert std[-1] > 1.1 * std[10]


@pytest.mark.parametrize("n_steps", [30, 200])
def test_independent_steps_lose_nothing(simulate, make_adapter, n_steps):
    panel = simulate(n_steps + 400, 25, 0.0)
    train, test = panel.select(slice(n_steps)), panel.select(slice(n_steps, None))
    timed, alone = (
        scores(make_adapter(temporal=temporal).fit(train), test, scattered(test))
        for temporal in ("auto", False)
    )
    assert timed[0] < 1.01 * alone[0]
    assert 0.92 < timed[1] < 0.98


def test_a_pattern_that_travels_is_forecast_downwind(make_adapter):
    rng = np.random.default_rng(0)
    coords, (waves, phases) = rng.random((60, 2)), (rng.normal(0, 4, (2, 200)), rng.random(200))
    moved = coords - 0.2 * np.arange(110)[:, None, None] * [1, 0]
    values = np.cos(moved @ waves + 6.3 * phases).sum(2) / 10 + rng.normal(0, 0.1, (110, 60))
    panel = Panel(values, coords, times=np.arange(110))
    test = panel.select(slice(70, None))
    error, _ = scores(
        make_adapter().fit(panel.select(slice(70))), test, blackouts(test), causal=True
    )
    own_lag = np.corrcoef(values[1:].ravel(), values[:-1].ravel())[0, 1]
    assert error < 0.7 * (values[1:] - own_lag * values[:-1]).std()


def test_a_forecast_uses_the_covariates(simulate, make_adapter):
    panel = simulate(260, 12, 0.3)
    weather = np.random.default_rng(4).normal(size=(260, 1, 1)).repeat(12, 1)
    panel = panel.replace(values=panel.values + 3 * weather[..., 0], covariates=weather)
    schedule = type(SpatialAdapter().schedule)(min_iterations=5, max_iterations=5)
    adapter = make_adapter(schedule=schedule).fit(panel.select(slice(200)))
    future = panel.select(slice(200, None))
    ahead = adapter.forecast(panel.select(slice(200)), future.replace(values=None))
    assert metrics.rmse(future.values, ahead.mean) < 1.3


def test_without_usable_times_each_step_stands_alone(field, adapter, shown, make_adapter):
    train = field.select(slice(60), KNOWN)
    alone = make_adapter().fit(train.replace(times=None))
    assert_same(make_adapter(temporal=False).fit(train).predict(shown), alone.predict(shown))
    with pytest.warns(UserWarning, match="neither dates nor numbers, so each step is taken alone"):
        named = make_adapter().fit(train.replace(times=[f"image {k}" for k in range(60)]))
    assert_same(named.predict(shown), alone.predict(shown))
    untimed = adapter.predict(shown.replace(times=None))
    for times in (
        np.arange(60),
        pd.date_range("2020", periods=60, freq="h"),
        shown.times[[0] * 60],
    ):
        with pytest.warns(UserWarning, match="each step is taken alone"):
            assert_same(adapter.predict(shown.replace(times=times)), untimed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(adapter.forecast(shown.replace(times=None), 2).mean).all()


def test_the_papers_variant_ignores_times(field, shown, make_adapter):
    adapter = make_adapter(fine_scale=False).fit(field.select(TRAIN, KNOWN))
    assert_same(adapter.predict(shown), adapter.predict(shown.replace(times=None)), atol=0)


def test_samples_and_regional_means_agree_with_the_prediction(field, adapter, shown):
    at = field.select(slice(400, 460), slice(15, 24))
    draws = adapter.sample(shown, at, n_samples=3000, random_state=0)
    found, region = adapter.predict(shown, at), adapter.regional_mean(shown, at)
    np.testing.assert_allclose((draws.mean(0) - found.mean) / found.std, 0, atol=0.08)
    np.testing.assert_allclose(draws.std(0), found.std, rtol=0.06)
    np.testing.assert_allclose(region.mean[:, 0], found.mean.mean(1))
    np.testing.assert_allclose(draws.mean(2).std(0), region.std[:, 0], rtol=0.06)
    # An AR(1) bridge over three steps, and a new site's error, which lasts like the field.
    bridge = CORRELATION / np.sqrt((1 + CORRELATION**2) ** 2 - CORRELATION**2)
    assert np.corrcoef(draws[:, 30, 0], draws[:, 31, 0])[0, 1] == pytest.approx(bridge, abs=0.07)
    assert np.corrcoef(draws[:, 50, -1], draws[:, 51, -1])[0, 1] > 0.55


def test_a_band_holds_through_blackouts(field, adapter):
    test = field.select(TEST, KNOWN)
    dark = blackouts(test, 1, 3)
    lower, upper = adapter.band(hide(test, dark)[0], level=0.8)
    assert 0.68 < ((lower < test.values) & (test.values < upper)).all(1)[dark[:, 0]].mean() < 0.92


@pytest.mark.parametrize("causal", [False, True])
def test_calibration_holds_its_level_under_heavy_tails(simulate, make_adapter, causal):
    panel = simulate(1000, 12, 0.0)
    shocks = np.random.default_rng(0).standard_t(2.5, panel.values.shape)
    panel = panel.replace(values=lfilter([1], [1, -0.9], shocks + panel.values / 2, axis=0))
    adapter = make_adapter(robust=False).fit(panel.select(slice(200)))
    calibrated = copy.copy(adapter).calibrate(panel.select(slice(200, 600)))
    test = panel.select(slice(600, None))
    trials = [hide(test, usual_gaps((400, 12), 1, np.random.default_rng(k))) for k in (5, 6)]
    truth = np.vstack([hidden for _, hidden in trials])

    def coverage(model):
        bounds = [model.predict(seen, causal=causal).interval(0.5) for seen, _ in trials]
        return metrics.coverage(truth, *np.hstack(bounds))

    plain, found = coverage(adapter), coverage(calibrated)
    assert abs(found - 0.5) < 0.05 < plain - 0.5


def test_a_silent_site_does_not_wander_off(simulate, make_adapter):
    """Here the site's level feeds on itself unless it is tied to its neighbours."""
    panel = simulate(1500, 8)
    adapter = make_adapter().fit(panel.select(slice(150)))
    gains = adapter.model_.processes[0].dynamics.gains
    gains[0, 1 + adapter.model_.processes[0].dynamics.terms.order] += 1.005 - gains[0, 1:].sum(0)
    silent = np.broadcast_to(np.arange(8) == 0, panel.values.shape)
    stepwise = scores(adapter, panel.replace(times=None), silent)[0]
    assert scores(adapter, panel, silent)[0] < 1.25 * stepwise


def test_a_change_of_units_changes_nothing(field, shown, make_adapter):
    def kelvin(panel):
        return panel.replace(values=1e6 * panel.values + 273, baseline=1e6 * panel.baseline + 273)

    train = hide(field.select(slice(100), KNOWN), scattered(field)[:100, KNOWN])[0]
    plain, scaled = make_adapter().fit(train), make_adapter().fit(kelvin(train))
    found, expected = scaled.predict(kelvin(shown)), plain.predict(shown)
    np.testing.assert_allclose((found.mean - 273) / 1e6, expected.mean, atol=1e-4)
    np.testing.assert_allclose(found.std / 1e6, expected.std, rtol=1e-3)


def test_a_saved_model_gives_the_same_answers(adapter, shown, tmp_path):
    calibrated = copy.copy(adapter).calibrate(shown)
    calibrated.save(tmp_path / "model")
    loaded = SpatialAdapter.load(tmp_path / "model")
    np.testing.assert_allclose(
        loaded.predict(shown).interval(0.8), calibrated.predict(shown).interval(0.8)
    )
    assert_same(loaded.forecast(shown, 3), calibrated.forecast(shown, 3))


def test_tiles_agree_with_one_piece(simulate, make_adapter, monkeypatch):
    panel = simulate(76, 220)
    train, test = panel.select(slice(60), slice(210)), panel.select(slice(60, None), slice(210))
    cells, new = (
        scattered(test) | blackouts(test, 1, 16),
        panel.select(slice(60, None), slice(210, None)),
    )
    in_one_piece = make_adapter().fit(train)
    whole = scores(in_one_piece, test, cells)
    monkeypatch.setattr(sizes, "EXACT_CONDITIONING", 100)
    adapter = make_adapter().fit(train)
    tiled = scores(adapter, test, cells)
    assert tiled != whole
    assert tiled[0] == pytest.approx(whole[0], rel=0.03)
    assert tiled[1] > 0.9
    seen = hide(test, cells)[0]
    assert metrics.coverage(new.values, *adapter.predict(seen, new).interval()) > 0.9
    ahead, expected = adapter.forecast(seen, 1), in_one_piece.forecast(seen, 1)
    np.testing.assert_allclose(ahead.std.mean(), expected.std.mean(), rtol=0.1)
    assert np.std(ahead.mean - expected.mean) < 0.15
    assert np.isfinite(adapter.sample(seen, new, n_samples=2)).all()
