"""What the screen keeps: episodes, shared extremes and drifts; and what it finds among them."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from spadapt import Panel
from spadapt.faults.detector import Detector
from spadapt.faults.dropouts import has_dropouts
from spadapt.faults.screen import Places
from spadapt.response.scale import Scale


def fitted(panel, interval=86_400.0):
    return Detector.fit(panel, panel.coords, interval, Scale())


def aside(detector, panel, values, causal=False):
    places = Places(panel.coords, np.arange(panel.n_sites))
    return np.logical_or(*detector.find(panel.replace(values=values), places, causal=causal))


def with_departure(panel, start, shape, site=3):
    values = panel.values.copy()
    values[start : start + len(shape), site] += shape
    return values


@pytest.fixture(scope="module")
def panel(make_weather):
    return make_weather(400, 16, persistence=0.9)


@pytest.fixture(scope="module")
def detector(panel):
    return fitted(panel)


@pytest.mark.parametrize(
    "shape",
    [[4, 9, 4], [3, 8, 14, 11, 6, 2], 25 * 0.5 ** np.arange(7), -20 * 0.9 ** np.arange(40)],
    ids=["puff", "plume", "flood", "drawdown"],
)
def test_an_episode_is_kept_even_across_a_gap(panel, detector, shape):
    values = with_departure(panel, 100, shape)
    assert not aside(detector, panel, values).any()
    values = with_departure(panel, 100, np.insert(np.array(shape, float), 1, np.nan))
    assert not aside(detector, panel, values).any()


@pytest.mark.parametrize("length", [1, 2, 5, 60])
def test_a_departure_that_switches_on_and_off_is_set_aside(panel, detector, length):
    found = aside(detector, panel, with_departure(panel, 100, np.full(length, 9)))
    assert np.argwhere(found).tolist() == [[100 + k, 3] for k in range(length)]


def test_a_spike_within_an_episode_is_found(panel, detector):
    values = with_departure(panel, 100, [3, 6, 9, 60, 8, 5, 2])
    assert np.argwhere(aside(detector, panel, values)).tolist() == [[103, 3]]


def test_in_operation_only_the_first_reading_of_a_flood_is_doubted(panel, detector):
    values = with_departure(panel, 100, 25 * 0.5 ** np.arange(7))
    assert np.argwhere(aside(detector, panel, values, causal=True)).tolist() == [[100, 3]]


def test_a_new_level_is_accepted_in_time_but_other_units_never(panel, detector):
    moved = with_departure(panel, 300, np.full(100, 7))
    assert not aside(detector, panel, moved).any()
    doubted = np.flatnonzero(aside(detector, panel, moved, causal=True)[:, 3])
    assert doubted.tolist() == list(range(300, 320))
    assert aside(detector, panel, with_departure(panel, 300, np.full(100, 25)))[300:, 3].all()


@pytest.mark.parametrize("kind", ["drift", "total", "smooth", "unequal"])
def test_sound_series_lose_nothing_long_after_training(make_weather, kind):
    count = 0
    for seed in range(4):
        panel, rng = make_weather(600, 8, seed=seed), np.random.default_rng(seed)
        z, steps = panel.values, np.arange(600)[:, None]
        values = {
            "drift": 0.3 * z + 0.2 * steps * rng.normal(size=8),
            "total": np.cumsum(np.exp(0.4 * z) * rng.uniform(1, 4, 8), 0),
            "smooth": np.cumsum(np.cumsum(z, 0), 0),
            "unequal": np.geomspace(1, 300, 8) * np.exp(np.cumsum(0.05 * z, 0)),
        }[kind]
        panel = panel.replace(values=np.where(rng.random(z.shape) < 0.1, np.nan, values))
        count += aside(fitted(panel.select(slice(150))), panel, panel.values).sum()
    assert count <= 2


@pytest.mark.parametrize("timed", [True, False])
def test_a_release_that_two_stations_see_is_kept_but_a_shared_code_is_not(make_weather, timed):
    panel = make_weather(100, 60) if timed else make_weather(1, 200).replace(times=None)
    detector, values = fitted(panel, 86_400.0 if timed else None), panel.values.copy()
    pair = cdist(panel.coords[:1], panel.coords)[0].argsort()[[0, 7]]
    values[-1, pair] = 70, 99
    assert not aside(detector, panel, values)[-1, pair].any()
    values[-1, pair] = 99
    assert aside(detector, panel, values)[-1, pair].all()


@pytest.mark.parametrize("n_sites", [1, 2, 3])
def test_in_a_tiny_network_the_right_site_is_blamed(make_weather, n_sites):
    panel = make_weather(500, n_sites, persistence=0.9)
    values = with_departure(panel, 300, [4, 9, 12, 7, 3], site=0)
    values[50, 0], values[200, -1] = 12, 9999
    found = aside(fitted(panel.replace(values=values)), panel, values)
    assert np.argwhere(found).tolist() == [[50, 0], [200, n_sites - 1]]


@pytest.mark.parametrize("n_sites", [1, 2, 3])
def test_a_tiny_network_keeps_a_flood_that_soon_sinks_into_the_weather(make_weather, n_sites):
    panel = make_weather(500, n_sites, persistence=0.9)
    for height in (6, 8, 10, 12):
        values = with_departure(panel, 300, height * 0.65 ** np.arange(6), site=0)
        assert not aside(fitted(panel), panel, values).any()


def test_a_bare_valley_is_no_dead_gauge_but_a_block_of_snow_in_summer_is_a_fault(make_weather):
    panel = make_weather(730, 10, persistence=0.97, nugget=0.01)
    winter = -np.cos(2 * np.pi * np.arange(730) / 365)[:, None]
    snow = np.maximum(60 * winter + 10 * panel.values + np.r_[-75, np.zeros(9)], 0).round()
    snow[360:366, 5] = 25
    panel = panel.replace(values=snow)
    detector = Detector.fit(panel, panel.coords, 86_400.0, Scale(0))
    assert np.argwhere(aside(detector, panel, snow)).tolist() == [[k, 5] for k in range(360, 366)]
    assert not detector.dead(panel, Places(panel.coords, np.arange(10))).any()


def test_pumps_that_switch_on_and_off_are_not_stuck(make_weather):
    panel = make_weather(400, 8, persistence=0.9, length=0.01)
    panel = panel.replace(values=(panel.values > 0) * np.r_[400.0, np.full(7, 50)])
    assert fitted(panel).plateau is None


@pytest.mark.parametrize("n_sites", [1, 12])
@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        (lambda z, out: np.where(out, 0, 1010 + 8 * z), True),
        (lambda z, out: np.where(out, 0, np.clip(65 + 17 * z, 8, 100).round()), True),
        (lambda z, out: np.where(out[:, :1], 0, 1010 + 8 * z), True),
        (
            lambda z, out: np.where(np.arange(900)[:, None] % 14 == range(z.shape[1]), 0, 9 + z),
            False,
        ),
        (lambda z, out: np.maximum(z + 1, 0) ** 2, False),
        (lambda z, out: np.where(z < -1, 0, 5 + z), False),
        (lambda z, out: np.random.default_rng(0).poisson(3, z.shape), False),
        (lambda z, out: (4 + 3 * z).round(), False),
    ],
    ids=["pressure", "humidity", "network", "shops", "rain", "threshold", "counts", "frost"],
)
def test_only_zeros_that_come_out_of_the_blue_are_dropouts(
    make_weather, quantity, expected, n_sites
):
    panel = make_weather(900, n_sites, persistence=0.95, length=3)
    out = (np.random.default_rng(1).random((300, n_sites)) < 0.08).repeat(3, 0)
    assert has_dropouts(Panel(quantity(panel.values, out), panel.coords)) == expected


def test_calms_at_unrelated_sites_are_no_dropouts(make_weather):
    panel = make_weather(600, 12, persistence=0.7, length=0.01)
    wind = 4 + 2.5 * panel.values
    assert not has_dropouts(panel.replace(values=np.where(wind < 1.5, 0, wind).round(1)))


def test_leads_in_an_ice_cover_are_kept_but_a_code_is_not(make_weather):
    panel = make_weather(600, 12, persistence=0.9, length=0.3)
    cover = np.clip(150 + 40 * panel.values, 0, 100).round()
    cover[70, 3] = -9999
    panel = panel.replace(values=cover)
    detector = Detector.fit(panel, panel.coords, 86_400.0, Scale(upper=100))
    assert np.argwhere(aside(detector, panel, cover)).tolist() == [[70, 3]]
