"""The commands with several variables, and as a scheduler runs them."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import JointAdapter, SpatialAdapter, evaluate, read
from spadapt.model.model import Model

STEPS, SITES = 150, 8
BOTH = "--value", "a", "--value", "b"


@pytest.fixture(scope="module")
def truth():
    """`b` is 30 + `a` but for a little noise, and the stations differ much."""
    rng = np.random.default_rng(0)
    a = rng.normal(size=(STEPS, 1)) + rng.normal(size=(STEPS, SITES))
    for step in range(1, STEPS):
        a[step] += 0.7 * a[step - 1]
    x, y = np.tile(rng.random((2, SITES)).round(2), STEPS)
    return pd.DataFrame(
        {
            "station": np.tile([f"s{k}" for k in range(SITES)], STEPS),
            "date": pd.date_range("2024-01-01", periods=STEPS).repeat(SITES),
            **{"x": x, "y": y, "a": a.ravel(), "b": rng.normal(30 + a.ravel(), 0.2)},
        }
    )


@pytest.fixture(scope="module")
def table(truth):
    return truth.assign(a=truth.a.mask(truth.index % 11 == 10))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, table, spadapt):
    folder = tmp_path_factory.mktemp("variables")
    table.to_csv(folder / "in.csv", index=False)
    spadapt("fit", folder / "in.csv", *BOTH, "--min", "b=0", "-o", folder / "joint")
    JointAdapter.load(folder / "joint").adapters_["b"].save(folder / "single")
    return folder


@pytest.fixture
def saved(tmp_path):
    def save(table):
        table.to_csv(tmp_path / "live.csv", index=False)
        return tmp_path / "live.csv"

    return save


def table_of(result):
    return pd.read_csv(io.StringIO(result.stdout))


def with_reading(table, row, value):
    changed = table.astype({"b": object})
    changed.loc[changed.index[row], "b"] = value
    return changed


def test_fill_writes_all_variables_in_one_table(spadapt, folder, truth, table):
    result = spadapt("fill", folder / "in.csv", *BOTH, "--exceedance", "b=30")
    filled, gaps = table_of(result), table.a.isna()
    assert "a is helped by b" in result.stderr
    assert list(filled)[:6] == list(table)
    assert [name for name in filled if "exceedance" in name] == ["b_exceedance_30"]
    np.testing.assert_allclose(filled.a_observed, table.a)
    assert (filled.a - truth.a)[gaps].std() < 0.4  # alone, it is 0.85


def test_one_file_holds_each_variable_with_its_own_settings(spadapt, folder):
    joint = JointAdapter.load(folder / "joint")
    assert [each.limits for each in joint.adapters_.values()] == [None, (0, None)]
    found = table_of(spadapt("predict", folder / "joint", folder / "in.csv"))
    for name, wanted in joint.predict(read(folder / "in.csv", value=["a", "b"])).items():
        own = found[found.variable == name]
        np.testing.assert_allclose(own["mean"], wanted.mean.ravel(), atol=1e-3)


def test_a_joint_model_maps_all_its_variables_or_some(spadapt, folder):
    given = folder / "joint", folder / "in.csv", "--grid", 3, "--when", "last"
    both, one = (table_of(spadapt("predict", *given, *more)) for more in ([], ["--value", "b"]))
    assert both.groupby("variable")["mean"].mean().diff()["b"] == pytest.approx(30, abs=1)
    np.testing.assert_allclose(one["mean"], both["mean"][both.variable == "b"], atol=0.01)


def test_a_forecast_starts_after_the_last_reading_of_any_variable(spadapt, folder, table, saved):
    late = saved(table.assign(a=table.a[: -3 * SITES]))
    found = table_of(spadapt("forecast", folder / "joint", late))
    assert set(found.time) == {"2024-05-30"}
    a, b = (found["mean"][found.variable == name].to_numpy() for name in "ab")
    assert np.abs(b - 30 - a).max() < 0.3 * np.ptp(b)


def test_evaluate_shows_the_gain_over_each_variable_alone(spadapt, folder):
    text = spadapt("evaluate", folder / "in.csv", *BOTH).stdout
    joint = JointAdapter(SpatialAdapter(builtin_trend=True, random_state=0))
    scores = evaluate(joint, read(folder / "in.csv", value=["a", "b"]))
    errors = scores.set_index(["method", "variable", "where"]).RMSE
    assert (errors["adapter"] < errors["alone"]).all()
    assert errors["adapter", "a", "outages"] < 0.4 * errors["alone", "a", "outages"]
    assert f"{errors['adapter', 'b', 'outages']:#.4g}" in text.partition("Variable b")[2]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["fill", "in.csv", *BOTH, "--min", "c=0"], 2, "'c' is not given as a --value"),
        (["fill", "in.csv", *BOTH, "--baseline", "x"], 1, "as with --baseline a=x"),
        (["fill", "in.csv", *BOTH, "--plot", "map.png"], 1, "a map shows one variable"),
        (["fill", "in.csv", *BOTH, "--workers", 1], 1, "only one variable is read in chunks"),
        (["evaluate", "in.csv", *BOTH, "--report", "page.html"], 1, "give --value once"),
        (["predict", "single", "in.csv", *BOTH], 1, "the model is of one variable"),
        (["predict", "joint", "in.csv", "--value", "x"], 1, "the model has no 'x'"),
        (["check", "in.csv", "--model", "joint", "--no-robust"], 2, "fitted already"),
    ],
)
def test_what_cannot_be_done_is_refused(spadapt, folder, monkeypatch, arguments, status, message):
    monkeypatch.chdir(folder)
    assert message in spadapt(*arguments, status=status).stderr


@pytest.mark.parametrize("model", ["single", "joint"])
def test_the_newest_step_is_found_from_as_much_history_as_is_remembered(
    spadapt, folder, table, saved, monkeypatch, model
):
    long = pd.concat([table] * 12, ignore_index=True)[:-2]
    path = saved(long.assign(date=pd.date_range("2024", periods=12 * STEPS).repeat(SITES)[:-2]))
    whole = table_of(spadapt("predict", folder / model, path, "--causal"))
    whole = whole[whole.time == whole.time.max()].reset_index()
    lengths, condition = [], Model.condition

    def counting(self, panel, *arguments, **options):
        lengths.append(panel.n_steps)
        return condition(self, panel, *arguments, **options)

    monkeypatch.setattr(Model, "condition", counting)
    last = table_of(spadapt("predict", folder / model, path, "--when", "last", "--causal"))
    spadapt("check", path, "--model", folder / model, "--when", "last")
    spadapt("forecast", folder / model, path)
    assert max(lengths) < 8 * STEPS
    assert list(last.time) == list(whole.time)
    assert (
        (last[["mean", "std"]] - whole[["mean", "std"]]).abs().max(axis=1) < last["std"] / 100
    ).all()


@pytest.mark.parametrize("command", ["check", "predict"])
def test_the_status_tells_of_the_steps_that_were_asked_for(spadapt, folder, table, saved, command):
    def run(table, status, *more):
        given = [folder / "joint", saved(table), "--when", "last", "--skip-bad", *more]
        return spadapt(command, *["--model"] * (command == "check"), *given, status=status)

    run(with_reading(table, 500, 90), 0, "--exit-status")
    assert "line 502" in run(with_reading(table, 500, "ERR"), 3, "--exit-status").stderr
    run(with_reading(table, -1, 90), 4, "--exit-status")
    found = table_of(run(with_reading(table, -1, 90), 0))
    if command == "check":
        assert found[["variable", "site", "value"]].to_numpy().tolist() == [["b", "s7", 90]]


def test_check_takes_the_newest_step_that_has_readings(spadapt, folder, table, saved):
    path = saved(with_reading(table, -SITES - 1, 90).assign(b=lambda x: x.b[:-SITES]))
    result = spadapt("check", path, "--model", folder / "single", "--when", "last")
    assert "Found 1 suspect among 8 readings" in result.stderr
    assert "Fitting" not in result.stderr


def test_a_moved_station_is_skipped_on_request(spadapt, folder, table, saved):
    is_moved = table.station == "s2"
    without = spadapt("predict", folder / "joint", saved(table[~is_moved]), "--when", "last")
    given = "predict", folder / "joint", saved(table.assign(x=table.x + is_moved)), "--when", "last"
    assert "known at another place" in spadapt(*given, status=1).stderr
    result = spadapt(*given, "--skip-bad")
    assert "skipped 1 station that the model knows elsewhere: 's2'" in result.stderr
    assert result.stdout == without.stdout


def test_a_grid_is_the_baseline_of_the_variables_that_name_one(spadapt, folder, table, tmp_path):
    days, axis = table.date.unique(), np.linspace(-0.5, 1.5, 4)
    level = table.groupby("date").a.mean().to_numpy()[:, None, None] + np.zeros((4, 4))
    grid = xr.Dataset({"fc": (("time", "y", "x"), level)}, {"time": days, "y": axis, "x": axis})
    grid.to_netcdf(tmp_path / "grid.nc")
    given = folder / "in.csv", "--baseline-grid", tmp_path / "grid.nc"
    assert "--baseline a=NAME" in spadapt("fit", *given, *BOTH, status=1).stderr
    spadapt("fit", *given, *BOTH, "--baseline", "a=fc", "-o", tmp_path / "model")
    spadapt("predict", tmp_path / "model", *given, "--when", "last", "-o", tmp_path / "out.nc")
    found = xr.load_dataset(tmp_path / "out.nc")
    assert found.a_mean.shape == found.b_mean.shape == (1, 4, 4)
    assert (found.b_mean - found.a_mean).mean() == pytest.approx(30, abs=1)
