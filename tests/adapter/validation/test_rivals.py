import numpy as np
import pandas as pd
import pytest

from spadapt import Panel
from spadapt.data.calendar import Clock
from spadapt.response.directions import Circle
from spadapt.rivals.gaps import KINDS, Gaps, longest_gap
from spadapt.rivals.panels import simple_estimates

HOURS = pd.date_range("2024-01-01", periods=400, freq="h").to_numpy()


def estimates(values, hidden, causal=False, circle=None, **given):
    coords = np.random.default_rng(0).random((values.shape[1], 2))
    given = {"times": HOURS} | given
    panel = Panel(np.where(hidden, np.nan, values), coords, **given)
    return simple_estimates(panel, hidden, Clock.of(panel.times), causal, circle)


@pytest.fixture
def hidden():
    return np.random.default_rng(1).random((400, 5)) < 0.15


def test_gaps_know_their_kind_and_length():
    missing = np.array([[0, 1, 1, 1, 0, 1], [1, 0, 1, 0, 0, 1]], bool).T
    gaps = Gaps.of(missing, np.array([0, 1, 2, 3, 4, 9]))
    assert [(KINDS[kind], length) for kind, length in zip(gaps.kind, gaps.length, strict=True)] == [
        ("open outage", 1),
        ("outage", 3),
        ("blackout", 3),
        ("blackout", 1),
        ("outage", 3),
        ("forecast", 5),
        ("forecast", 5),
    ]
    assert longest_gap(missing) == (2, 3)
    assert Gaps.of(missing, np.arange(6), causal=True).is_open.all()


def test_the_line_and_the_last_reading_are_those_of_pandas(hidden):
    values = np.random.default_rng(0).normal(size=hidden.shape)
    hidden[0] = False
    frame = pd.DataFrame(values).mask(hidden)
    line, held = frame.interpolate().to_numpy()[hidden], frame.ffill().to_numpy()[hidden]
    np.testing.assert_allclose(estimates(values, hidden)["line in time"], line)
    np.testing.assert_allclose(estimates(values, hidden, causal=True)["last reading"], held)


@pytest.mark.parametrize(("name", "period"), [("other days", 24), ("other weeks", 168)])
def test_a_cycle_is_found_in_its_other_turns(name, period):
    values = np.random.default_rng(0).normal(size=(period, 5))[np.arange(400) % period]
    hidden = np.zeros(values.shape, bool)
    hidden[170:200] = True
    np.testing.assert_allclose(estimates(values, hidden)[name], values[hidden])


def test_a_site_is_regressed_on_the_neighbour_that_follows_it():
    values = np.random.default_rng(0).normal(size=(400, 5))
    values[:, 0] = 3 - 2 * values[:, 3]
    hidden = np.zeros(values.shape, bool)
    hidden[100:300, 0] = True
    np.testing.assert_allclose(estimates(values, hidden)["neighbours"], values[hidden], atol=1e-6)


def test_recent_errors_carry_a_drift_on_and_correct_a_baseline():
    rng, hidden = np.random.default_rng(0), np.zeros((400, 5), bool)
    hidden[-8:] = True
    weather = rng.normal(size=hidden.shape)
    values = weather + 0.1 * np.arange(400)[:, None] * rng.normal(size=5)
    found = estimates(values, hidden, causal=True, baseline=2 * weather)
    errors = {name: np.std(each - values[hidden]) for name, each in found.items()}
    assert errors.pop("recent errors") < 0.5 * min(errors.values())


def test_rows_may_come_in_any_order(hidden):
    values, order = np.random.default_rng(0).normal(size=hidden.shape), np.arange(400)[::-1]
    backward = estimates(values[order], hidden[order], times=HOURS[order])
    for name, forward in estimates(values, hidden).items():
        laid = np.zeros(values.shape)
        laid[hidden] = forward
        np.testing.assert_allclose(backward[name], laid[order][hidden[order]])


def test_a_direction_is_joined_across_north():
    values, hidden = np.full((400, 1), 350.0), np.arange(400)[:, None] == 200
    values[201:] = 20.0
    found = estimates(values, hidden, circle=Circle.of(values, 360.0))
    assert found["line in time"] == pytest.approx([5.0])
