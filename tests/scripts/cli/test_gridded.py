"""From a model's grid and stations to a corrected grid; classes, rasters and masks."""

import io

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

DAYS = pd.date_range("2024-01-01", periods=24)
EAST, NORTH = np.arange(5e5, 7e5, 1e4), np.arange(56e5, 545e4, -1e4)
TO_DEGREES = pyproj.Transformer.from_crs(32632, 4326, always_xy=True)
GRID = ("--baseline-grid", "model.nc")


def truth(x, y, day):
    return 10 + 3 * np.sin(day + x / 3e4) + 2 * np.cos(y / 2e4 - day / 2)


def table(result):
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.fixture(scope="module")
def folder(tmp_path_factory, spadapt):
    """The model is in kelvins, 2 too warm, and ends at the sea in the east."""
    folder, rng = tmp_path_factory.mktemp("gridded"), np.random.default_rng(0)
    cells = truth(EAST, NORTH[:, None], np.arange(24)[:, None, None]) + 275.15
    cells[..., -2:] = np.nan
    about = {"units": "K", "grid_mapping": "crs"}
    xr.Dataset(
        {"t": (("time", "y", "x"), cells, about), "crs": ((), 0, pyproj.CRS(32632).to_cf())},
        {"time": DAYS, "y": NORTH, "x": EAST},
    ).to_netcdf(folder / "model.nc")
    x, y = (np.tile(rng.uniform(*span, 20), 22) for span in ((51e4, 62e4), (547e4, 559e4)))
    day, (lon, lat) = np.arange(22).repeat(20), TO_DEGREES.transform(x, y)
    rows = pd.DataFrame({"date": DAYS[day], "lon": lon, "lat": lat, "t (°C)": truth(x, y, day)})
    rows["t (°C)"] += rng.normal(0, 0.1, len(rows))
    rows.drop(index=50).to_csv(folder / "in.csv", index=False)
    spadapt("fit", folder / "in.csv", GRID[0], folder / GRID[1], "-o", folder / "m.spadapt")
    return folder


@pytest.fixture
def here(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_predict_corrects_the_grid_on_its_own_cells(here, spadapt):
    for name in ("out.nc", "out.tif"):
        spadapt("predict", "m.spadapt", "in.csv", *GRID, "--when", "2024-01-10", "-o", name)
    out = xr.load_dataset("out.nc")
    assert out["mean"].dims == ("time", "y", "x")
    np.testing.assert_array_equal(np.r_[out.x, out.y], np.r_[EAST, NORTH])
    errors = out["mean"][0] - truth(EAST, NORTH[:, None], 9)
    assert np.abs(errors[:, :12]).max() < 0.4
    assert errors[:, -2:].isnull().all()
    assert (out["std"][0, :, :-2] > 0).all()
    assert out["mean"].units == "°C"
    with rasterio.open("out.tif") as image:
        assert (image.crs.to_epsg(), image.xy(0, 0)) == (32632, (EAST[0], NORTH[0]))
        np.testing.assert_allclose(image.read(1), out["mean"][0])


@pytest.mark.parametrize("targets", [(), ("--grid", 30)])
def test_a_mask_leaves_far_cells_empty(here, spadapt, targets):
    asked = "predict", "m.spadapt", "in.csv", *GRID, *targets, "--when", "2024-01-10"
    spadapt(*asked, "--mask", 9, "-o", "near.nc")
    spadapt(*asked, "-o", "all.nc")
    near, whole = (xr.load_dataset(f"{name}.nc")["mean"] for name in ("near", "all"))
    assert near.sizes == whole.sizes
    cells, sites = near.to_dataframe().reset_index(), pd.read_csv("in.csv")[:20]
    ends = np.broadcast_arrays(
        cells.lon.to_numpy()[:, None], cells.lat.to_numpy()[:, None], sites.lon, sites.lat
    )
    metres = pyproj.Geod(a=6371e3, f=0).inv(*ends)[2].min(axis=1)
    np.testing.assert_array_equal(cells["mean"].notna(), metres <= 9000)
    np.testing.assert_allclose(near, whole.where(near.notnull()), rtol=1e-6)


def test_forecast_takes_its_steps_from_the_grid(here, spadapt):
    rows = table(spadapt("forecast", "m.spadapt", "in.csv", *GRID))
    assert rows.time.value_counts().to_dict() == {"2024-01-23": 20, "2024-01-24": 20}
    x, y = TO_DEGREES.transform(rows.lon, rows.lat, direction="INVERSE")
    assert np.abs(rows["mean"] - truth(x, y, np.repeat([22, 23], 20))).max() < 0.4
    spadapt(
        "forecast", "m.spadapt", "in.csv", *GRID, "--at", "model.nc", "--steps", 1, "-o", "f.nc"
    )
    errors = xr.load_dataset("f.nc")["mean"] - truth(EAST, NORTH[:, None], 22)
    assert errors.shape == (1, 15, 20)
    assert np.abs(errors[..., :12]).max() < 0.4


def test_fill_and_listed_targets_are_sampled_too(here, spadapt):
    rows = table(spadapt("fill", "in.csv", *GRID))
    gap = rows[rows.observed.isna()].iloc[0]
    x, y = TO_DEGREES.transform(gap.lon, gap.lat, direction="INVERSE")
    assert gap["mean"] == pytest.approx(truth(x, y, 2), abs=0.3)
    rows[["lon", "lat"]][:1].to_csv("at.csv", index=False)
    found = table(spadapt("predict", "m.spadapt", "in.csv", *GRID, "--at", "at.csv"))
    own = rows[(rows.lon == rows.lon[0])]
    np.testing.assert_allclose(found["mean"], own["mean"], atol=0.01)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("predict m.spadapt in.csv", "give one with --baseline-grid"),  # and 't' is also the value
        ("fill in.csv --baseline-grid model.nc -o model.nc", "also an input"),
        ("fill in.csv --baseline-grid in.csv", "no grid"),
        ("fill in.csv --baseline-grid none.nc", "no such file"),
        ("fill model.nc --baseline-grid model.nc --workers 1", "in the store itself"),
        ("predict m.spadapt in.csv --baseline-grid model.nc --mask 0.001", "larger --mask"),
    ],
)
def test_refusals(here, spadapt, command, cause):
    assert cause in spadapt(*command.split(), status=1).stderr


