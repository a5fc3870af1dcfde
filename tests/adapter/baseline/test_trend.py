import numpy as np
import pandas as pd
import pytest

from spadapt import Panel
from spadapt.baseline.trend import Trend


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
