"""Fields that are a known function of a Gaussian one, through the whole adapter."""

import copy

import numpy as np
import pytest
from scipy.special import ndtr

from spadapt import Panel, SpatialAdapter

KINDS = {
    "rain": (lambda z: 6 * np.maximum(z - 0.2, 0) ** 2, {"limits": (0, None)}),
    "pollution": (lambda z: 30 * np.exp(0.7 * z), {"limits": (0, None)}),
    "cloud": (lambda z: np.clip(50 + 45 * z, 0, 100), {"limits": (0, 100), "temporal": "auto"}),
    "wind": (lambda z: 50 * z % 360, {"period": 360}),
}
TRAIN, LATER = slice(200), slice(200, None)


@pytest.fixture(scope="module")
def cases(make_weather, fit):
    field, cases = make_weather(600, 16), {}
    for kind, (quantity, options) in KINDS.items():
        panel = field.replace(values=quantity(field.values))
        cases[kind] = fit(panel.select(TRAIN), **options), panel.select(LATER)
    return cases


def within(truth, lower, upper, kind):
    if kind == "wind":
        return (truth - lower) % 360 <= (upper - lower) % 360
    return (lower <= truth) & (truth <= upper)


@pytest.mark.parametrize("kind", ["rain", "pollution", "cloud"])
def test_means_and_chances_hold_at_hidden_cells(cases, hide, kind):
    adapter, panel = cases[kind]
    seen, cells = hide(panel)
    found, truth = adapter.predict(seen), panel.values[cells]
    assert found.mean[cells].mean() == pytest.approx(truth.mean(), rel=0.06)
    assert np.mean(found.std[cells] ** 2) == pytest.approx(
        np.var(found.mean[cells] - truth), rel=0.3
    )
    for threshold in (0, *np.quantile(truth, [0.7, 0.85])):
        chance = found.exceedance(threshold)[cells]
        for group in np.array_split(chance.argsort(), 4):
            assert chance[group].mean() == pytest.approx(
                np.mean(truth[group] > threshold), abs=0.07
            )
    assert (found.std > 0).all()
    high = found.quantile(0.9)
    inside = (high > 0) & (high < 100)
    np.testing.assert_allclose(found.exceedance(high)[inside], 0.1)


def test_rain_is_as_sharp_as_the_law_that_made_it(cases, make_weather, hide):
    """The oracle krigs the latent field with its true covariance, and even sees it on dry days."""
    adapter, panel = cases["rain"]
    latent = make_weather(600, 16).values[LATER]
    distance = np.linalg.norm(panel.coords[:, None] - panel.coords, axis=2)
    precision = np.linalg.inv(0.97 * np.exp(-distance) + 0.03 * np.eye(16))
    oracle, ours = np.empty((2, 400, 4))
    for site in range(4):
        centre = latent[:, site] - latent @ precision[site] / precision[site, site]
        oracle[:, site] = ndtr((centre - 0.2) * precision[site, site] ** 0.5)
        others = panel.replace(values=np.where(np.arange(16) == site, np.nan, panel.values))
        ours[:, site] = adapter.predict(others).exceedance(0)[:, site]
    wet = panel.values[:, :4] > 0
    assert np.mean((ours - wet) ** 2) < 1.2 * np.mean((oracle - wet) ** 2)


def test_skewed_intervals_hold_at_low_and_high_levels(cases, hide):
    adapter, panel = cases["pollution"]
    seen, cells = hide(panel)
    found, truth = adapter.predict(seen), panel.values[cells]
    lower, upper = (bound[cells] for bound in found.interval(0.9))
    assert (upper - found.median[cells] > found.median[cells] - lower).all()
    for group in np.array_split(found.median[cells].argsort(), 3):
        assert within(truth, lower, upper, "")[group].mean() == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("kind", ["pollution", "cloud", "wind"])
def test_every_answer_stays_in_range_and_samples_agree_with_predict(cases, hide, kind):
    adapter, panel = cases[kind]
    seen, _ = hide(panel.select(slice(6)))
    at = Panel(None, [[0.5, 0.5], [0.1, 0.8], [0.52, 0.5]])
    found, ahead = adapter.predict(seen, at), adapter.forecast(seen, 3)
    draws = adapter.sample(seen, at, n_samples=2000, random_state=0)
    region, band = adapter.regional_mean(seen, at), adapter.band(seen, at, level=0.9)
    answers = [draws, *band, adapter.reconstruct(seen)]
    for prediction in (found, ahead, region):
        answers += [prediction.mean, prediction.median, *prediction.interval(0.999)]
    highest = {"cloud": 100, "wind": 360}.get(kind, np.inf)
    assert all(((answer >= 0) & (answer <= highest)).all() for answer in answers)

    threshold = found.quantile(0.7)
    np.testing.assert_allclose((draws > threshold).mean(0), found.exceedance(threshold), atol=0.04)
    assert within(draws, *band, kind).all(2).mean() > 0.88
    if kind != "wind":
        np.testing.assert_allclose(region.mean[:, 0], found.mean.mean(1))
        np.testing.assert_allclose(region.std[:, 0], draws.mean(2).std(0), rtol=0.15, atol=0.05)


