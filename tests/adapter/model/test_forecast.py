import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.data.calendar import Instants
from spadapt.data.horizon import future_of

CORRELATION = 0.7
KNOWN, NEW = slice(30), slice(30, None)


@pytest.fixture(scope="module")
def field(matern_steps):
    """An AR(1) in time whose shocks have variance 1.1, about a baseline of 10."""
    rng = np.random.default_rng(0)
    coords = rng.random((40, 2))
    values = 10 + lfilter([1], [1, -CORRELATION], matern_steps(coords, 900, rng), axis=0)
    return Panel(values, coords, baseline=10, times=pd.date_range("2020-01-01", periods=900))


@pytest.fixture(scope="module")
def adapter(field, make_adapter):
    return make_adapter().fit(field.select(slice(500), KNOWN))


@pytest.fixture
def history(field):
    return field.select(slice(600), KNOWN)


def rolling(adapter, shown, truth, origins, n_steps):
    """Errors and standard deviations, (origins, n_steps, sites)."""
    errors, stds = [], []
    for origin in origins:
        future = truth.select(slice(origin, origin + n_steps))
        forecast = adapter.forecast(
            shown.select(slice(max(0, origin - 200), origin)), future.replace(values=None)
        )
        errors.append(future.values - forecast.mean)
        stds.append(forecast.std)
    return np.array(errors), np.array(stds)


@pytest.mark.parametrize("options", [{}, {"fine_scale": False}, {"rank": 0}])
def test_forecasts_are_near_the_best_possible(field, make_adapter, options):
    known = field.select(sites=KNOWN)
    adapter = make_adapter(**options).fit(known.select(slice(500)))
    origins = np.arange(500, 895, 10)
    errors, stds = rolling(adapter, known, known, origins, 3)
    for lead in (1, 3):
        truth = known.values[origins + lead - 1]
        best = metrics.rmse(truth, 10 + CORRELATION**lead * (known.values[origins - 1] - 10))
        assert np.sqrt(np.mean(errors[:, lead - 1] ** 2)) < 1.03 * best
        variance = 1.1 * (1 - CORRELATION ** (2 * lead)) / (1 - CORRELATION**2)
        assert np.mean(stds[:, lead - 1] ** 2) == pytest.approx(variance, rel=0.1)
    assert (np.diff(stds, axis=1) > 0).all()


def test_intervals_hold_at_new_sites_and_after_gaps(field, adapter):
    known = field.select(sites=KNOWN)
    gaps = np.random.default_rng(1).random(known.values.shape) < 0.3
    shown = known.replace(values=np.where(gaps, np.nan, known.values))
    origins = np.arange(500, 899, 10)
    errors, stds = rolling(adapter, shown, field, origins, 1)
    squares = (errors / stds)[:, 0] ** 2
    after_gap = gaps[origins - 1]
    for cells in (squares[:, NEW], squares[:, KNOWN][after_gap], squares[:, KNOWN][~after_gap]):
        assert 0.75 < cells.mean() < 1.25


def test_forecasts_follow_a_drifting_bias(field, make_adapter):
    drifting = field.select(slice(400), KNOWN)
    drifting = drifting.replace(baseline=10 - 0.05 * np.maximum(np.mgrid[:400, :30][0] - 80, 0))
    adapter = make_adapter(fine_scale=False).fit(drifting.select(slice(80)))
    origins = np.arange(200, 400, 4)
    errors, _ = rolling(adapter, drifting, drifting, origins, 1)
    persistence = metrics.rmse(drifting.values[origins], drifting.values[origins - 1])
    assert np.sqrt(np.mean(errors**2)) < 1.05 * persistence


def test_intervals_are_not_flattered_by_a_history_that_was_trained_on(field, make_adapter):
    # A travelling pattern needs the whole of Γ, which 80 steps overfit.
    values = np.random.default_rng(0).standard_normal((300, 30))
    for step in range(1, 300):
        values[step] += 0.9 * np.roll(values[step - 1], 1)
    panel = Panel(values, field.coords[KNOWN])
    train = panel.select(slice(80))
    adapter = make_adapter(fine_scale=False, rank=29).fit(train)
    errors, _ = rolling(adapter, panel, panel, np.arange(80, 300, 5), 1)
    claimed = np.mean(adapter.forecast(train, 1).std ** 2)
    assert claimed == pytest.approx(np.mean(errors**2), rel=0.25)


