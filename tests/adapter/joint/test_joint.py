"""JointAdapter on simulated stations whose variables have a known link, or none."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spadapt import JointAdapter, Panel, SpadaptWarning, SpatialAdapter

STEPS, SITES, MEMORY, LINK = 400, 10, 0.8, 0.9
COORDS = np.random.default_rng(0).random((SITES, 2))
LABELS = [f"s{k}" for k in range(SITES)]
TIMES = pd.date_range("2024-01-01", periods=STEPS, freq="D")
SPACE = 0.7 * np.exp(-np.linalg.norm(COORDS[:, None] - COORDS, axis=-1) / 0.5) + 0.3 * np.eye(SITES)


def field(seed):
    shocks = np.random.default_rng(seed).multivariate_normal(np.zeros(SITES), SPACE, STEPS)
    for step in range(1, STEPS):
        shocks[step] = MEMORY * shocks[step - 1] + (1 - MEMORY**2) ** 0.5 * shocks[step]
    return shocks


def panel(values):
    return Panel(values, COORDS, times=TIMES[: len(values)], sites=LABELS)


def quick(**options):
    return SpatialAdapter(rank=0, smoothness=0, sparsity=0, random_state=0, **options)


def rmse(prediction, truth, cells):
    return np.sqrt(np.mean((prediction.mean - truth)[cells] ** 2))


def coverage(prediction, truth, cells):
    lower, upper = prediction.interval(0.95)
    return np.mean(((lower <= truth) & (truth <= upper))[cells])


A, OTHER = field(1), field(3)
B = 50 - 10 * (LINK * A + (1 - LINK**2) ** 0.5 * field(2))
GAPS = np.random.default_rng(4).random(A.shape) < 0.1
GAPS[100:160, 3] = GAPS[250:300, 6] = GAPS[-12:, :5] = True
PANELS = {"a": panel(np.where(GAPS, np.nan, A)), "b": panel(B), "other": panel(OTHER)}


@pytest.fixture(scope="module")
def joint():
    return JointAdapter(quick()).fit(PANELS)


def test_a_known_link_is_recovered(joint):
    assert joint.helpers_["a"] == {"b": pytest.approx(-LINK, abs=0.05)}
    assert joint.helpers_["b"] == {"a": pytest.approx(-LINK, abs=0.05)}


@pytest.mark.parametrize("causal", [False, True])
def test_the_error_falls_as_cokriging_says(joint, causal):
    together = joint.predict(PANELS, causal=causal)["a"]
    alone = joint.adapters_["a"].predict(PANELS["a"], causal=causal)
    ratio = rmse(together, A, GAPS) / rmse(alone, A, GAPS)
    assert ratio == pytest.approx((1 - LINK**2) ** 0.5, abs=0.06)
    assert 0.92 < coverage(together, A, GAPS) < 0.98


def test_it_comes_close_to_dense_cokriging_under_the_true_model(joint):
    steps = np.arange(90)
    rows = slice(90, 180)
    covariance = np.kron(MEMORY ** np.abs(steps[:, None] - steps), SPACE)
    covariance = np.kron([[1, LINK], [LINK, 1]], covariance)
    helper = np.where(np.random.default_rng(5).random(B.shape) < 0.3, np.nan, B)
    cells = np.concatenate([PANELS["a"].values[rows].ravel(), (50 - helper[rows].ravel()) / 10])
    seen = ~np.isnan(cells)
    best = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], cells[seen])
    best = best[: len(cells) // 2].reshape(-1, SITES)
    found = joint.predict(PANELS | {"b": panel(helper)})["a"]
    ours, least = ((x - A[rows])[GAPS[rows]] for x in (found.mean[rows], best))
    assert np.sqrt(np.mean(ours**2) / np.mean(least**2)) < 1.12


@pytest.mark.parametrize("causal", [False, True])
def test_an_unrelated_variable_is_predicted_as_if_alone(joint, causal):
    holed = panel(np.where(GAPS[::-1], np.nan, OTHER))
    together = joint.predict(PANELS | {"other": holed}, causal=causal)["other"]
    alone = joint.adapters_["other"].predict(holed, causal=causal)
    assert joint.helpers_["other"] == {}
    np.testing.assert_array_equal(together.mean, alone.mean)
    np.testing.assert_array_equal(together.interval(), alone.interval())


def test_intervals_allow_for_a_gap_in_the_helper(joint):
    both = PANELS | {"b": panel(np.where(GAPS, np.nan, B))}
    helped, blind = joint.predict(PANELS)["a"], joint.predict(both)["a"]
    alone = joint.adapters_["a"].predict(PANELS["a"])
    np.testing.assert_allclose(blind.std, alone.std)
    assert np.median((helped.std / blind.std)[GAPS]) < 0.55
    patchy = np.random.default_rng(6).random(B.shape) < 0.5
    partly = joint.predict(PANELS | {"b": panel(np.where(patchy, np.nan, B))})["a"]
    assert 0.91 < coverage(partly, A, GAPS & patchy) < 0.99
    assert rmse(partly, A, GAPS & patchy) < 0.97 * rmse(alone, A, GAPS & patchy)


def test_causal_predictions_use_no_later_reading_of_any_variable(joint):
    changed = {
        name: panel(np.vstack([p.values[:131], p.values[:130:-1]])) for name, p in PANELS.items()
    }
    before, after = (joint.predict(each, causal=True)["a"] for each in (PANELS, changed))
    np.testing.assert_allclose(before.mean[:131], after.mean[:131], atol=1e-9)
    np.testing.assert_allclose(before.std[:131], after.std[:131], atol=1e-9)


def test_a_forecast_is_the_causal_prediction_and_gains_after_an_outage(joint):
    ahead = joint.forecast(PANELS, 2)["a"]
    times = pd.date_range(TIMES[0], periods=STEPS + 2, freq="D")
    longer = {
        name: p.replace(values=np.vstack([p.values, np.full((2, SITES), np.nan)]), times=times)
        for name, p in PANELS.items()
    }
    causal = joint.predict(longer, causal=True)["a"]
    np.testing.assert_allclose(ahead.mean, causal.mean[-2:], atol=0.02)
    np.testing.assert_allclose(ahead.std, causal.std[-2:], rtol=0.02)
    alone = joint.adapters_["a"].forecast(PANELS["a"], 2)
    assert (ahead.std[0, :5] < 0.9 * alone.std[0, :5]).all()


def test_a_variable_is_predicted_at_stations_that_measure_only_others():
    # Other stations, in another order, and other steps.
    few = panel(A).select(steps=slice(20, None), sites=[7, 1, 2, 3, 4, 5, 6, 0])
    panels = {"a": few, "b": panel(B).select(steps=slice(-15))}
    joint = JointAdapter(quick()).fit(panels)
    at = Panel(None, np.vstack([COORDS[8:], [0.5, 0.5]]))
    found, alone = joint.predict(panels, {"a": at}), joint.adapters_["a"].predict(few, at)
    errors = [
        np.std((p.mean[:-15, :2] - A[20:-15, 8:]), axis=0).mean() for p in (found["a"], alone)
    ]
    assert list(found) == ["a"]
    assert errors[0] < 0.75 * errors[1]
    np.testing.assert_array_equal(found["a"].mean[:, 2], alone.mean[:, 2])


def test_the_level_of_a_station_that_never_measures_a_variable_is_told_by_another(tmp_path):
    levels = np.random.default_rng(7).normal(0, 1, SITES)
    levels[4] = 2.5
    truth = A + levels
    never = np.broadcast_to(np.arange(SITES) == 4, A.shape)
    panels = {"a": panel(np.where(never, np.nan, truth)), "b": panel(B - 10 * levels)}
    JointAdapter(quick()).fit(panels).save(tmp_path / "joint")
    joint = JointAdapter.load(tmp_path / "joint")
    alone = joint.adapters_["a"].predict(panels["a"])
    for causal in False, True:
        found = joint.predict(panels, causal=causal)["a"]
        assert abs((found.mean - truth)[never].mean()) < 0.3 * abs(
            (alone.mean - truth)[never].mean()
        )
        assert coverage(found, truth, never) > 0.9


def test_the_order_of_the_rows_does_not_matter(joint):
    order = np.random.default_rng(0).permutation(STEPS)
    shuffled = joint.predict(PANELS | {"a": PANELS["a"].select(steps=order)})["a"]
    np.testing.assert_allclose(shuffled.mean, joint.predict(PANELS)["a"].mean[order], atol=1e-8)


def test_each_variable_keeps_its_limits_and_its_circle():
    truth = {"rain": np.maximum(A, 0), "wind": (35 * (B - 50) / 10) % 360, "b": B}
    gaps = {"rain": GAPS, "wind": GAPS[::-1], "b": np.zeros_like(GAPS)}
    panels = {name: panel(np.where(gaps[name], np.nan, truth[name])[:200]) for name in truth}
    settings = {"rain": quick(limits=(0, None)), "wind": quick(period=360), "b": quick()}
    joint = JointAdapter(settings).fit(panels)
    found = joint.predict(panels)
    assert not hasattr(settings["rain"], "model_")
    assert found["rain"].interval()[0].min() == 0
    assert 0.2 < found["rain"].exceedance(0.0)[GAPS[:200]].mean() < 0.8
    assert ((found["wind"].mean >= 0) & (found["wind"].mean < 360)).all()
    for name in "rain", "wind":
        each = found[name], joint.adapters_[name].predict(panels[name])
        errors = [(p.mean - truth[name][:200] + 180) % 360 - 180 for p in each]
        together, alone = (np.abs(error[gaps[name][:200]]).mean() for error in errors)
        assert together < 0.8 * alone


@pytest.mark.filterwarnings("ignore:total. no reading lies below")
def test_a_running_total_and_censored_readings_keep_their_bounds():
    gaps, limit = GAPS[:200], -0.8
    total, is_low = np.cumsum(np.exp(A), 0)[:200], (A[:200] < limit) & ~gaps
    censored = panel(np.where(gaps | is_low, np.nan, A[:200]))
    panels = {
        "total": panel(np.where(gaps, np.nan, total)),
        "a": censored.replace(below=np.where(is_low, limit, np.nan)),
        "b": panel(B[:200]),
    }
    joint = JointAdapter(quick()).fit(panels)
    found, alone = joint.predict(panels), joint.adapters_["a"].predict(panels["a"])
    filled = np.where(gaps, found["total"].mean, total)
    assert (np.diff(filled, axis=0) >= 0).all()
    assert (found["a"].interval()[1][is_low] <= limit).all()
    assert rmse(found["a"], A[:200], gaps) < 0.75 * rmse(alone, A[:200], gaps)


def test_a_fault_in_the_helper_is_listed_and_not_passed_on(joint):
    faulty = B.copy()
    faulty[130, 3] = 900
    panels = PANELS | {"b": panel(faulty)}
    worst = joint.check(panels).iloc[0]
    with pytest.warns(SpadaptWarning, match="b: set aside 1") as caught:
        found = joint.predict(panels)["a"]
    assert caught[0].filename == __file__
    assert (worst.variable, worst.site, worst.time, worst.kind) == ("b", "s3", TIMES[130], "spike")
    assert abs(found.mean[130, 3] - A[130, 3]) < 1.2


@pytest.fixture(scope="module")
def curved():
    """Steps stand alone, and the link is strong at high levels and absent at low ones."""
    rng = np.random.default_rng(0)
    level, (b, noise) = 3 * rng.standard_normal((1500, 1)), rng.standard_normal((2, 1500, SITES))
    a = level + np.where(level > 0, b + 0.2 * noise, noise)
    gaps = rng.random(a.shape) < 0.1
    panels = {"a": Panel(np.where(gaps, np.nan, a), COORDS), "b": Panel(level + b, COORDS)}
    return JointAdapter(quick(robust=False)).fit(panels), panels, a, gaps


def test_a_link_that_changes_with_the_level_is_learned(curved):
    joint, panels, truth, gaps = curved
    linear = JointAdapter()
    links = {name: replace(each, refinement=None) for name, each in joint.model_.smoothing.items()}
    linear.model_ = replace(joint.model_, smoothing=links)
    found = joint.predict(panels)["a"]
    assert rmse(found, truth, gaps) < 0.9 * rmse(linear.predict(panels)["a"], truth, gaps)
    alone = joint.adapters_["a"].predict(panels["a"])  # whose coverage the networks are to keep
    assert coverage(found, truth, gaps) == pytest.approx(coverage(alone, truth, gaps), abs=0.015)


def test_a_saved_model_answers_the_same(curved, tmp_path):
    joint, panels, *_ = curved
    joint.save(tmp_path / "joint.spadapt")
    loaded = JointAdapter.load(tmp_path / "joint.spadapt")
    assert [path.name for path in tmp_path.iterdir()] == ["joint.spadapt"]
    assert loaded.helpers_ == joint.helpers_
    for causal in False, True:
        before, after = (each.predict(panels, causal=causal)["a"] for each in (joint, loaded))
        np.testing.assert_array_equal(before.interval(), after.interval())


def test_other_files_are_refused(joint, tmp_path):
    joint.save(path := tmp_path / "joint.spadapt")
    with np.load(path) as archive:
        arrays = dict(archive)
    manifest = json.loads(arrays["joint"].tobytes()) | {"format_version": 99}
    np.savez(
        tmp_path / "new", **arrays | {"joint": np.frombuffer(json.dumps(manifest).encode(), "u1")}
    )
    with pytest.raises(ValueError, match="upgrade spadapt"):
        JointAdapter.load(tmp_path / "new.npz")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="truncated"):
        JointAdapter.load(path)
    joint.adapters_["a"].save(path)
    with pytest.raises(ValueError, match=r"SpatialAdapter\.load"):
        JointAdapter.load(path)


def test_a_variable_that_is_left_out_helps_no_other(joint):
    found = joint.predict({"a": PANELS["a"]})["a"]
    np.testing.assert_array_equal(found.mean, joint.adapters_["a"].predict(PANELS["a"]).mean)


def test_networks_that_share_no_station_are_said_to_stand_alone(joint):
    apart = {"a": PANELS["a"].select(sites=slice(5)), "b": PANELS["b"].select(sites=slice(5, None))}
    with pytest.warns(SpadaptWarning, match="shares no station"):
        linked = JointAdapter().link({name: joint.adapters_[name] for name in apart}, apart)
    assert linked.helpers_ == {"a": {}, "b": {}}


@pytest.mark.parametrize(
    ("panels", "message"),
    [
        (PANELS["a"], "a dict of panels"),
        ({"c": PANELS["a"]}, "'c' in the panels is none of 'a', 'b', 'other'"),
        ({"b": Panel(None, COORDS)}, "b: this panel has no values"),
        (PANELS | {"b": Panel(B, COORDS)}, "give every variable times"),
    ],
)
def test_bad_panels_are_refused_by_name(joint, panels, message):
    with pytest.raises(ValueError, match=message):
        joint.predict(panels)


def test_labels_and_an_unfitted_adapter_are_refused():
    with pytest.raises(ValueError, match="family='gaussian'"):
        JointAdapter(SpatialAdapter(family="bernoulli")).fit(PANELS)
    with pytest.raises(ValueError, match="not fitted"):
        JointAdapter().predict(PANELS)
