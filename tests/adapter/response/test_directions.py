import numpy as np
import pytest

from spadapt.data.distribution import Normal
from spadapt.response.directions import Circle, WrappedNormal, looks_like_degrees

CIRCLE = Circle(360.0, 0.0, 40.0)


def cell(mean, std):
    return Normal(np.array([[mean]]), np.array([[std]]))


@pytest.mark.parametrize("spread", [0.5, 30.0, 110.0])
def test_the_wrapped_law_is_that_of_wrapped_draws(spread):
    draws = np.random.default_rng(0).normal(350, spread, 200_000) % 360
    normal = cell(350.0, spread)
    law, turned = WrappedNormal(normal.mean, normal.std, CIRCLE, normal), (draws - 170) % 360
    for level in (0.025, 0.3, 0.5, 0.9):
        assert (turned < (law.quantile(level).item() - 170) % 360).mean() == pytest.approx(
            level, abs=0.004
        )
    for threshold in (-5, 20, 349.8, 360):
        assert law.exceedance(threshold).item() == pytest.approx(
            (draws > threshold).mean(), abs=0.004
        )

    along, across = (cell(part.mean(), part.std()) for part in CIRCLE.components(draws))
    assert CIRCLE.spread(along, across).item() == pytest.approx(spread, rel=0.01)
    assert CIRCLE.direction(along.mean, across.mean).item() == pytest.approx(350, abs=spread / 100)


def test_directions_come_back_in_the_range_that_they_came_in():
    assert Circle.of(np.array([-170.0, 20]), 360).wrap(np.array(190.0)) == -170
    assert Circle.of(np.array([190.0, 20]), 360).wrap(np.array(-1e-20)) == 0


def test_degrees_are_told_from_amounts_of_the_same_range(make_weather):
    panel = make_weather()
    assert looks_like_degrees(panel.replace(values=70 * panel.values % 360))
    amounts = np.exp(panel.values)
    assert not looks_like_degrees(panel.replace(values=355 * amounts / amounts.max()))
