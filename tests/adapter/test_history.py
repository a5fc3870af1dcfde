"""The cut history gives the last step's answers, at a cost that does not grow."""

import numpy as np
import pandas as pd
import pytest

from spadapt import JointAdapter, Panel, SpatialAdapter

SITES = 8


@pytest.fixture(scope="module")
def record():
    """A wandering field, a model of its first steps at all sites but the last, and its reach."""
    rng, n_steps = np.random.default_rng(0), 3000
    coords = rng.random((SITES, 2))
    space = np.exp(-np.linalg.norm(coords[:, None] - coords, axis=-1) / 0.5) + 0.2 * np.eye(SITES)
    values = rng.multivariate_normal(np.zeros(SITES), space, n_steps)
    for step in range(1, n_steps):
        values[step] += 0.7 * values[step - 1]
    values += rng.normal(0, 0.05, values.shape).cumsum(0)
    values[rng.random(values.shape) < 0.05] = values[-30:, 0] = values[-1, [1, -1]] = np.nan
    panel = Panel(values, coords, times=pd.date_range("2000-01-01", periods=n_steps))
    adapter = SpatialAdapter(rank=0, smoothness=0, sparsity=0, random_state=0)
    adapter.fit(panel.select(steps=slice(300), sites=slice(-1)))
    assert adapter.model_.reach < n_steps - 200
    return adapter, panel, adapter.model_.reach


def assert_agree(part, whole, rows=slice(-1, None)):
    assert (np.abs(part.mean[rows] - whole.mean[rows]) < 0.01 * whole.std[rows]).all()
    np.testing.assert_allclose(part.std[rows], whole.std[rows], rtol=0.01)


def test_the_last_step_needs_only_the_reach(record):
    adapter, panel, reach = record
    known = panel.select(sites=slice(-1))
    cut, whole = adapter.recent(known), adapter.predict(known, causal=True)
    assert cut.n_steps == adapter.recent(known.select(slice(-100))).n_steps == reach + 1
    assert_agree(adapter.predict(cut, causal=True), whole)
    with pytest.raises(AssertionError):
        assert_agree(adapter.predict(known.select(slice(-40, None)), causal=True), whole)


def test_all_readings_of_a_new_site_are_kept(record):
    adapter, panel, _ = record
    values = panel.values.copy()
    values[:100, -1] = values[200:, -1] = np.nan
    values[100, -1] = 0.0
    panel = panel.replace(values=values)
    cut = adapter.recent(panel)
    assert cut.times[0] == panel.times[100]
    assert_agree(*(adapter.predict(each, causal=True) for each in (cut, panel)))


def test_steps_without_readings_do_not_count(record):
    adapter, panel, reach = record
    values = panel.values.copy()
    values[-101:-1] = np.nan
    assert adapter.recent(panel.replace(values=values).select(sites=slice(-1))).n_steps == (
        reach + 101
    )


@pytest.mark.filterwarnings("ignore:set aside")
def test_a_forecast_from_what_is_remembered_is_that_from_all(record):
    adapter, panel, _ = record
    values = panel.values.copy()
    values[[5, -5], 3] = 500
    panel = panel.replace(values=values)
    found = adapter.forecast(panel, 3)
    assert_agree(found, adapter.model_.condition(panel).forecast(3), slice(None))
    assert found.set_aside[[5, -5], 3].tolist() == [False, True]


def test_each_variable_of_a_joint_model_is_cut(record):
    adapter, panel, reach = record
    known, rng = panel.select(sites=slice(-1)), np.random.default_rng(1)
    twin = pd.DataFrame(known.values).ffill().to_numpy() + rng.normal(0, 0.3, known.values.shape)
    panels = {"a": known, "b": known.replace(values=twin)}
    train = {name: each.select(slice(300)) for name, each in panels.items()}
    joint = JointAdapter().link({"a": adapter, "b": adapter}, train)
    cut = joint.recent(panels)
    assert list(joint.helpers_["a"]) == ["b"]
    assert cut["a"].n_steps == reach + 1
    assert_agree(*(joint.predict(each, causal=True)["a"] for each in (cut, panels)))
    assert joint.forecast(panels, 1)["a"].set_aside.shape == known.values.shape
