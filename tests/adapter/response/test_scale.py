import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from spadapt.response.censored import fit_censored
from spadapt.response.choice import choose_scale
from spadapt.response.limits import NO_LIMITS, plain_limits
from spadapt.response.scale import Scale

READINGS = np.random.default_rng(0).gamma(2, 10, 5000).clip(max=99)
SCALES = {
    "censored": Scale(0, 100),
    "root": Scale.of(READINGS, (0, np.inf), 0.3, 0),
    "log": Scale.of(READINGS, (0, np.inf), 0, 0),
    "no limit": Scale.of(READINGS - 40, NO_LIMITS, 0.5, None),
    "from above": Scale.of(100 - READINGS, (0, 100), 0.5, 100),
}
every_scale = pytest.mark.parametrize("scale", SCALES.values(), ids=SCALES)


@every_scale
def test_a_scale_rises_has_its_slope_and_inverts(scale):
    readings = np.linspace(max(scale.lower, -500), min(scale.upper, 2000), 4001)[1:-1]
    latent = scale.forward(readings)
    assert (np.diff(latent) > 0).all()
    np.testing.assert_allclose(scale.inverse(latent), readings, atol=1e-9)
    slope = (scale.forward(readings + 1e-5) - scale.forward(readings - 1e-5)) / 2e-5
    np.testing.assert_allclose(np.exp(scale.log_slope(readings)), slope, rtol=1e-4)


@every_scale
def test_moments_are_those_of_adaptive_quadrature(scale):
    rng = np.random.default_rng(1)
    centres = scale.forward(rng.uniform(0, 100, 8)) + rng.normal(0, 10, 8)
    spreads = np.geomspace(0.1, 15, 8)
    for centre, spread, *found in zip(
        centres, spreads, *scale.moments(centres, spreads), strict=True
    ):

        def expectation(of, centre=centre, spread=spread):
            def integrand(x):
                return of(scale.inverse(centre + spread * x)) * np.exp(-x * x / 2)

            return quad(integrand, -9, 9, epsrel=1e-5)[0] / np.sqrt(2 * np.pi)

        mean = expectation(lambda y: y)
        std = expectation(lambda y, mean=mean: (y - mean) ** 2) ** 0.5
        np.testing.assert_allclose(found, [mean, std], rtol=0.005, atol=0.01)


def test_censored_regression_agrees_with_scipy_and_recovers_a_known_truth():
    rng = np.random.default_rng(0)
    x, one = rng.normal(size=6000), np.ones(6000)
    latent = 1.5 * x - 0.4 + np.exp(0.3 * x - 0.5) * rng.normal(size=6000)
    observed, side = latent.clip(0, 2), (latent < 0) * 1 - (latent > 2)
    location, log_spread, _ = fit_censored(observed, side, np.stack([x, one]), np.stack([x, one]))
    np.testing.assert_allclose([*location, *log_spread], [1.5, -0.4, 0.3, -0.5], atol=0.05)

    data = stats.CensoredData(latent[side == 0], left=observed[side > 0], right=observed[side < 0])
    location, log_spread, _ = fit_censored(observed, side, one[None], one[None])
    np.testing.assert_allclose([*location, *np.exp(log_spread)], stats.norm.fit(data), atol=0.005)


@pytest.mark.parametrize(
    ("quantity", "limits"),
    [
        (lambda z: np.maximum(z, 0) ** 3, (0, np.inf)),
        (np.exp, (0, np.inf)),
        (lambda z: np.minimum(85 + 10 * z, 100), (-np.inf, 100)),
        (lambda z: np.minimum(14 + 2 * z, 16), (-np.inf, 16)),
        (lambda z: 24 + 4 * z, NO_LIMITS),
        (lambda z: 3 * (z - z.min()), NO_LIMITS),
        (lambda z: 99.5 - 10 * (np.tanh(z / 2).max() - np.tanh(z / 2)), NO_LIMITS),
        (lambda z: (2 * (z - z.min())).round(), NO_LIMITS),
        (lambda z: np.where(np.arange(20) < 2, 1.0, 24 + 4 * z), NO_LIMITS),
    ],
    ids=[
        "rain",
        "pollution",
        "humidity",
        "cap",
        "summer",
        "touches 0",
        "°F",
        "rounded",
        "stuck low",
    ],
)
def test_only_a_plain_limit_is_found(make_weather, quantity, limits):
    assert plain_limits(quantity(make_weather().values)) == limits


