import numpy as np
import pytest
from scipy.spatial.distance import pdist

from spadapt.datasets.simulated import SimulatedWeather


@pytest.fixture(scope="module")
def year():
    return SimulatedWeather(n_steps=8 * 365, n_sites=80).load(seed=1)


def test_it_is_colder_at_height_and_in_the_north(year):
    design = np.column_stack([year.site_features, year.coords[:, 1], np.ones(year.n_sites)])
    per_metre, per_degree, _ = np.linalg.lstsq(design, year.values.mean(axis=0))[0]
    assert per_metre == pytest.approx(-0.0065, rel=0.1)
    assert per_degree == pytest.approx(-0.6, rel=0.15)


def test_the_strongest_cycles_are_the_year_and_the_day(year):
    power = np.abs(np.fft.rfft(year.values.mean(axis=1)))[1:]
    assert list(np.argsort(-power)[:2] + 1) == [1, 365]


def test_weather_is_shared_by_neighbours(year):
    daily_change = year.values[8:] - year.values[:-8]
    distance, unlikeness = pdist(year.coords), pdist(daily_change.T, "correlation")
    assert unlikeness[distance < 2].mean() < 0.3
    assert unlikeness[distance > 20].mean() > 0.8


def test_the_seed_decides_the_network():
    first, again, other = (SimulatedWeather(10, 10).load(seed).values for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
