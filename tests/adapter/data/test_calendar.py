import cftime
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spadapt import Panel, SpatialAdapter
from spadapt.data.calendar import Clock, UnusableTimesError
from spadapt.data.horizon import times_after
from spadapt.data.timeline import Timeline
from spadapt.time.cycles import fit_cycles, waves

KEPT = np.r_[0:20, 22:30, 400:420]


def dates(frequency, **options):
    return pd.date_range("1990-01-01", periods=420, freq=frequency, **options)[KEPT]


EVERY_DAY = pd.date_range("1990-01-01", "2010-01-01")
COMPOSITES = {
    "8 days": (EVERY_DAY.dayofyear % 8 == 1, 46),
    "16 days": (EVERY_DAY.dayofyear % 16 == 1, 23),
    "8 days, at the middle": (EVERY_DAY.dayofyear % 8 == 5, 46),
    "dekads": (EVERY_DAY.day.isin([1, 11, 21]), 36),
    "dekads, at the end": (EVERY_DAY.day.isin([10, 20]) | EVERY_DAY.is_month_end, 36),
    "pentads": (EVERY_DAY.day.isin([1, 6, 11, 16, 21, 26]), 72),
}


@pytest.mark.parametrize("name", COMPOSITES)
def test_a_forecast_of_composites_falls_on_their_dates(name):
    times = EVERY_DAY[COMPOSITES[name][0]].to_numpy()
    np.testing.assert_array_equal(times_after(times[:100], 60), times[100:160])


def test_composites_are_filled_from_their_neighbours_in_time():
    rng, times = np.random.default_rng(0), EVERY_DAY[COMPOSITES["8 days"][0]][:140]
    truth = rng.normal(size=(140, 6)).cumsum(0)
    hidden = rng.random(truth.shape) < 0.1
    panel = Panel(np.where(hidden, np.nan, truth), rng.random((6, 2)), times=times)
    found = SpatialAdapter(n_trials=1, random_state=0).fit(panel).predict(panel)
    assert (found.mean - truth)[hidden].std() < 1  # a random walk's bridge has 0.71


@pytest.mark.parametrize(
    ("times", "period"),
    [
        *((EVERY_DAY[chosen][KEPT], period) for chosen, period in COMPOSITES.values()),
        (dates("h"), 24),
        (dates("10min"), 144),
        (dates("h") + pd.to_timedelta(np.resize([0, 40, -25], len(KEPT)), "s"), 24),
        (dates("D"), 7),
        (dates("D", tz="Europe/Rome"), 7),
        (dates("D").date, 7),
        (dates("D").strftime("%Y-%m-%d"), 7),
        (dates("MS"), 12),
        (dates("ME"), 12),
        (dates("MS", tz="Asia/Tokyo"), 12),
        (dates("MS").to_period("M"), 12),
        (np.datetime64("1990-01") + KEPT, 12),
        (dates("QS"), 4),
        (np.datetime64("1600") + KEPT, 0),
        (cftime.num2date(KEPT, "days since 2001-01-01", "360_day"), 7),
        (cftime.num2date(30 * KEPT + 15, "days since 2001-01-01", "360_day"), 12),
        (KEPT * 3 + 7, 0),
        (2000 + KEPT / 12, 0),
    ],
)
def test_steps_are_read_from_the_labels(times, period):
    times = np.array(times)
    clock = Clock.of(times)
    np.testing.assert_array_equal(clock.ticks(times[::-1]), KEPT[::-1])
    assert clock.period == period


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([f"image {k}" for k in range(20)], "neither dates nor numbers"),
        (["01/02/2024", "02/02/2024", "03/02/2024"], "neither dates nor numbers"),
        ([0, 1, 1, 2], "repeated"),
        ([0, 1, np.nan, 3], "missing"),
        (np.random.default_rng(0).random(40), "not evenly spaced"),
        (EVERY_DAY[np.random.default_rng(0).integers(8, 14, 40).cumsum()], "not evenly spaced"),
    ],
)
def test_other_labels_are_named_as_unusable(times, cause):
    with pytest.raises(UnusableTimesError, match=cause):
        Clock.of(np.array(times))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(0, 60), min_size=1, max_size=20, unique=True), st.integers(0, 5))
def test_a_timeline_bridges_short_absences_and_breaks_at_long_ones(ticks, bridge):
    ticks = np.array(ticks)
    timeline = Timeline.of(ticks, np.zeros((len(ticks), 2)), bridge)
    np.testing.assert_array_equal(timeline.ticks[timeline.rows], ticks)
    absent = np.diff(np.sort(ticks)) - 1
    assert len(timeline) == len(ticks) + absent[absent <= bridge].sum()
    assert (timeline.age == 0).sum() == 1 + (absent > bridge).sum()


def test_a_cycle_is_recovered_and_noise_is_not_taken_for_one():
    rng, times = np.random.default_rng(0), pd.date_range("2020", periods=960, freq="h").to_numpy()
    elapsed, noise = Clock.of(times).elapsed(times), rng.normal(size=(960, 30))
    cycle = np.sin(2 * np.pi * elapsed[:, :1] + rng.normal(size=30))
    assert np.std(waves(elapsed) @ fit_cycles(elapsed, cycle + noise) - cycle) < 0.07
    assert np.std(waves(elapsed) @ fit_cycles(elapsed, noise)) < 0.03
