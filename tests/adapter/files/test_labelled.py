import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import Panel, Prediction

ROLES = {
    "baseline": "baseline",
    "features": "feature_0",
    "covariates": ["covariate_0", "covariate_1"],
}


def random_panel(seed):
    rng = np.random.default_rng(seed)
    steps, sites = rng.integers(1, 6), rng.integers(3, 9)
    return Panel(
        np.where(rng.random((steps, sites)) < 0.3, np.nan, rng.normal(size=(steps, sites))),
        rng.uniform(-80, 80, (sites, 2)),
        baseline=rng.normal(size=(steps, sites)),
        covariates=rng.normal(size=(steps, sites, 2)),
        site_features=rng.normal(size=sites),
        times=pd.date_range("2024", periods=steps),
        sites=[f"00{k}" for k in range(sites)],
        lonlat=bool(seed % 2),
    )


@pytest.mark.parametrize("seed", range(6))
def test_round_trips_in_any_order(seed):
    panel = random_panel(seed)
    shuffled = panel.to_pandas().sample(frac=1, random_state=seed).set_index(["site", "time"])
    backwards = panel.to_xarray().isel(site=slice(None, None, -1), time=slice(None, None, -1))
    for back in (
        Panel.from_pandas(shuffled, **ROLES),
        Panel.from_xarray(backwards.transpose(), **ROLES),
    ):
        for name, expected in vars(panel).items():
            if name != "origin":
                np.testing.assert_array_equal(getattr(back, name), expected, err_msg=name)


def test_a_masked_grid_comes_back_as_a_grid():
    cells = np.arange(24.0).reshape(2, 3, 4)
    cells[:, 1, 1] = np.nan
    grid = xr.DataArray(cells, {"time": [1, 2], "lat": [0.0, 1, 2], "lon": [5.0, 6, 7, 8]})
    panel = Panel.from_xarray(grid)
    assert (panel.n_sites, panel.lonlat) == (11, True)
    xr.testing.assert_equal(panel.to_xarray()["value"], grid)


def test_curvilinear_grid_is_found_by_its_attributes():
    east, north = np.meshgrid([10.0, 11], [50.0, 51])
    places = {
        "nav_a": (("j", "i"), east + north / 100, {"units": "degrees_east"}),
        "nav_b": (("j", "i"), north, {"standard_name": "latitude"}),
    }
    panel = Panel.from_xarray(xr.DataArray(north[None], places, ("member", "j", "i")))
    assert panel.lonlat
    np.testing.assert_array_equal(panel.values[0], panel.coords[:, 1])


def test_an_extra_dimension_is_refused_unless_it_is_a_coordinate():
    axes = {name: [0, 1] for name in ("time", "depth", "y", "x")}
    block = xr.DataArray(np.ones((2, 2, 2, 2)), axes)
    with pytest.raises(ValueError, match="varies along 'depth'"):
        Panel.from_xarray(block)
    assert Panel.from_xarray(block, coords=["x", "y", "depth"]).coords.shape == (8, 3)


def test_times_as_text_must_be_iso():
    frame = pd.DataFrame({"date": ["02/01/2024", "01/02/2024"], "x": 0, "y": 0, "v": [1, 2]})
    with pytest.raises(ValueError, match="to_datetime"):
        Panel.from_pandas(frame)


def test_predictions_keep_their_labels():
    mean = np.array([[1.0, 2], [3, 4]])
    times, sites = np.array(["2024-01-01", "2024-01-02"], "datetime64[s]"), np.array(["b", "a"])
    prediction = Prediction(mean, mean / 10, np.array([[5.0, 6], [7, 8]]), times, sites, True)
    row = prediction.to_pandas(0.6827).set_index(["time", "site"]).loc["2024-01-02", "a"]
    expected = {"lon": 7, "lat": 8, "mean": 4, "std": 0.4, "lower": 3.6, "upper": 4.4}
    assert row.to_dict() == pytest.approx(expected, abs=1e-4)
    assert prediction.to_xarray()["mean"].sel(time="2024-01-02", site="b") == 3
