"""Codes, detection limits, rare amounts and releases, through the whole adapter."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from spadapt import Panel, SpadaptWarning, SpatialAdapter, metrics
from spadapt.response.detection_limits import Marginal, stand_ins
from spadapt.response.scale import Scale


@pytest.fixture(scope="module")
def censored(make_weather, fit):
    """Lognormal concentrations from a laboratory that halves its detection limit."""
    panel = make_weather(240, 10)
    truth, limits = np.exp(0.8 * panel.values), np.repeat([[0.8], [0.4]], 120, 0)
    cells = truth < limits
    panel = panel.replace(
        values=np.where(cells, np.nan, truth), below=np.where(cells, limits, np.nan)
    )
    return fit(panel, temporal="auto"), panel, truth, cells


def test_censored_cells_lie_below_their_limits_and_near_the_truth(censored):
    adapter, panel, truth, cells = censored
    found = adapter.predict(panel)
    lower, upper = found.interval(0.9)
    assert (adapter.limits_, adapter.power_) == ((0, None), 0)
    assert not found.set_aside.any()
    assert adapter.check(panel).empty
    assert (found.quantile(0.9999) <= panel.below + 1e-12)[cells].all()
    assert found.mean[cells].mean() == pytest.approx(truth[cells].mean(), rel=0.1)
    assert ((lower <= truth) & (truth <= upper))[cells].mean() == pytest.approx(0.9, abs=0.05)
    errors = [metrics.rmse(truth[cells], guess[cells]) for guess in (found.mean, panel.below / 2)]
    assert errors[0] < 0.85 * errors[1]


def test_censored_readings_pull_the_gaps_around_them_down(censored, hide):
    adapter, panel, truth, _ = censored
    seen, gaps = hide(panel)
    totals = [
        adapter.predict(seen.replace(below=below)).mean[gaps].sum() / truth[gaps].sum()
        for below in (np.where(gaps, np.nan, panel.below), None)
    ]
    assert totals[0] == pytest.approx(1, abs=0.04)
    assert totals[1] > totals[0] + 0.04


def test_samples_chances_and_a_saved_model_agree_on_censored_cells(censored, tmp_path):
    adapter, panel, _, cells = censored
    steps = slice(cells.sum(1).argmax(), cells.sum(1).argmax() + 4)
    panel, cells = panel.select(steps), cells[steps]
    found, draws = adapter.predict(panel), adapter.sample(panel, n_samples=3000, random_state=0)
    assert (draws[:, cells] <= panel.below[cells] + 1e-12).all()
    np.testing.assert_allclose(draws.mean(0), found.mean, rtol=0.04)
    np.testing.assert_allclose(draws.std(0), found.std, rtol=0.1)
    np.testing.assert_allclose(found.exceedance(found.quantile(0.7)), 0.3)
    assert not found.exceedance(0.8)[cells].any()
    adapter.save(tmp_path / "model")
    loaded = SpatialAdapter.load(tmp_path / "model")
    np.testing.assert_allclose(loaded.predict(panel).mean, found.mean)


def test_a_stand_in_has_the_moments_of_scipys_truncated_normal():
    limits = np.array([-3.0, 1, 1, 4])
    tail = stats.truncnorm(-np.inf, (limits - 2) / 1.5, 2, 1.5)
    found = stand_ins(limits, Scale(), Marginal(2, 1.5))
    np.testing.assert_allclose(found, [tail.mean(), tail.std()])


def test_a_panel_that_is_mostly_censored_gets_a_warning(make_weather, fit):
    panel = make_weather(30, 10)
    values = np.where(panel.values > 0.5, np.exp(panel.values), np.nan)
    with pytest.warns(SpadaptWarning, match="most readings lie below their detection limit"):
        fit(panel.replace(values=values, below=np.where(np.isnan(values), np.exp(0.5), np.nan)))


def test_a_model_that_never_saw_a_detection_limit_heeds_one(make_weather, fit):
    panel = make_weather(60, 10)
    panel = panel.replace(values=np.exp(panel.values), below=np.full((60, 10), 0.1))
    adapter = fit(panel, limits=(0, None))
    panel.values[5, 2] = np.nan
    assert 0 < adapter.predict(panel).mean[5, 2] < 0.1


@pytest.mark.parametrize("limits", [None, (0, 100)])
def test_zeros_that_mean_missing_are_gaps(make_weather, fit, limits, tmp_path):
    panel = make_weather(150, 10)
    truth = 62 + 9 * panel.values
    out = (np.random.default_rng(0).random((30, 10)) < 0.1).repeat(5, 0)
    zeros, gaps = (panel.replace(values=np.where(out, code, truth)) for code in (0, np.nan))
    with pytest.warns(SpadaptWarning, match="--missing 0"):
        fit(zeros, limits=limits, builtin_trend=True).save(tmp_path / "model")
    adapter = SpatialAdapter.load(tmp_path / "model")
    found = adapter.predict(zeros)
    expected = fit(gaps, limits=limits, builtin_trend=True).predict(gaps)
    np.testing.assert_allclose(found.mean, expected.mean)
    np.testing.assert_array_equal(found.set_aside, out)
    assert adapter.check(zeros).kind.tolist() == ["dropout"] * out.sum()


def test_a_code_for_a_trace_is_named_and_hides_no_limit(make_weather, fit):
    panel = make_weather(150, 10)
    rain = np.where(panel.values > 0.5, 20 * (panel.values - 0.5) ** 2, 0).round()
    panel = panel.replace(values=np.where(np.abs(panel.values - 0.1) < 0.4, -1, rain))
    with pytest.warns(SpadaptWarning, match="all at -1, which looks like a code for a trace"):
        adapter = fit(panel)
    assert adapter.limits_ == (0, None)
    assert adapter.predict(panel).interval()[0].min() == 0


def test_rare_snow_is_not_extrapolated_to_a_distant_site(make_weather, fit):
    panel, rng = make_weather(200, 20), np.random.default_rng(0)
    snow = rng.lognormal(3, 1, (200, 20)).round() * (rng.random((200, 20)) < 0.002)
    snow[50:150, 3] = 2
    snow[rng.random(snow.shape) < 0.05] = np.nan
    panel = panel.replace(values=snow)
    adapter = fit(panel, temporal="auto", limits=(0, None), transform="log")
    for at in (None, Panel(None, [[0.5, 0.5], [-20, -9], [40, 3]])):
        assert adapter.predict(panel, at).mean.max() < np.nanmax(snow)


def test_a_release_in_a_survey_reaches_the_map(make_weather, fit):
    panel = make_weather(1, 300, length=0.3).replace(times=None)
    distance = cdist(panel.coords, panel.coords[:1])[:, 0]
    values = 100 + 8 * panel.values
    values[0, distance.argsort()[[0, 5]]] = 2000, 1400
    found = fit(panel.replace(values=values)).predict(panel.replace(values=values))
    assert not found.set_aside[values > 1000].any()
    assert found.mean.max() > 3 * np.median(values)
    assert np.median(found.std) < 15  # the rest of the map is as sure as before


def test_only_an_extreme_reading_that_is_set_aside_gets_a_warning(make_weather, fit):
    panel = make_weather(120, 20, length=30, nugget=0.001).replace(
        sites=list("abcdefghijklmnopqrst")
    )
    adapter, values = fit(panel, temporal="auto"), panel.values.copy()
    values[values[:, 2].argmin(), 2] += 3
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert adapter.predict(panel.replace(values=values)).set_aside[:, 2].any()
    values = panel.values.copy()
    values[30, 4] = 55
    for use in (adapter.predict, lambda panel: adapter.forecast(panel, 1), fit):
        with pytest.warns(SpadaptWarning, match="set aside 1 extreme .* 55 at site e, 2020-01-31"):
            use(panel.replace(values=values))


def test_a_prediction_does_not_repeat_what_the_fit_said_unless_it_was_loaded(
    make_weather, fit, tmp_path
):
    panel = make_weather(80, 10)
    panel.values[30, 4] = 55
    with pytest.warns(SpadaptWarning, match="set aside 1 extreme") as said:
        (adapter := fit(panel)).predict(panel)
    assert len(said) == 1
    adapter.save(tmp_path / "model")
    with pytest.warns(SpadaptWarning, match="set aside 1 extreme"):
        SpatialAdapter.load(tmp_path / "model").predict(panel)


def test_a_code_that_passes_the_screen_is_named(make_weather, fit):
    panel = make_weather(80, 10)
    rain = (8 * np.maximum(panel.values, 0) ** 2).round(1)
    rain[::4, 2] = 999.9
    with pytest.warns(SpadaptWarning, match=r"takes 20 reading\(s\) of 999.9 as true"):
        fit(panel.replace(values=rain))


def test_rain_far_from_the_network_is_like_that_in_it(make_weather, fit):
    panel = make_weather(100, 12)
    rain = 8 * np.maximum(panel.values + 0.5 * panel.coords[:, 0] - 0.5, 0) ** 2
    panel = panel.replace(values=rain)
    found = fit(panel, builtin_trend=True).predict(panel, Panel(None, [[40, 0], [400, 0]]))
    assert found.mean.mean(0).max() < 2 * rain.mean(0).max()
