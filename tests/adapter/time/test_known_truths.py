"""Each test fails if one mechanism of the model in time is switched off."""

import numpy as np

from spadapt import Panel, SpatialAdapter


def adapter_for(panel):
    return SpatialAdapter(n_trials=1, robust=False, random_state=0).fit(panel)


def test_a_gap_is_as_uncertain_as_the_weather_around_it(make_weather):
    """The variance scaling: every third spell is three times as stormy."""
    calm = make_weather(900, 15, length=0.4)
    stormy = np.broadcast_to(np.arange(900)[:, None] // 50 % 3 == 0, calm.values.shape)
    truth = np.where(stormy, 3, 1) * calm.values
    hidden = (np.random.default_rng(1).random(truth.shape) < 0.15) & (np.arange(900) >= 450)[
        :, None
    ]
    panel = calm.replace(values=np.where(hidden, np.nan, truth))
    found = adapter_for(panel.select(slice(450))).predict(panel)
    errors = (truth - found.mean) / found.std
    for spells in (stormy, ~stormy):
        assert 0.8 < errors[hidden & spells].std() < 1.2


def test_a_gap_among_the_training_steps_is_no_surer_than_a_later_one():
    """The optimism: the readings around such a gap were fitted, so their errors look too small."""
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        truth = rng.normal(size=(120, 25)) @ rng.normal(size=(25, 60)) + rng.normal(size=(120, 60))
        gaps = rng.random(truth.shape) < 0.02
        panel = Panel(np.where(gaps, np.nan, truth), rng.random((60, 2)), times=np.arange(120))
        std = np.where(gaps, adapter_for(panel.select(slice(60))).predict(panel).std, np.nan)
        ratios.append(np.nanmean(std[:50]) / np.nanmean(std[70:]))
    assert 0.85 < np.mean(ratios) < 1.15


def test_a_site_is_forecast_from_the_one_upstream_wherever_that_lies():
    """The site-to-site links: no function of distance can tell which site feeds which."""
    rng = np.random.default_rng(0)
    flow = 0.5 * rng.normal(size=(900, 8))
    for step in range(1, 900):
        flow[step] += 0.9 * np.roll(flow[step - 1], 1)
    panel = Panel(flow, rng.random((8, 2)), times=np.arange(900))
    ahead = (np.arange(900) >= 600) & (np.arange(900) % 4 == 0)
    shown = panel.replace(values=np.where(ahead[:, None], np.nan, flow))
    found = adapter_for(panel.select(slice(600))).predict(shown, causal=True)
    assert (flow - found.mean)[ahead].std() < 1.1 * 0.5


def test_a_baseline_with_false_detail_still_forecasts_the_networks_course(make_weather):
    """Its weight among neighbours is near 0, but the model in time sees it whole."""
    weather, rng = make_weather(130, 20, length=0.3), np.random.default_rng(0)
    course = 10 + 8 * rng.normal(size=(130, 1))
    baseline = course + rng.normal(size=weather.values.shape)
    panel = weather.replace(values=course + 0.5 * weather.values, baseline=baseline)
    history, later = panel.select(slice(100)), panel.select(slice(100, None))
    found = adapter_for(history).forecast(history, later.replace(values=None))
    assert np.std(found.mean - later.values) < 0.9 * np.std(later.baseline - later.values)
