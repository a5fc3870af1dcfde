import numpy as np
import pandas as pd
import pytest

from spadapt import Panel, SpatialAdapter
from spadapt.mean.trend import Trend


def climate(times, seed=0):
    """A field that the trend can represent exactly, at 200 sites."""
    rng = np.random.default_rng(seed)
    coords, height = rng.uniform(0, 1e5, (200, 2)), rng.uniform(0, 1000, 200)
    year = np.cos(2 * np.pi * (times - times[0].replace(2000, 1, 1, 0)).days.to_numpy() / 365.2425)
    day = np.sin(2 * np.pi * times.hour.to_numpy() / 24)
    values = 280 + np.outer(year, 5 + coords[:, 1] / 2e4) + 3 * day[:, None] - 0.0065 * height
    return Panel(values, coords, site_features=height, times=times)


def test_recovers_seasons_and_slopes_at_new_sites_years_later():
    train = climate(pd.date_range("2001", "2003", freq="7h"))
    gaps = np.random.default_rng(1).random(train.values.shape) < 0.3
    trend = Trend.fit(train.replace(values=np.where(gaps, np.nan, train.values)))
    later = climate(pd.date_range("2030", periods=50, freq="173h"), seed=2)
    np.testing.assert_allclose(trend.apply(later).baseline, later.values, atol=0.2)
    assert trend.describe() == "built-in trend (a plane with a yearly and a daily cycle)"
    with pytest.raises(ValueError, match="no dates"):
        trend.apply(later.replace(times=None))


@pytest.mark.parametrize("steps", [1, 30, 200])
def test_part_of_a_year_is_not_extrapolated(steps):
    train = climate(pd.date_range("2001", periods=steps))
    baseline = Trend.fit(train).apply(climate(pd.date_range("2002", periods=365))).baseline
    assert np.ptp(baseline, axis=0).max() < 1e-9
    np.testing.assert_allclose(baseline[0], train.values.mean(axis=0), atol=0.05)


def test_longitudes_have_no_seam():
    rng = np.random.default_rng(0)
    coords = rng.uniform([175, -20], [185, -12], (30, 2))
    panel = Panel(rng.normal(coords[:, 0], size=(5, 30)), (coords + 180) % 360 - 180, lonlat=True)
    east = panel.replace(coords=np.c_[panel.coords[:, 0] % 360, panel.coords[:, 1]])
    np.testing.assert_allclose(
        Trend.fit(east).apply(panel).baseline, Trend.fit(panel).apply(east).baseline
    )


@pytest.fixture(scope="module")
def on_the_trend():
    """An adapter with the built-in trend, its six-hourly panel, and a later one."""
    panel = climate(pd.date_range("2001", periods=48, freq="6h")).select(sites=slice(20))
    noise = np.random.default_rng(0).normal(0, 0.05, panel.values.shape)
    train, later = (
        panel.replace(values=panel.values + noise).select(steps)
        for steps in (slice(40), slice(40, None))
    )
    return SpatialAdapter(builtin_trend=True, rank=0, random_state=0).fit(train), train, later


def test_every_method_applies_the_trend_also_after_saving(on_the_trend, tmp_path):
    adapter, train, later = on_the_trend
    adapter.save(tmp_path / "model")
    adapter = SpatialAdapter.load(tmp_path / "model")
    some, bare = later.select(sites=slice(10)), Panel(None, later.coords[10:])
    answers = [
        adapter.predict(some, at=bare).mean,
        adapter.sample(some, at=bare, n_samples=1, random_state=0)[0],
        np.mean(adapter.band(some, at=bare), axis=0),
        adapter.forecast(train, 8).mean[:, 10:],
        adapter.forecast(train, later.replace(values=None, times=None)).mean[:, 10:],
        adapter.forecast(train.select(steps=[-1]), 8).mean[:, 10:],
        adapter.reconstruct(later)[:, 10:],
    ]
    for answer in answers:  # the daily cycle alone swings by 6
        np.testing.assert_allclose(answer, later.values[:, 10:], atol=1)


def test_a_baseline_of_the_panel_comes_first_and_none_is_the_default(on_the_trend):
    _, train, _ = on_the_trend
    own = train.replace(baseline=train.values + np.sin(train.coords[:, 0] / 3e4))
    fits = (
        SpatialAdapter(builtin_trend=asked, rank=0, random_state=0).fit(own)
        for asked in (True, False)
    )
    np.testing.assert_array_equal(*(adapter.predict(own).mean for adapter in fits))
    assert SpatialAdapter().builtin_trend is False
