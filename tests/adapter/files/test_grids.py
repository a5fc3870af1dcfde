"""NetCDF by the CF conventions, and as models write it."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from spadapt import Panel, read


@pytest.fixture
def grid():
    """Three days on 4 by 5 cells; a value is 100 times its day plus its longitude."""
    axes = {"time": pd.date_range("2024", periods=3), "lat": np.arange(4.0), "lon": np.arange(5.0)}
    cells = 100 * np.arange(3)[:, None, None] + np.zeros((4, 1)) + np.arange(5)
    return xr.DataArray(cells, axes, name="v").to_dataset()


@pytest.fixture
def saved(tmp_path):
    def save(data):
        data.to_netcdf(tmp_path / "data.nc")
        return tmp_path / "data.nc"

    return save


def assert_grid(panel):
    assert panel.lonlat
    np.testing.assert_array_equal(panel.times, pd.date_range("2024", periods=3))
    np.testing.assert_allclose(panel.values, 100 * np.arange(3)[:, None] + panel.coords[:, 0])
    assert panel.n_sites == 20


@pytest.mark.filterwarnings("ignore:.*valid range")
@pytest.mark.parametrize(
    ("kind", "attrs"),
    [
        ("i2", {"scale_factor": 0.1, "add_offset": 5.0, "valid_range": np.int16([-50, 2000])}),
        ("i2", {"scale_factor": 0.1, "valid_max": np.int16(2010)}),
        ("f4", {"valid_min": np.float32(1.5)}),
        ("f4", {"missing_value": np.float32(101)}),
        ("i4", {}),
    ],
)
def test_cells_are_masked_as_netcdf4_masks_them(grid, saved, kind, attrs):
    path = saved(grid)
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable("w", kind, ("time", "lat", "lon"))
        variable.setncatts(attrs)
        variable[:, 1:] = grid["v"].values[:, 1:] + np.zeros((3, 1, 1))
        variable[0, 0] = 3  # the rest of that row keeps the default fill value
        expected = variable[:].astype(float).filled(np.nan)
    assert np.isnan(expected).sum() >= 10
    np.testing.assert_allclose(read(path, value="w").to_xarray()["value"], expected, rtol=1e-6)


def test_a_valid_range_in_unpacked_units(grid, saved):
    grid["v"].encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -1}
    grid["v"].attrs["valid_range"] = np.float32([0, 203.5])
    with pytest.warns(UserWarning, match="4 cells of 'v' lie outside its valid range"):
        assert np.nanmax(read(saved(grid)).values) == 203


@pytest.mark.parametrize(
    "units", ["degree_{0}", "degrees{1}", "degree_{1}", "Degrees {0}", "deg {1}"]
)
def test_spellings_of_degrees(grid, saved, units):
    grid = grid.rename(lon="a", lat="b")
    grid["a"].attrs["units"] = units.format("east", "E")
    grid["b"].attrs["units"] = units.format("north", "N")
    assert_grid(read(saved(grid)))


def test_wrf_output(grid, saved):
    lon, lat, _ = (x.transpose(*grid.dims).values for x in xr.broadcast(grid.lon, grid.lat, grid.v))
    mass, staggered = ("Time", "south_north", "west_east"), ("Time", "south_north", "stag")
    variables = {
        "XLONG_U": (staggered, lon[..., :3] + 0.5, {"units": "degree_east"}),
        "XLONG": (mass, lon, {"units": "degree_east"}),
        "XLAT": (mass, lat, {"units": "degree_north"}),
        "HGT": (mass, 10 * lat),
        "T": (("Time", "bottom_top", *mass[1:]), np.stack([grid.v + 1, grid.v], axis=1)),
        "T2": (mass, grid.v.values),
        "Times": ("Time", np.array([f"2024-01-0{k}_00:00:00" for k in (1, 2, 3)], "S19")),
    }
    path = saved(xr.Dataset(variables))
    panel = read(path, value="T2", features="HGT")
    assert_grid(panel)
    np.testing.assert_array_equal(panel.site_features[:, 0], 10 * panel.coords[:, 1])
    assert_grid(read(path, value="T", where="bottom_top=1"))


def test_a_level_must_be_chosen(grid, saved):
    block = xr.concat([grid - 1, grid], pd.Index(np.float32([0.1, 5.3]), name="depth"))
    with pytest.raises(ValueError, match=r"2 entries \(0.1, 5.3\).*`where=depth=0.1`"):
        read(saved(block))
    assert_grid(read(saved(block), where={"depth": 5.3}))
    with pytest.raises(ValueError, match="varies along 'depth'"):
        read(saved(block.isel(time=0, drop=True)))


def test_a_forecast_is_dated_by_its_valid_time(grid, saved):
    run = grid.rename(time="step").assign_coords(step=[0, 24, 48], time=pd.Timestamp("2024"))
    assert_grid(read(saved(run.assign_coords(valid_time=("step", grid.time.values)))))


@pytest.mark.parametrize(
    ("units", "calendar", "counts", "last"),
    [
        ("days since 2001-02-28", "360_day", [0, 1, 2], "2001-02-30"),
        ("days since 2001-02-27", "all_leap", [0, 1, 2], "2001-02-29"),
        ("days since 1900-02-27", "julian", [0, 1, 2], "1900-02-29"),
        ("days since 0850-01-01", "noleap", [0, 31, 59], "0850-03-01"),
        ("months since 1960-01-01", "360", [0.5, 1.5, 12.5], "1961-01-16"),
        ("months since 1960-01-15", "standard", [0, 1, 14], "1961-03-15"),
        ("day as %Y%m%d.%f", "standard", [20240131, 20240201, 20240201.5], "2024-02-01T12"),
        ("years since 2000-1-1", "standard", [0, 1, 2], "2002-01-01"),
        ("days since 2000-01-01", "standard", np.float32([0, 1, 2]) / 24, "2000-01-01T02:00:00"),
    ],
)
def test_calendars(grid, saved, units, calendar, counts, last):
    grid["time"] = ("time", counts, {"units": units, "calendar": calendar})
    assert str(read(saved(grid)).times[-1]).startswith(last)


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "padded"])
def test_stations_with_times_of_their_own(network, saved, layout):
    rows = network.drop([3, 90]).sort_values("station", kind="stable")
    site = rows["station"].str[1].astype(int).to_numpy()
    hours = (rows["time"].dt.hour.to_numpy(float), {"units": "hours since 2024-05-01"})
    data = xr.Dataset({name: ("station", network[name][:8].to_numpy()) for name in ("lon", "lat")})
    data["code"] = ("station", network["station"][:8].to_numpy("S4"), {"cf_role": "timeseries_id"})
    if layout == "padded":
        cells = np.full((2, 8, 12), np.nan)
        cells[:, site, rows.groupby("station").cumcount()] = hours[0], rows["v"]
        data = data.assign(
            when=(("station", "obs"), cells[0], hours[1]), v=(("station", "obs"), cells[1])
        )
    else:
        data = data.assign(when=("obs", *hours), v=("obs", rows["v"].to_numpy()))
    if layout == "contiguous":
        data["count"] = ("station", np.bincount(site), {"sample_dimension": "obs"})
    elif layout == "indexed":
        data["index"] = ("obs", site, {"instance_dimension": "station"})
        data = data.isel(obs=np.random.default_rng(0).permutation(94))
    expected = network.drop([3, 90]).pivot(index="time", columns="station", values="v")
    for panel in (read(saved(data)), Panel.from_xarray(xr.decode_cf(data))):
        np.testing.assert_array_equal(panel.values, expected)
        np.testing.assert_array_equal(panel.times, expected.index)
        assert panel.sites.tolist() == expected.columns.tolist()


def test_a_rotated_grid_without_longitudes_is_planar_unless_told(grid, saved):
    rotated = grid.rename(lon="rlon", lat="rlat")
    rotated["rlon"].attrs = {"standard_name": "grid_longitude", "units": "degrees"}
    rotated["rlat"].attrs = {"standard_name": "grid_latitude", "units": "degrees"}
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    rotated["pole"] = ((), 0, {"grid_mapping_name": "rotated_latitude_longitude"} | pole)
    rotated["v"].attrs["grid_mapping"] = "pole"
    assert not read(saved(rotated)).lonlat
    # The rotated origin lies 90° from the pole.
    assert np.isclose(read(saved(rotated), lonlat=True).coords, [10, 50]).all(axis=1).any()


def test_holes_in_a_single_image_are_gaps(grid, saved):
    holed = grid.where((grid.lon > 0) | (grid.lat > 0))
    assert (read(saved(holed)).n_sites, read(saved(holed.isel(time=[0]))).n_sites) == (19, 20)