@pytest.mark.parametrize(
    ("quantity", "limits", "powers"),
    [
        (lambda z: 20 + 3 * z, (0, np.inf), (1, 1)),
        (lambda z: (3.5 + z) ** 2, (0, np.inf), (0.4, 0.75)),
        (lambda z: np.exp(0.8 * z), (0, np.inf), (0, 0.15)),
        (lambda z: np.exp(0.8 * z) - 50, NO_LIMITS, (0, 0.3)),
        (lambda z: 100 - 5 * np.exp(0.6 * z), (0, 100), (0, 0.15)),
        (lambda z: np.maximum(z, 0) ** 3, (0, np.inf), (0.3, 0.4)),
    ],
    ids=["symmetric", "square", "lognormal", "shifted", "from above", "rain"],
)
def test_the_chosen_power_undoes_a_known_one(make_weather, quantity, limits, powers):
    panel = make_weather()
    panel = panel.replace(values=quantity(panel.values))
    assert powers[0] <= choose_scale(panel, limits, "auto", 86_400).power <= powers[1]


@pytest.mark.parametrize("multiplies", [False, True])
def test_with_a_baseline_its_errors_decide_the_scale_and_not_its_skew(make_weather, multiplies):
    panel = make_weather()
    baseline = 5 + np.random.default_rng(1).lognormal(2, 0.8, panel.values.shape)
    values = baseline * np.exp(0.3 * panel.values) if multiplies else baseline + panel.values
    panel = panel.replace(values=values, baseline=baseline)
    power = choose_scale(panel, (0, np.inf), "auto", 86_400).power
    assert power <= 0.15 if multiplies else power == 1


def test_the_choice_ignores_units_and_a_few_wild_readings(make_weather):
    panel = make_weather()
    skewed = np.exp(0.8 * panel.values)
    first, second = (
        choose_scale(panel.replace(values=values), NO_LIMITS, "auto", None)
        for values in (skewed, 1e6 * skewed - 7e6)
    )
    np.testing.assert_allclose(
        second.forward(1e6 * skewed - 7e6), 1e6 * first.forward(skewed), atol=1e-3
    )
    wild = 20 + panel.values + 60 * (np.random.default_rng(0).random(skewed.shape) < 0.01)
    assert choose_scale(panel.replace(values=wild), NO_LIMITS, "auto", None).power == 1


@pytest.mark.parametrize("n_sites", [1, 2, 3])
def test_a_tiny_network_gets_its_scale(make_weather, n_sites):
    panel = make_weather(1000, n_sites)
    skewed, plain = (
        panel.replace(values=v) for v in (np.exp(0.7 * panel.values), 9 + panel.values)
    )
    assert choose_scale(skewed, (0, np.inf), "auto", 86_400).power <= 0.3
    assert choose_scale(plain, (0, np.inf), "auto", 86_400).power == 1


def test_totals_that_grow_along_straight_lines_get_no_logarithm(make_weather):
    panels = [make_weather(600, 8, seed=seed, persistence=0.9, length=0.5) for seed in range(5)]
    rates = np.linspace(1, 3, 8)
    totals = [p.replace(values=np.cumsum(np.exp(0.3 * p.values) * rates, axis=0)) for p in panels]
    assert np.median([choose_scale(p, (0, np.inf), "auto", 86_400).power for p in totals]) >= 0.5


def test_a_zero_with_a_rounding_error_does_not_stretch_the_logarithm():
    sun = np.sin(np.pi * np.arange(13) / 12).repeat(50)
    scales = [Scale.of(each, (0, np.inf), 0, 0) for each in (sun, sun.round(12))]
    np.testing.assert_allclose(*(scale.latent_limits for scale in scales))