@pytest.mark.parametrize("source", ["raster", "column"])
def test_a_survey_is_mapped_by_its_classes(tmp_path, monkeypatch, spadapt, source):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    soil = rng.choice([1, 2, 5], (10, 10)).astype("uint8")
    soil[0, 0] = 9
    area = {"height": 10, "width": 10, "transform": rasterio.Affine(1, 0, 0, 0, -1, 10)}
    with rasterio.open("soil.tif", "w", count=1, dtype="uint8", **area) as file:
        file.write(soil, 1)

    def effect(rows):
        return np.array([0, 4, -4, 0, 0, 1, 0, 0, 0, np.nan])[code(rows)]

    def code(rows):
        return soil[(10 - rows.y).astype(int), rows.x.astype(int)]

    rows = pd.DataFrame(rng.uniform(1, 9.9, (60, 2)), columns=["x", "y"])
    rows["zinc"] = effect(rows) + rng.normal(0, 0.1, 60)
    (rows if source == "raster" else rows.assign(soil=code(rows))).to_csv("in.csv", index=False)
    raster = "--raster", "soil=soil.tif"
    spadapt("fit", "in.csv", "--class", "soil", *(raster if source == "raster" else ()))
    pd.DataFrame({"x": [0.5, 3.5, 4.5, 5.5], "y": [9.5, 2.5, 2.5, 7.5]}).to_csv("at.csv")
    for targets in (("--at", "at.csv"), ("--grid", 12)):
        result = spadapt("predict", "in.spadapt", "in.csv", *targets, *raster)
        found = table(result)
        assert np.nanmax(np.abs(found["mean"] - effect(found))) < 0.5
        assert ("never saw ('9')" in result.stderr) == (targets[0] == "--at")
    assert len(table(spadapt("predict", "in.spadapt", "in.csv"))) == 60


def test_classes_in_a_site_table_outlast_the_file(tmp_path, monkeypatch, spadapt, network):
    monkeypatch.chdir(tmp_path)
    sites = network[:30][["station", "lon", "lat"]]
    sites.assign(use=np.resize(["town", "field", "wood"], 30)).to_csv("sites.csv", index=False)
    wide = network.pivot(index="date", columns="station", values="tmax (°C)")[:15]
    wide.to_csv("in.csv")
    spadapt("fit", "in.csv", "--site-table", "sites.csv", "--feature", "use")
    wide[sites.station[:2]].to_csv("few.csv")
    own, listed = (
        table(spadapt("predict", "in.spadapt", "few.csv", *more))
        for more in ((), ("--site-table", "sites.csv"))
    )
    assert own.site.nunique() == 30
    pd.testing.assert_frame_equal(own, listed)


def test_a_model_without_a_baseline_takes_no_grid(here, spadapt):
    spadapt("fit", "in.csv", "-o", "bare.spadapt")
    assert "must match" in spadapt("predict", "bare.spadapt", "in.csv", *GRID, status=1).stderr


def test_cells_in_no_order_stay_so(here, spadapt):
    cells = xr.load_dataset("model.nc").drop_vars("crs").stack(cell=["y", "x"]).reset_index("cell")
    lon, lat = TO_DEGREES.transform(cells.x, cells.y)
    cells.drop_vars(["x", "y"]).assign_coords(lon=("cell", lon), lat=("cell", lat)).to_netcdf(
        "c.nc"
    )
    asked = "--mask", 20, "--when", "2024-01-10", "-o", "cells.nc"
    spadapt("predict", "m.spadapt", "in.csv", "--baseline-grid", "c.nc", *asked)
    errors = xr.load_dataset("cells.nc")["mean"] - truth(cells.x, cells.y, 9)
    assert errors.shape == (1, 300)
    assert np.abs(errors).max() < 0.5
