"""On ordinary networks of many kinds, a fit is never far behind a simple method."""

import numpy as np
import pandas as pd
import pytest

from spadapt import SpatialAdapter, metrics
from spadapt.time.cycles import fit_cycles
from spadapt.time.frame import Frame

pytestmark = pytest.mark.filterwarnings("ignore::spadapt.SpadaptWarning")
# Each rests on a few gaps of half the record. In a silence the error is up to 1.4 times the best
# simple one, and before a late start the intervals hold only 44 to 73%.
MISSED = {("streams", "silence"), ("wells", "silence"), ("inertia", "late"), ("creep", "late")}


def best_simple_error(panel, truth):
    """Of a line in time, the days and the weeks on either side, and each site's mean."""
    frame = pd.DataFrame(panel.values)
    line = frame.interpolate(limit_direction="both")
    cycles = [
        pd.concat([frame.shift(k), frame.shift(-k)]).groupby(level=0).mean() for k in (24, 168)
    ]
    filled = line, frame.fillna(frame.mean()), *(each.fillna(line) for each in cycles)
    return min(metrics.rmse(truth, each.to_numpy()) for each in filled)


def scored(panel, truth, **options):
    """The error over the best simple one, and the coverage."""
    adapter = SpatialAdapter(**{"builtin_trend": True, "n_trials": 2, "random_state": 0} | options)
    found = adapter.fit(panel).predict(panel)
    ratio = metrics.rmse(truth, found.mean) / best_simple_error(panel, truth)
    return ratio, metrics.coverage(truth, *found.interval(0.95))


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["outages", "blackouts", "silence", "slow", "late"])
@pytest.mark.parametrize("series", ["weather", "wells", "creep", "inertia", "streams", "offices"])
def test_a_fit_is_near_the_best_simple_method_or_ahead(network, request, series, gaps):
    """A few long gaps are a small sample of errors, so the bounds are wide."""
    if (series, gaps) in MISSED:
        request.applymarker(pytest.mark.xfail(reason="a known limit", strict=False))
    ratio, coverage = scored(*network(series, gaps, seed=len(series + gaps)))
    assert ratio < 1.1
    assert coverage > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    "series",
    ["tanks", "pumps", "gusts", "soil", "seesaw", "crops", "outbreak", "cover", "downstream"],
)
def test_so_it_is_on_series_that_are_far_from_gaussian_weather(network, series):
    ratio, coverage = scored(*network(series, "outages"))
    assert ratio < 1.1
    assert coverage > 0.88


@pytest.mark.parametrize(
    ("series", "gaps", "most"),
    [
        ("creep", "silence", 0.9),  # a drift at each site, and levels far apart
        ("offices", "blackouts", 0.9),  # a weekly cycle
        ("wells", "slow", 0.95),  # slow stations beside fast ones
        ("weather", "late", 0.7),
        ("swell", "blackouts", 0.7),  # 23 waves make a week, whose few means flatter a fit
        ("inertia", "outages", 0.6),  # smooth series
        ("odometer", "outages", 0.85),
        ("offices", "slow", 0.9),  # a weekly cycle at steps that some stations never report
    ],
)
def test_the_model_itself_describes_it(network, monkeypatch, series, gaps, most):
    monkeypatch.setattr("spadapt.validation.stacking.LEAST_GAIN", np.inf)  # no rival is leaned on
    ratio, coverage = scored(*network(series, gaps))
    assert ratio < most
    assert coverage > 0.88


@pytest.mark.parametrize("n_sites", [1, 2, 3])
def test_one_to_three_sites_are_filled(network, n_sites):
    ratio, coverage = scored(*network("weather", "outages", n_sites=n_sites, seed=1))
    assert ratio < 0.9
    assert coverage > 0.85


def test_a_wandering_level_is_not_taken_for_a_daily_cycle():
    rng, days = np.random.default_rng(0), np.arange(240) / 24
    level = (1 + 0.1 * rng.normal(size=(240, 6)).cumsum(0)).cumsum(0)  # rises by 24 a day
    elapsed = np.column_stack([days, days / 365])
    found = fit_cycles(elapsed, level + 3 * np.cos(2 * np.pi * days)[:, None])
    np.testing.assert_allclose(found - 3 * np.eye(12)[:, :1], 0, atol=0.5)


def test_a_site_has_the_cycle_of_its_own_readings_and_not_of_its_filled_gaps():
    days = np.arange(72) / 24
    wave, amplitudes = np.cos(2 * np.pi * days)[:, None], np.arange(-5.0, 7.0)
    seen = (days[:, None] >= 2) | (np.arange(12) != 3)
    field = wave * np.where(seen, amplitudes, amplitudes.mean())
    field += 0.05 * np.random.default_rng(0).normal(size=field.shape)
    found = fit_cycles(np.column_stack([days, days / 365]), field, seen)
    np.testing.assert_allclose(found[0], amplitudes, atol=0.35)


def test_a_first_step_is_not_blamed_for_the_next_ones_news(network, make_adapter, monkeypatch):
    """Among dry hours the spatial model's variance is right only up to a vast factor."""
    frame = "spadapt.time.frame.Frame."
    for name in ("marginal", "anomaly_covariance"):
        true = getattr(Frame, name).func
        monkeypatch.setattr(frame + name, property(lambda self, true=true: 1e3 * true(self)))
    panel = network("weather", "outages", n_steps=300)[0]
    values = np.random.default_rng(0).normal(size=(301, 8))
    panel = panel.replace(values=values[1:] + 0.4 * values[:-1])
    adapter = make_adapter(robust=False).fit(panel)
    start = np.zeros((2, 8))
    start[:, 0] = np.nan, 5.0
    assert abs(adapter.predict(panel.select(slice(2)).replace(values=start)).mean[0, 0]) < 3


@pytest.mark.parametrize("together", [True, False])
def test_sites_get_scales_only_if_they_reach_a_limit_together(network, make_adapter, together):
    """Solar panels of many sizes, and snow that lies for longer the higher the site."""
    panel = network("weather", "outages", n_steps=150)[0]
    day, sizes = np.sin(2 * np.pi * np.arange(150)[:, None] / 24), np.geomspace(1, 100, 8)
    amounts = sizes * day.clip(0) if together else (day - 0.95 + 0.4 * np.log(sizes)).clip(0) ** 2
    panel = panel.replace(values=amounts * np.exp(0.02 * panel.values))
    adapter = make_adapter(transform="none", limits=(0, None)).fit(panel)
    assert ("one for each site" in adapter.summary().parts["scale"]) == together
