"""Damage, other units and a choice left open never pass for data."""

import shutil
import tarfile

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import read
from spadapt.files.units import check_same_units

pytestmark = pytest.mark.filterwarnings("error::spadapt.SpadaptWarning", "ignore:Consolidated")


@pytest.fixture
def grid(make_grid):
    return make_grid(30, (7, 11))[["sst"]].isel(time=slice(8)).round(2)


@pytest.mark.parametrize("version", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [[], ["v"], ["time", "v"]])
def test_a_classic_netcdf_must_have_its_length(tmp_path, write, version, records):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=f"NETCDF3_{version}") as file:
        file.title, file.levels = "odd", [1.5, 2]
        for name, size in {"x": 3, "y": 3, "time": None if records else 5}.items():
            file.createDimension(name, size)
            if name != "time" or records != ["v"]:
                file.createVariable(name, "f8", [name])[:] = range(size or 5)
        file.createVariable("v", "i2", ["time", "y", "x"])[:] = np.ones((5, 3, 3))
    assert read(path).values.sum() == 45
    for lost in (3, 40, path.stat().st_size - 50):
        with pytest.raises(
            ValueError, match=r"cut\.nc: .*damaged .*(shorter than|inside) its header"
        ):
            read(write(path.read_bytes()[:-lost], "cut.nc"))


@pytest.mark.parametrize(
    ("version", "coding"),
    [
        (3, {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}),
        (3, {"dtype": "int16", "scale_factor": 0.01, "add_offset": 20, "_FillValue": -1}),
        (3, {"fill_value": 0.0}),
        (3, {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1, "shards": (4, 7, 11)}),
        (2, {"_FillValue": None}),
    ],
)
def test_an_absent_chunk_is_gaps(grid, tmp_path, version, coding):
    path, coding = tmp_path / "a.zarr", {"chunks": (2 if "shards" in coding else 4, 7, 11)} | coding
    grid.to_zarr(path, zarr_format=version, encoding={"sst": coding})
    whole = read(path)
    shutil.rmtree(path / "sst/c/1") if version == 3 else (path / "sst/1.0.0").unlink()
    with pytest.warns(UserWarning, match="'sst' lacks 1 of its 2 chunks"):
        panel = read(path)
    assert np.isnan(panel.values[4:]).all()
    assert np.nansum(panel.values) == pytest.approx(np.nansum(whole.values[:4]))
    assert not np.isnan(read(path, missing="NA").values[4:]).any()


@pytest.mark.parametrize("victim", ["sst/c/0/0/0", "zarr.json", "time/c/0"])
def test_a_broken_store_is_one_line_that_names_it(grid, tmp_path, victim):
    grid.to_zarr(path := tmp_path / "a.zarr")
    (path / victim).write_bytes((path / victim).read_bytes()[:20])
    with pytest.raises(ValueError, match=r"^\S+a\.zarr: .+$"):
        read(path)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_readings_in_a_group(grid, tmp_path, suffix):
    lat, lon = xr.broadcast(grid.lat, grid.lon)
    bare = grid.drop_vars(["lat", "lon"]).rename(lat="row", lon="column")
    places = {name: (("row", "column"), item.data) for name, item in [("lat", lat), ("lon", lon)]}
    groups = {"data/day": bare, "navigation": xr.Dataset(places), "sensor": xr.Dataset({"gain": 2})}

    def saved(name):
        tree, path = xr.DataTree.from_dict(groups), tmp_path / f"{name}.{suffix}"
        tree.to_netcdf(path) if suffix == "nc" else tree.to_zarr(path)
        return path

    assert np.nansum(read(saved("one")).values) == pytest.approx(grid.sst.sum())
    groups["data/night"] = bare * 0
    with pytest.raises(ValueError, match=r"'data/day', 'data/night'; .*`where=group=data/"):
        read(path := saved("two"))
    assert np.nanmax(read(path, where="group=data/night").values) == 0


def test_one_name_on_two_kinds_of_level(tmp_path):
    import eccodes

    with (path := tmp_path / "a.grib2").open("wb") as file:
        for kind, level, reading in [("isobaricInhPa", 500, 250), ("surface", 0, 290)]:
            message = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
            eccodes.codes_set_key_vals(message, {"typeOfLevel": kind, "level": level})
            eccodes.codes_set_values(
                message, np.full(eccodes.codes_get_size(message, "values"), 1.0 * reading)
            )
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    with pytest.raises(ValueError, match=r"'isobaricInhPa', 'surface'; .*`where=typeOfLevel="):
        read(path, value="t")
    assert read(path, where="typeOfLevel=surface").values.max() == 290
    assert read(path, where="isobaricInhPa=500").values.max() == 250


@pytest.mark.parametrize(
    "alike",
    [
        ["degC", "°C", "degrees_Celsius", "deg C", "℃", "C"],
        ["m/s", "m s-1", "m s**-1", "meters per second"],
        ["µg/m³", "ug m-3", "ug/m^3"],
        ["mm", "kg m-2"],
        ["hPa", "mbar"],
    ],
)
def test_units_are_compared_by_meaning(alike):
    for units in alike:
        check_same_units(units, alike[0], "this", "that")
        for other in ("K", "degF", "km/h", "mg/m3", "inches", "Pa"):
            with pytest.raises(ValueError, match=f"but that in '{other}'"):
                check_same_units(units, other, "this", "that")
    with pytest.warns(UserWarning, match="unless these are the same"):
        check_same_units(alike[0], "furlongs", "this", "that")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("axis", ["time", "lon"])
def test_an_axis_that_lacks_a_chunk_is_damage(grid, tmp_path, version, axis):
    grid.to_zarr(store := tmp_path / "a.zarr", zarr_format=version, encoding={axis: {"chunks": 4}})
    (store / axis / ("1" if version == 2 else "c/1")).unlink()
    with pytest.raises(ValueError, match=f"damaged .*axis '{axis}'"):
        read(store)


def test_a_time_that_was_never_written_is_no_step(grid, tmp_path):
    grid.to_netcdf(path := tmp_path / "a.nc", unlimited_dims=["time"])
    with netCDF4.Dataset(path, "a") as file:
        file["sst"][8] = file["sst"][7]
    with pytest.raises(ValueError, match="'time' was never written"):
        read(path)


@pytest.mark.parametrize("beyond", [0, 100])
def test_a_tar_that_is_cut_between_members_is_damage(network, write, tmp_path, beyond):
    with tarfile.open(path := tmp_path / "a.tar", "w") as archive:
        for name, rows in network.groupby("station"):
            end = archive.offset
            archive.add(write(rows), f"{name}.csv")
    with pytest.raises(ValueError, match="tar file is damaged"):
        read(write(path.read_bytes()[: end + beyond], "cut.tar"))


def test_a_small_parquet_of_huge_content_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("spadapt.files.formats._PLAUSIBLE_BYTES", 10**5)
    pd.DataFrame(0, range(10**5), ["x", "y", "v"]).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match="far more than readings would"):
        read(tmp_path / "a.parquet")
