import numpy as np
import pytest
from scipy.spatial.distance import cdist

from spadapt.faults.buddies import median_of_present
from spadapt.faults.detector import Detector
from spadapt.faults.screen import Places
from spadapt.response.scale import Scale

DAY = 86_400.0


def places_of(panel):
    return Places(panel.coords, np.arange(panel.n_sites))


def detector_for(panel, scale=None):
    return Detector.fit(panel, panel.coords, DAY, scale or Scale())


def suspects(detector, panel, values, causal=False):
    return detector.find(panel.replace(values=values), places_of(panel), causal=causal)


@pytest.fixture(scope="module")
def panel(make_weather):
    """Temperatures to a tenth, with site offsets and gaps; a neighbour predicts one to about 1."""
    panel, rng = make_weather(300, 40), np.random.default_rng(1)
    values = (15 + rng.normal(0, 4, 40) + 3 * panel.values).round(1)
    return panel.replace(values=np.where(rng.random(values.shape) < 0.05, np.nan, values))


@pytest.fixture(scope="module")
def detector(panel):
    return detector_for(panel)


def test_the_median_is_numpys():
    values = np.random.default_rng(0).normal(size=(200, 12))
    values[:, 1:][values[:, 1:] > 0.3] = np.nan
    np.testing.assert_array_equal(median_of_present(values), np.nanmedian(values, axis=1))


@pytest.mark.parametrize(("share", "size"), [(0.005, 12), (0.03, 12), (0.005, 9999)])
def test_planted_spikes_are_found_by_a_detector_trained_among_them(panel, share, size):
    rng = np.random.default_rng(2)
    planted = (rng.random(panel.values.shape) < share) & ~np.isnan(panel.values)
    values = panel.values + planted * rng.choice([-size, size], planted.shape)
    found = suspects(detector_for(panel.replace(values=values)), panel, values).spikes
    assert found[planted].mean() > 0.85
    assert found[~planted].mean() < 0.0005


def test_clean_readings_and_a_storm_everywhere_are_left_alone(panel, detector):
    assert not np.any(suspects(detector, panel, panel.values))
    means = np.nanmean(panel.values, axis=0)
    stormy = means + np.resize([1, 4], (300, 1)) * (panel.values - means)
    assert suspects(detector, panel, stormy).spikes[1::2].mean() < 0.01


@pytest.mark.parametrize(("size", "shared"), [(15, 0), (50, 0), (9999, 1)])
def test_an_extreme_that_several_stations_share_survives_if_possible(panel, detector, size, shared):
    complete = np.where(np.isnan(panel.values), np.nanmean(panel.values, axis=0), panel.values)
    nearest = cdist(panel.coords, panel.coords).argsort(1)[:, :3]
    for n_sites, expected in ((1, 1), (3, shared)):
        raised = np.zeros(complete.shape, bool)
        raised[7 * np.arange(40)[:, None], nearest[:, :n_sites]] = True
        found = suspects(detector, panel, complete + size * raised).spikes
        assert found[raised].mean() == pytest.approx(expected, abs=0.1)


def test_a_local_episode_survives_where_a_spike_of_its_size_does_not(make_weather):
    panel = make_weather(400, 20, persistence=0.95)
    detector, values = detector_for(panel), panel.values.copy()
    values[100:106, 3] += 1.8
    values[200, 3] += 1.8
    assert np.argwhere(suspects(detector, panel, values).spikes).tolist() == [[200, 3]]
    values[100:106, 3] += 20
    assert suspects(detector, panel, values).spikes[100:106, 3].all()


def test_a_lone_downpour_survives_but_a_sentinel_and_a_blocked_gauge_do_not(make_weather):
    panel = make_weather(400)
    rain = 5 * np.maximum(panel.values, 0) ** 2
    scale = Scale.of(rain.ravel(), (0, np.inf), 0.5, 0)
    detector = detector_for(panel.replace(values=scale.forward(rain)), scale)
    first, second = np.flatnonzero(rain.max(1) == 0)[:2]
    rain[first, 4], rain[second, 4], rain[100:, 9] = 3 * rain.max(), 999.9, 0
    latent = panel.replace(values=scale.forward(rain))
    found = suspects(detector, panel, latent.values)
    assert np.argwhere(found.spikes | found.stuck).tolist() == [[second, 4]]
    unlimited = suspects(detector_for(panel.replace(values=rain)), panel, rain)
    assert np.argwhere(unlimited.spikes).tolist() == [[second, 4]]
    dead = detector.dead(latent, places_of(panel))
    assert dead[100:, 9].all()
    assert np.flatnonzero(dead.any(0)).tolist() == [9]


def test_a_stuck_sensor_is_found_unless_all_is_still(panel, detector):
    values = panel.values.copy()
    values[50:80, 5], values[60, 5] = 14.0, np.nan
    values[200:230] = values[200]
    stuck = suspects(detector, panel, values).stuck
    assert np.argwhere(stuck).tolist() == [[step, 5] for step in range(51, 80) if step != 60]


def test_monitors_that_rest_at_their_detection_limit_are_not_stuck(make_weather):
    panel = make_weather(600, persistence=0.95)
    floored = panel.replace(values=np.maximum(panel.values, np.quantile(panel.values, 0.04)))
    assert not suspects(detector_for(floored), panel, floored.values).stuck.any()


def test_a_causal_finding_never_depends_on_a_later_step(panel, detector):
    rng = np.random.default_rng(3)
    values = panel.values + 6 * (rng.random(panel.values.shape) < 0.02)
    values[50:80, 5] = 14.0
    whole = np.array(suspects(detector, panel, values, causal=True))
    assert whole.any((1, 2)).all()
    for end in (1, 53, 70, 151):
        found = suspects(detector, panel.select(slice(end)), values[:end], causal=True)
        np.testing.assert_array_equal(found, whole[:, :end])


def test_the_order_of_steps_and_sites_and_the_units_change_no_finding(panel, detector):
    rng = np.random.default_rng(4)
    faulty = panel.replace(values=panel.values + 7 * (rng.random(panel.values.shape) < 0.02))
    faulty.values[50:80, 5] = 14.0
    expected = np.array(suspects(detector, faulty, faulty.values))
    steps, sites = rng.permutation(300), rng.permutation(40)
    shuffled = faulty.select(steps, sites)
    found = detector.find(shuffled, Places(shuffled.coords, sites), causal=False)
    np.testing.assert_array_equal(found, expected[:, steps][:, :, sites])
    other = detector_for(panel.replace(values=1e-9 * (panel.values + 273)))
    np.testing.assert_array_equal(suspects(other, faulty, 1e-9 * (faulty.values + 273)), expected)


def test_a_new_site_is_allowed_an_offset_but_not_a_wild_reading(panel):
    detector, values = detector_for(panel.select(sites=slice(36))), panel.values.copy()
    values[10, 38] = 150
    places = Places(panel.coords, np.where(np.arange(40) < 36, np.arange(40), -1))
    found = detector.find(panel.replace(values=values), places, causal=False).spikes
    assert np.argwhere(found).tolist() == [[10, 38]]


def test_a_sudden_shift_is_dated_and_sized_and_a_drift_is_none(panel):
    values = panel.values.copy()
    values[120:, 7] -= 8
    values[:, 20] += np.linspace(0, 8, 300)
    shifted = panel.replace(values=values)
    found = detector_for(shifted).shifts(shifted, places_of(panel))
    assert found.columns.tolist() == [7]
    assert found.rows[0] == pytest.approx(120, abs=2)
    assert found.sizes[0] == pytest.approx(-8, abs=2)
