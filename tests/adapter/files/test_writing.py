"""What is written has the shape of what was read, and reads back the same."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

from spadapt import Panel, Prediction, read

LABELS = ["007", "=1+1", "-3", "Zürich, Nord", "NA", "<b>", "50%_a", "#N/A", 'a "b"', "2024-01-01"]


def random_panel(rng, is_grid):
    steps, lonlat = rng.integers(1, 5), bool(rng.integers(2))
    if is_grid:
        axes = (
            rng.integers(-80, 60) + rng.choice([0.25, 2]) * np.arange(rng.integers(3, 6))
            for _ in "xy"
        )
        coords, sites = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2), None
    else:
        sites = np.sort(rng.permutation(LABELS)[: rng.integers(3, 10)])
        coords = rng.uniform(-80, 80, (len(sites), 2))
    values = rng.normal(size=(steps, len(coords))) * 10.0 ** rng.integers(-9, 9)
    values[1:][rng.random(values[1:].shape) < 0.3] = np.nan
    times = pd.date_range("2023-12-31", periods=steps, freq=rng.choice(["10min", "h", "D", "MS"]))
    return Panel(
        values,
        coords,
        times=times if rng.random() < 0.8 else np.arange(steps) + 5,
        sites=sites,
        lonlat=lonlat,
    )


@pytest.mark.parametrize(
    "suffix", ["csv", "csv.gz", "parquet", "xlsx", "nc", "zarr", "tif", "geojson", "gpkg"]
)
def test_writing_and_reading_gives_the_same_panel(predicted, tmp_path, suffix):
    rng, path = np.random.default_rng(0), tmp_path / f"out.{suffix}"
    for turn in range(4):
        panel = random_panel(rng, is_grid=suffix == "tif" or turn % 2)
        panel = panel.replace(lonlat=panel.lonlat or suffix == "geojson")
        predicted(panel).write(path)
        back = read(path, value="observed")
        # A workbook keeps 16 digits.
        np.testing.assert_allclose(back.values, panel.values, rtol=1e-15 * (suffix == "xlsx"))
        np.testing.assert_allclose(back.coords, panel.coords, rtol=1e-15)
        np.testing.assert_array_equal(back.times, panel.times)
        np.testing.assert_array_equal(back.sites, panel.sites)
        assert back.lonlat == panel.lonlat
    assert [each.name for each in tmp_path.iterdir()] == [path.name]


@pytest.mark.filterwarnings("ignore:added 1 step|left out of the fit")
def test_a_long_table_keeps_its_columns_and_every_reading(predicted, network, write, tmp_path):
    table = network.assign(county="001", model=0.0, flag=range(96)).drop([5, *range(16, 24)])
    table.loc[0, ["v", "model"]] = 1 / 3, np.nan
    table = table.sort_values(["station", "time"]).rename(columns={"station": "Site ID"})
    predicted(read(write(table), value="v", baseline="model")).write(tmp_path / "out.csv")
    out = pd.read_csv(
        tmp_path / "out.csv",
        dtype={"county": str},
        parse_dates=["time"],
    )
    assert list(out) == [*table, "observed", "mean", "std", "lower", "upper", "median"]
    assert (len(out), out["Site ID"][11], set(out["county"])) == (96, "S0", {"001"})
    kept = out[out["observed"].notna()][list(table)].reset_index(drop=True)
    pd.testing.assert_frame_equal(
        kept, table.reset_index(drop=True), check_dtype=False, check_exact=True
    )
    assert out[out["observed"].isna()]["v"].tolist() == [-7] * 9
    assert out["flag"].isna().sum() == 9
    assert read(tmp_path / "out.csv", value="v").values[2, 0] == -7


def test_a_zero_keeps_its_own_sign(predicted, network, write, tmp_path):
    network.loc[[0, 1], "v"] = -0.0, 0.0
    predicted(read(write(network))).write(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv", dtype=str)["v"][:2].tolist() == ["-0", "0"]


def test_a_column_named_like_a_statistic_is_left_alone(predicted, network, write, tmp_path):
    predicted(read(write(network.assign(mean=3)), value="v")).write(tmp_path / "out.parquet")
    out = pd.read_parquet(tmp_path / "out.parquet")
    assert (set(out["mean"]), set(out["v_mean"])) == ({3}, {-7})


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_wide_table_stays_wide(predicted, network, write, tmp_path, suffix):
    network["station"] = network["station"].replace("S0", "=S0")
    wide = network.drop(10).pivot(index="time", columns="station", values="v").iloc[:, ::-1]
    sites = write(network[:8].drop(columns=["time", "v"]), "sites.csv")
    predicted(read(write(wide.to_csv()), site_table=sites)).write(tmp_path / f"out.{suffix}")
    back = read(tmp_path / f"out.{suffix}", site_table=sites)
    np.testing.assert_array_equal(back.values, wide.iloc[:, ::-1].fillna(-7))
    if suffix == "csv":
        assert (tmp_path / "out.csv").read_text().startswith("time,S7,S6,S5,S4,S3,S2,S1,'=S0\n")


def test_local_and_split_times_go_out_as_they_came_in(predicted, network, write, tmp_path):
    local = pd.date_range("2024-10-26 22:00", periods=12, freq="h", tz="Europe/Berlin").repeat(8)
    table = network.drop(columns="time").assign(Datum=local.date, Tijd=local.strftime("%H:%M:%S"))
    predicted(read(write(table), timezone="Europe/Berlin")).write(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out.csv")[list(table)], pd.read_csv(write(table)), check_dtype=False
    )


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_grid_keeps_its_dimensions_calendar_attributes_and_mapping(
    predicted, tmp_path, suffix, calendar
):
    cells = np.random.default_rng(0).normal(size=(4, 2, 3, 5)).astype("f4")
    cells[:, :, 0, 0] = cells[1, :, 2, 2] = np.nan
    lat, lon = np.mgrid[53:50:-1, 10:15] + np.arange(5) / 10
    about = {"units": "K", "long_name": "air", "grid_mapping": "pole", "valid_min": np.float32(-6)}
    source = xr.Dataset(
        {
            "tas": (("time", "height", "rlat", "rlon"), cells, about),
            "pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude"}),
            "spans": (("time", "end"), np.arange(4)[:, None] + [0, 1]),
        },
        {
            "time": (
                "time",
                np.arange(4),
                {"units": "days since 2000-02-28", "calendar": calendar, "bounds": "spans"},
            ),
            "height": [2.0, 10.0],
            "lon": (("rlat", "rlon"), lon, {"units": "degrees_east"}),
            "lat": (("rlat", "rlon"), lat, {"units": "degrees_north"}),
        },
        {"institution": "a centre"},
    )
    source.to_netcdf(tmp_path / "in.nc")
    predicted(read(tmp_path / "in.nc", where="height=10")).write(tmp_path / f"out.{suffix}")
    out, source = xr.load_dataset(tmp_path / f"out.{suffix}"), xr.load_dataset(tmp_path / "in.nc")
    change = out["tas"] - source["tas"]
    assert dict(change.sizes) == {"time": 4, "height": 1, "rlat": 3, "rlon": 5}
    assert (change == 0).sum() == 4 * 14 - 1
    assert (out["tas"][1, 0, 2, 2], out["tas"].isnull().sum()) == (-7, 4)
    assert (out["tas"].long_name, out["std"].grid_mapping, out.institution) == (
        "air",
        "pole",
        "a centre",
    )
    assert {"pole", "spans"} <= set(out.variables)
    assert "valid_min" not in out["tas"].attrs
    np.testing.assert_array_equal(
        read(tmp_path / f"out.{suffix}").values,
        np.nan_to_num(read(tmp_path / "in.nc", where="height=10").values, nan=-7),
    )


def test_station_netcdf_follows_cf(predicted, network, write, tmp_path):
    predicted(read(write(network), units="K")).write(tmp_path / "out.nc", exceedances=[-7])
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert (file.Conventions[:3], file.featureType) == ("CF-", "timeSeries")
        assert (file["time"].standard_name, file["time"].axis) == ("time", "T")
        assert (file["v"].units, file["exceedance_-7"].units) == ("K", "1")
        assert file["exceedance_-7"][0, 0] == 0.5
        assert not any("_FillValue" in file[name].ncattrs() for name in ("time", "lon", "lat"))


def test_a_geotiff_keeps_its_pixels_and_system(predicted, tmp_path):
    cells = np.arange(12, dtype="float32").reshape(1, 3, 4)
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5.6e6)}
    with rasterio.open(
        tmp_path / "in.tif", "w", count=1, height=3, width=4, dtype="float32", nodata=5, **grid
    ) as raster:
        raster.write(cells)
    predicted(read(tmp_path / "in.tif")).write(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert (raster.crs, raster.transform) == tuple(grid.values())
        np.testing.assert_array_equal(raster.read(), np.where(cells == 5, -7, cells))


def test_other_times_on_a_grid_keep_its_axes_in_any_order(tmp_path):
    axes = {"time": [1, 2], "lon": [5.0, 6, 7], "lat": [1.0, 2]}
    xr.DataArray(np.zeros((2, 3, 2)), axes, name="v").to_netcdf(tmp_path / "in.nc")
    panel = read(tmp_path / "in.nc")
    later = panel.replace(values=None, times=[3, 4])
    mean = np.tile(panel.coords[:, 0], (2, 1))
    forecast = Prediction(mean, mean, panel.coords, later.times, None, True, _panels=(panel, later))
    for name in ("out.nc", "out.tif"):
        forecast.write(tmp_path / name)
        back = read(tmp_path / name, value="mean")
        assert (back.times.tolist(), back.values.tolist()) == ([3, 4], mean.tolist())
    assert xr.load_dataset(tmp_path / "out.nc")["mean"].dims == tuple(axes)


def test_what_cannot_be_written_leaves_nothing_behind(predicted, network, write, tmp_path):
    prediction = predicted(read(write(network)))
    (tmp_path / "mine.zarr").mkdir()
    for name, message in [
        ("a.tif", "regular grid"),
        ("mine.zarr", "would be lost"),
        ("a.doc", "no known"),
    ]:
        with pytest.raises(ValueError, match=message):
            prediction.write(tmp_path / name)
    assert {each.name for each in tmp_path.iterdir()} == {"data.csv", "mine.zarr"}
