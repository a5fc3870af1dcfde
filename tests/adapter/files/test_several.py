"""Several variables from the same files, and their results in one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import Prediction, SpadaptWarning, read
from spadapt.files.interface import Results, write

V = 10.0 * np.arange(12)[:, None] + np.arange(8)
W = np.where(np.arange(8) == 2, np.nan, V + 0.5)  # S2 never measures it


@pytest.fixture
def both(network):
    return network.assign(w=W.ravel())


def saved(table, path):
    table.to_csv(path, index=False)
    return path


def as_grid(table):
    cells = table.set_index(["time", "station"])[["v", "w"]].to_xarray()
    places = table.groupby("station")[["lon", "lat"]].first().to_xarray()
    return cells.assign_coords(places)


def as_parameters(table):
    rows = table.melt(["station", "time", "lon", "lat"], var_name="parameter").dropna()
    return rows.assign(unit=rows.parameter.map({"v": "ppb", "w": "ug/m3"}))


@pytest.fixture(params=["columns", "files", "parameters", "netcdf", "netcdf files"])
def files(request, both, tmp_path):
    if request.param == "columns":
        return [saved(both, tmp_path / "in.csv")]
    if request.param == "parameters":
        return [saved(as_parameters(both), tmp_path / "in.csv")]
    if request.param == "files":
        return [saved(both.drop(columns=n).dropna(), tmp_path / f"no-{n}.csv") for n in "vw"]
    parts = ["vw"] if request.param == "netcdf" else "vw"
    for k, names in enumerate(parts):  # each counts its hours from a day of its own
        clock = {"time": {"units": f"hours since 2024-01-0{k + 1}"}}
        as_grid(both)[list(names)].to_netcdf(tmp_path / f"{names}.nc", encoding=clock)
    return [tmp_path / f"{names}.nc" for names in parts]


def results_of(panels):
    """Every prediction is the variable's position."""
    found = []
    for k, p in enumerate(panels.values()):
        moments = np.full(p.values.shape, float(k)), np.ones(p.values.shape)
        prediction = Prediction(*moments, p.coords, p.times, p.sites, True, _panels=(p, None))
        found.append(Results.of(prediction))
    return found


@pytest.mark.filterwarnings("error::spadapt.SpadaptWarning")
def test_each_layout_gives_a_panel_for_each_variable(files, assert_network):
    panels = read(files, value=["v", "w"])
    assert list(panels) == ["v", "w"]
    assert_network(panels["v"])
    np.testing.assert_array_equal(panels["w"].values, W)


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@pytest.mark.parametrize("shaped", [True, False])
def test_one_output_holds_the_results_of_each(files, tmp_path, suffix, shaped):
    write(
        results_of(read(files, value=["v", "w"])), out := tmp_path / f"out{suffix}", shaped=shaped
    )
    table = pd.read_csv(out) if suffix == ".csv" else xr.load_dataset(out).to_dataframe()
    if "variable" in table:
        table = table.pivot(index=["time", "site"], columns="variable")
        table.columns = [f"{name}_{kind}" for kind, name in table.columns]
    table = table.rename(columns={"v_filled": "v", "w_filled": "w"}).sort_values("v")
    np.testing.assert_array_equal(table.v, V.ravel())
    np.testing.assert_array_equal(table.w, np.nan_to_num(W, nan=1).ravel())
    np.testing.assert_array_equal(table.w_observed, W.ravel())
    assert (set(table.v_mean), set(table.w_mean)) == ({0}, {1})


def test_a_column_on_which_the_variables_differ_is_kept_for_each(both, tmp_path):
    panels = read(saved(as_parameters(both), tmp_path / "in.csv"), value=["v", "w"])
    assert [panel.origin.units for panel in panels.values()] == ["ppb", "ug/m3"]
    write(results_of(panels), tmp_path / "out.csv")
    first = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert (first.v_unit, first.w_unit) == ("ppb", "ug/m3")


def test_each_variable_has_its_own_flag_baseline_and_period(both, tmp_path):
    table = both.assign(forecast=7.0, v_qc=(both.index != 0) * 1, qc=(both.index != 1) * 1)
    table.loc[3, ["v", "w"]] = 990
    options = {"flag": ["v_qc=1", "qc=1"], "baseline": {"v": "forecast"}, "period": {"w": 360}}
    with pytest.warns(SpadaptWarning, match="990 in 1 cell of 'w' is no direction"):
        v, w = read(saved(table, tmp_path / "in.csv"), value=["v", "w"], **options).values()
    np.testing.assert_array_equal(v.values[0, :4], [np.nan, np.nan, 2, 990])
    np.testing.assert_array_equal(w.values[0, :4], [0.5, np.nan, np.nan, np.nan])
    assert (v.baseline == 7).all()
    assert not w.has_baseline


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": []}, "one name or several"),
        ({"value": ["v", "V"]}, "twice"),
        ({"value": ["v", "x"]}, "no column 'x'"),
        ({"value": ["v", "w"], "baseline": "lon"}, "say which"),
        ({"value": ["v", "w"], "period": {"x": 360}}, "'x' is none of the variables"),
        ({"value": "v", "period": {"v": 360}}, "give a list"),
    ],
)
def test_options_that_fit_no_variable_are_refused(both, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        read(saved(both, tmp_path / "in.csv"), **options)


def test_a_wide_table_does_not_stand_for_two_variables(network, tmp_path):
    wide = network.pivot(index="time", columns="station", values="v").reset_index()
    sites = saved(network[["station", "lon", "lat"]][:8], tmp_path / "sites.csv")
    with pytest.raises(ValueError, match="room for one variable"):
        read(saved(wide, tmp_path / "in.csv"), value=["v", "w"], site_table=sites)


def test_results_do_not_overwrite_another_variable(both, tmp_path):
    path = saved(both.rename(columns={"w": "v_mean"}), tmp_path / "in.csv")
    with pytest.raises(ValueError, match="'v_mean' would hold results of both"):
        write(results_of(read(path, value=["v", "v_mean"])), tmp_path / "out.csv")