def test_directions_are_filled_across_north_wherever_north_is(cases, make_weather, fit, hide):
    adapter, panel = cases["wind"]
    seen, cells = hide(panel)
    found = adapter.predict(seen)
    assert np.quantile(np.abs((found.mean - panel.values + 180) % 360 - 180)[cells], 0.99) < 90
    lower, upper = found.interval(0.9)
    assert (lower > upper).any()
    assert within(panel.values, lower, upper, "wind")[cells].mean() == pytest.approx(0.9, abs=0.04)

    train = make_weather(600, 16).select(TRAIN)
    hours = fit(train.replace(values=(50 * train.values + 90) % 360 / 15), period=24)
    turned = hours.predict(seen.replace(values=(seen.values + 90) % 360 / 15))
    np.testing.assert_allclose((15 * turned.mean - found.mean) % 360, 90, atol=0.05)


@pytest.mark.parametrize("kind", ["pollution", "wind", "rain"])
def test_calibration_mends_intervals_under_long_tails(cases, make_weather, hide, kind):
    adapter, _ = cases[kind]
    field = make_weather(600, 16)
    noise = 0.4 * np.random.default_rng(1).standard_t(1.5, field.values.shape).clip(-8, 8)
    panel = field.replace(values=KINDS[kind][0](field.values + noise))
    calibrated, later = copy.copy(adapter).calibrate(panel.select(TRAIN)), panel.select(LATER)
    (seen, cells), misses = hide(later), []
    for model in (adapter, calibrated):
        found = model.predict(seen)
        misses.append(1 - within(later.values, *found.interval(0.9), kind)[cells].mean())
    assert misses[0] > 0.12
    assert misses[1] == pytest.approx(0.1, abs=0.025)
    if kind != "wind":
        high = found.quantile(0.95)
        np.testing.assert_allclose(found.exceedance(high)[high > 0], 0.05, atol=0.005)


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_model_gives_the_same_distribution(cases, hide, tmp_path, kind):
    adapter, panel = cases[kind]
    seen, _ = hide(panel.select(slice(20)))
    seen.values[5, 3] = 99.0 if kind == "cloud" else 5000.0
    adapter.save(tmp_path / "model")
    loaded = SpatialAdapter.load(tmp_path / "model")
    assert (loaded.limits_, loaded.power_) == (adapter.limits_, adapter.power_)
    before, after = (
        (found.mean, found.std, found.quantile(0.9), found.exceedance(20), found.set_aside)
        for found in (adapter.predict(seen), loaded.predict(seen))
    )
    np.testing.assert_allclose(after, before, rtol=1e-10)


def test_rain_in_inches_is_the_same_rain_and_its_limit_is_found(cases, make_weather, fit, hide):
    adapter, panel = cases["rain"]
    train, (seen, _) = make_weather(600, 16).select(TRAIN), hide(panel.select(slice(30)))
    with pytest.warns(UserWarning, match="below 0 .* taken as a limit"):
        inches = fit(train.replace(values=KINDS["rain"][0](train.values) / 25.4))
    assert inches.limits_ == (0, None)
    found = inches.predict(seen.replace(values=seen.values / 25.4))
    np.testing.assert_allclose(25.4 * found.mean, adapter.predict(seen).mean, atol=0.01)


def test_a_baseline_passes_through_the_scale(make_weather, fit, hide):
    field = make_weather(100, 12)
    baseline = np.random.default_rng(1).lognormal(3, 1, field.values.shape)
    panel = field.replace(values=baseline * np.exp(0.2 * field.values), baseline=baseline)
    seen, cells = hide(panel)
    found = fit(seen, transform="log", limits=(0, None)).predict(seen)
    assert np.median(np.abs(np.log(found.median / panel.values))[cells]) < 0.07


def test_the_papers_model_gets_only_what_is_asked_for(cases, fit):
    _, panel = cases["rain"]
    plain = fit(panel, fine_scale=False, rank=2)
    assert (plain.power_, plain.limits_) == (1, (None, None))
    assert plain.predict(panel).set_aside is None
    limited = fit(panel, fine_scale=False, rank=2, limits=(0, None)).predict(panel)
    assert limited.interval()[0].min() == 0 > plain.predict(panel).interval()[0].min()


def test_what_is_likely_meant_is_pointed_out(cases, fit):
    with pytest.warns(UserWarning, match="period=360"):
        fit(cases["wind"][1].select(slice(40)))
    adapter, panel = cases["cloud"]
    with pytest.warns(UserWarning, match=r"\d+ reading\(s\) lie below 0 or above 100"):
        over = adapter.predict(
            panel.replace(values=np.where(panel.values == 100, 101, panel.values))
        )
    np.testing.assert_array_equal(over.mean, adapter.predict(panel).mean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": 0}, "limits must be"),
        ({"limits": (5, 1)}, "lower below upper"),
        ({"limits": (np.nan, 1)}, "lower below upper"),
        ({"limits": (3, None)}, "too many for those to be the limits"),
        ({"period": 0}, "period must be above 0"),
        ({"period": 360, "limits": (0, 360)}, "give period alone"),
        ({"transform": "cube"}, "transform must be"),
        ({"transform": "log"}, "needs readings from 0"),
        ({"robust": "yes"}, "robust must be"),
        ({"family": "bernoulli", "limits": (0, 1)}, "are for readings"),
    ],
)
def test_senseless_options_are_refused(make_weather, fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit(make_weather(10, 8), **options)