@pytest.mark.parametrize("n_steps", [6, 60])
def test_few_readings_give_no_false_confidence(field, make_adapter, n_steps):
    values = np.random.default_rng(0).standard_normal((n_steps, 40))
    values[:, 0] = values[:-2, 1] = np.nan
    noise = Panel(values, field.coords)
    std = make_adapter(fine_scale=False).fit(noise).forecast(noise, 1).std[0]
    assert np.mean(std**2) > 0.9
    assert std[:2].min() > 0.8


def test_variance_levels_off(adapter, history):
    std = adapter.forecast(history, 3000).std
    np.testing.assert_allclose(std[-1], std[2000], rtol=0.01)


def test_the_horizon_follows_the_times_and_the_empty_steps(field, adapter, history):
    ahead = adapter.forecast(history, 4)
    np.testing.assert_array_equal(ahead.times, field.times[600:604])
    dated = adapter.forecast(history, field.select([601, 603], KNOWN).replace(values=None))
    np.testing.assert_allclose(dated.mean, ahead.mean[[1, 3]])
    np.testing.assert_allclose(dated.std, ahead.std[[1, 3]])
    longer = field.select(slice(602), KNOWN)
    silent = longer.replace(values=np.vstack([history.values, np.full((2, 30), np.nan)]))
    np.testing.assert_allclose(adapter.forecast(silent, 2).mean, ahead.mean[2:])


@pytest.mark.parametrize("temporal", ["auto", False])
def test_months_count_as_even_steps(history, make_adapter, temporal):
    months = pd.date_range("1970-01-01", periods=120, freq="MS")
    monthly = history.select(slice(60), slice(10)).replace(times=months[:60])
    adapter = make_adapter(temporal=temporal).fit(monthly)
    dated = adapter.forecast(monthly, Panel(None, monthly.coords, baseline=10, times=months[60:]))
    np.testing.assert_allclose(dated.mean, adapter.forecast(monthly, 60).mean)


def test_the_baseline_is_the_targets_or_the_last_known(adapter, history):
    held = adapter.forecast(history, 2)
    given = adapter.forecast(history, Panel(None, history.coords, baseline=np.full((2, 30), 13.0)))
    np.testing.assert_allclose(given.mean, held.mean + 3)
    values, baseline = history.values.copy(), history.baseline.copy()
    values[-1, 0] = baseline[-1, 0] = np.nan
    absent = adapter.forecast(history.replace(values=values, baseline=baseline), 2)
    assert np.isfinite(absent.mean).all()


def test_site_order_does_not_matter(adapter, history):
    backwards = adapter.forecast(history.select(sites=slice(None, None, -1)), 2)
    np.testing.assert_allclose(backwards.mean[:, ::-1], adapter.forecast(history, 2).mean)


def test_forecasting_changes_nothing_and_survives_saving(adapter, history, saved_arrays, tmp_path):
    state, values = saved_arrays(adapter), history.values.copy()
    first = adapter.forecast(history, 3)
    assert saved_arrays(adapter) == state
    np.testing.assert_array_equal(history.values, values)
    adapter.save(tmp_path / "model")
    for again in (adapter, SpatialAdapter.load(tmp_path / "model", device="cpu")):
        np.testing.assert_allclose(again.forecast(history, 3).mean, first.mean, rtol=1e-12)
        np.testing.assert_allclose(again.forecast(history, 3).std, first.std, rtol=1e-12)


def test_bad_requests_are_refused(field, adapter, history, make_adapter):
    for given, steps, cause in [
        (history, 0, "whole number"),
        (history, 1.5, "whole number"),
        (history, history.select([-1]), "after the history's last"),
        (history, Panel(None, history.coords, times=[1]), "both as dates"),
        (history.select(slice(None, None, -1)), 1, "must increase"),
        (history.replace(values=np.nan * history.values), 1, "no readings"),
    ]:
        with pytest.raises(ValueError, match=cause):
            adapter.forecast(given, steps)
    brief = make_adapter(fine_scale=False, rank=1).fit(field.select(slice(3)))
    with pytest.raises(ValueError, match="at least 4 successive steps"):
        brief.forecast(history, 1)


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2024-03-01", periods=33, freq="D", tz="Europe/Berlin"),
        pd.date_range("2024-03-01", periods=33, freq="D").strftime("%Y-%m-%d"),
        xr.date_range("2001-01-01", periods=33, freq="MS", calendar="360_day", use_cftime=True),
    ],
    ids=["zoned", "text", "360_day"],
)
def test_a_forecast_is_dated_however_the_history_is(dates):
    labels = np.array(dates, dtype=object)
    history = Panel(np.zeros((30, 3)), np.eye(3), times=labels[:30])
    found = future_of(history, 3)[0].times
    np.testing.assert_array_equal(Instants.of(found).values, Instants.of(labels[30:]).values)
