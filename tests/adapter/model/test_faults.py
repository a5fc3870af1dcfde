import numpy as np
import pytest

from spadapt import metrics


@pytest.fixture(scope="module")
def clean(make_weather):
    field = make_weather(120, 20)
    return field.replace(values=15 + 3 * field.values, sites=[f"s{n}" for n in range(20)])


@pytest.fixture(scope="module")
def faulty(clean):
    rng, faults = np.random.default_rng(1), np.zeros(clean.values.shape)
    faults[np.arange(0, 120, 5), rng.integers(20, size=24)] = rng.choice([-20, 20], 24)
    return clean.replace(values=clean.values + faults)


@pytest.fixture(scope="module")
def adapter(fit, clean):
    return fit(clean, temporal="auto")


@pytest.fixture(scope="module")
def trusting(fit, clean):
    return fit(clean, temporal="auto", robust=False, transform="none")


def test_the_layer_changes_nothing_for_clean_symmetric_readings(adapter, trusting, clean, hide):
    seen, _ = hide(clean)
    found, plain = adapter.predict(seen), trusting.predict(seen)
    assert not found.set_aside.any()
    np.testing.assert_array_equal(found.interval(), plain.interval())
    assert adapter.check(clean).empty


def test_faults_in_fitting_and_predicting_cost_next_to_nothing(fit, trusting, clean, faulty, hide):
    (seen, cells), truth = hide(faulty), clean.values
    before = seen.values.copy()
    errors = [
        metrics.rmse(truth[cells], model.predict(panel).mean[cells])
        for model, panel in (
            (trusting, hide(clean)[0]),
            (fit(seen, temporal="auto"), seen),
            (trusting, seen),
        )
    ]
    assert errors[1] < 1.04 * errors[0]
    assert errors[2] > 1.15 * errors[0]
    np.testing.assert_array_equal(seen.values, before)


def test_a_reading_that_is_set_aside_is_a_gap_to_every_method(adapter, clean):
    spiked, holed = (clean.select(slice(30)).replace(values=clean.values[:30].copy()) for _ in "ab")
    spiked.values[-1, 4], holed.values[-1, 4] = 85, np.nan
    assert np.argwhere(adapter.predict(spiked).set_aside).tolist() == [[29, 4]]
    for ask in (
        lambda panel: adapter.predict(panel, causal=True).mean,
        lambda panel: adapter.forecast(panel, 2).mean,
        lambda panel: adapter.sample(panel, n_samples=2, random_state=0),
        lambda panel: adapter.regional_mean(panel).mean,
    ):
        np.testing.assert_array_equal(ask(spiked), ask(holed))


def test_a_later_reading_changes_no_causal_prediction(adapter, faulty):
    changed = faulty.replace(values=faulty.values.copy())
    faulty = faulty.replace(values=faulty.values.copy())
    faulty.values[57:60, 2] = changed.values[57:, 2] = 15.0  # it turns out to be stuck
    changed.values[60:, 5] += 30
    first, second = (adapter.predict(panel, causal=True) for panel in (faulty, changed))
    assert adapter.predict(changed).set_aside[58:60, 2].all()
    np.testing.assert_allclose(first.mean[:60], second.mean[:60], atol=1e-9)
    np.testing.assert_allclose(first.std[:60], second.std[:60], atol=1e-9)


@pytest.mark.parametrize("model", ["adapter", "trusting"])
def test_check_names_each_kind_of_fault_with_the_value_expected(request, clean, model):
    values = clean.values.copy()
    values[10, 3], values[30:50, 8] = 85, values[30, 8]
    values[70:, 15] += 10
    found = request.getfixturevalue(model).check(clean.replace(values=values))
    assert list(found.columns) == ["time", "site", "value", "expected", "score", "kind"]
    worst = found.iloc[0]
    assert (worst.time, worst.site, worst.value, worst.kind) == (clean.times[10], "s3", 85, "spike")
    assert worst.expected == pytest.approx(clean.values[10, 3], abs=3)
    assert found[found.kind == "stuck"].site.value_counts().to_dict() == {"s8": 19}
    (shift,) = found[found.kind == "shift"].itertuples()
    assert shift.site == "s15"
    assert abs(shift.time - clean.times[70]).days <= 2
    assert shift.value - shift.expected == pytest.approx(10, abs=3)


def test_a_missing_value_code_does_not_reach_the_built_in_trend(fit, clean):
    coded = clean.select(slice(4)).replace(values=clean.values[:4].copy())
    coded.values[1, 2] = 9999
    found = fit(coded, builtin_trend=True).predict(coded)
    assert np.abs(found.mean - clean.values[:4]).max() < 5
