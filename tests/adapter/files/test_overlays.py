"""A baseline from a grid and features from rasters, against the formula that made the grid."""

import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

from spadapt import read
from spadapt.files.units import converted

pytestmark = pytest.mark.filterwarnings("error::spadapt.SpadaptWarning")
HOURS = pd.date_range("2024-05-01", periods=12, freq="h")
LON, LAT = np.arange(9, 13, 0.25), np.arange(49, 53, 0.25)


def formula(lon, lat, hours=0):
    return 10 * hours + 300 * np.sin(np.radians(lon)) + 2 * (lat - 50)


def grid(lon=LON, lat=LAT, times=HOURS):
    data = xr.Dataset(coords={"time": times, "lat": lat, "lon": lon})
    hours = (data.time - HOURS[0].to_datetime64()) / np.timedelta64(1, "h")
    return data.assign(t=formula(data.lon, data.lat, hours))


def projected(system, east, north, with_degrees=False):
    data = xr.Dataset(coords={"time": HOURS, "y": north, "x": east})
    system = pyproj.CRS(system) if isinstance(system, str) else pyproj.CRS.from_cf(system)
    to_degrees = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(east, north))
    cells = formula(lon, lat, np.arange(12)[:, None, None])
    if with_degrees:
        data = data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    data["t"] = ("time", "y", "x"), cells, {"grid_mapping": "crs"}
    return data.assign(crs=((), 0, system.to_cf()))


def utm(**options):
    east, north = np.arange(5e5, 8e5, 2e4), np.arange(58e5, 545e4, -2e4)
    return projected("EPSG:32632", east, north, **options)


def rotated():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    return projected(pole, np.arange(-7, -2, 0.2), np.arange(-2, 3, 0.2))


@pytest.fixture
def sample(network, write, tmp_path):
    network[["lon", "lat"]] += [0.07, 0.11]

    def run(data, table=network, **options):
        data.to_netcdf(tmp_path / "grid.nc")
        return read(write(table), baseline_grid=tmp_path / "grid.nc", **options)

    return run


def expected(panel, hours=None):
    hours = np.arange(12) if hours is None else np.asarray(hours)
    return formula(*panel.coords.T, hours[:, None])


GRIDS = {
    "regular": grid,
    "descending": lambda: grid(LON[::-1], LAT[::-1], HOURS[::-1]).transpose("lon", "time", "lat"),
    "uneven": lambda: grid(lat=np.array([49, 50.2, 50.3, 51.5, 53])),
    "projected": utm,
    "kilometres": lambda: utm().pipe(
        lambda d: d.assign_coords({n: (n, d[n].data / 1e3, {"units": "km"}) for n in "xy"})
    ),
    "curvilinear": lambda: utm(with_degrees=True).drop_vars(["x", "y", "crs"]),
    "rotated": rotated,
    "a single level": lambda: grid().expand_dims(height=[2]),
}


@pytest.mark.parametrize("kind", GRIDS)
def test_a_grid_is_interpolated_at_the_sites(sample, kind):
    panel = sample(GRIDS[kind]())
    np.testing.assert_allclose(panel.baseline, expected(panel), atol=0.01)


def test_cells_in_no_order(sample):
    panel = sample(grid().stack(cell=["lat", "lon"]).reset_index("cell"))
    np.testing.assert_allclose(panel.baseline, expected(panel), atol=0.3)  # a cell spans 1.3


@pytest.mark.parametrize(
    ("axis", "shift"),
    [
        (np.arange(0.0, 360), -11),
        (np.arange(359.0, -1, -1), -11),
        (np.arange(0.0, 361), -11),
        (np.arange(-180.0, 180), 169),
        (np.r_[355.0:360, 0:5], -11),
        (np.arange(230.0, 300), -100),
    ],
)
def test_longitudes_have_no_seam(sample, network, axis, shift):
    panel = sample(grid(axis), network.assign(lon=network.lon + shift))
    np.testing.assert_allclose(panel.baseline, expected(panel), atol=0.02)


def test_planar_sites_share_the_system_of_the_grid(sample, network):
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(
        network.lon, network.lat
    )
    table = network.drop(columns=["lon", "lat"]).assign(x=x, y=y)
    for data in (utm(), utm(with_degrees=True)):
        np.testing.assert_allclose(sample(data, table).baseline, expected(sample(data)), atol=0.01)
    with pytest.raises(ValueError, match="no site lies on the grid"):
        sample(grid().rename(lon="x", lat="y"), table)
    with pytest.raises(ValueError, match="no coordinate system"):
        sample(grid().rename(lon="x", lat="y"))
    with pytest.raises(ValueError, match="sites are planar"):
        sample(grid(), table)


@pytest.mark.parametrize("kind", ["sea", "edge", "curved edge"])
def test_sites_by_the_coast_get_a_value_and_those_beyond_none(sample, kind):
    data = grid().where(grid().lon < 11.3) if kind == "sea" else grid(LON[LON < 11.3])
    if kind == "curved edge":
        lat, lon = (each.variable for each in xr.broadcast(data.lat, data.lon))
        data = data.drop_vars(["lon", "lat"]).assign_coords(XLONG=lon, XLAT=lat)
        data = data.rename_dims(lon="i", lat="j").rename(XLONG="lon", XLAT="lat")
    with pytest.warns(UserWarning, match="left out of the fit"), pytest.warns(match="'S6', 'S7'"):
        panel = sample(data)
    np.testing.assert_allclose(panel.baseline[0, 5], formula(11.25, panel.coords[5, 1]), atol=0.01)
    assert np.isnan(panel.baseline[:, 6:]).all()
    assert not np.isnan(panel.origin.readings.values).any()


def test_times_between_steps_are_interpolated_and_none_is_made_up(sample):
    times = HOURS[[1, 2, 3, 7, 8, 10]]
    with pytest.warns(UserWarning, match="interpolated|at some steps|left out"):
        panel = sample(grid(times=times))
    hours = [np.nan, 1, 2, 3, np.nan, np.nan, np.nan, 7, 8, 9, 10, np.nan]
    np.testing.assert_allclose(panel.baseline, expected(panel, hours), atol=0.01)
    with pytest.raises(ValueError, match="runs from 2023"):
        sample(grid(times=HOURS - pd.Timedelta("366D")))


def test_dates_are_matched_by_their_periods(sample, network):
    warnings.filterwarnings("ignore", "the baseline|all readings|left out|the grid has no value")
    days, first = pd.date_range("2024-05-01", periods=12), 24.0 * np.arange(12)
    daily = network.assign(time=days.repeat(8))
    hourly = grid(times=pd.date_range("2024-05-01", "2024-05-12 11:00", freq="h"))
    for data, options, hours in [
        (grid(times=days + pd.Timedelta("12h")), {}, first + 12),
        (hourly, {}, np.r_[first[:-1] + 11.5, np.nan]),  # half a day has no mean
        (hourly, {"baseline_step": "none"}, first),
        (grid(times=pd.to_datetime(["2024-04-16", "2024-05-16"])), {}, [360] * 12),
        (grid(times=days).convert_calendar("360_day", align_on="date"), {}, first),
    ]:
        panel = sample(data, daily, **options)
        np.testing.assert_allclose(panel.baseline, expected(panel, hours), atol=0.01)
    today = sample(hourly, daily[:8], baseline_step=panel.origin.options["baseline_step"])
    np.testing.assert_allclose(today.baseline, expected(today, [11.5]), atol=0.01)


def test_units_are_converted_or_doubted(sample):
    kelvins = grid() + 2730.15
    kelvins.t.attrs["units"] = "K"
    with pytest.warns(UserWarning, match="baseline averages"):
        sample(kelvins)
    kelvins["t"] = kelvins.t.copy(data=grid().t + 273.15)
    panel = sample(kelvins, units="°C")
    np.testing.assert_allclose(panel.baseline, expected(panel), atol=0.01)


@pytest.mark.parametrize(
    ("own", "wanted", "result"),
    [
        ("degC", "°F", 33.8),
        ("m", "mm", 1000),
        ("kg m-2 s-1", "mm/day", 86_400),
        ("kg m**-3", "µg/m³", 1e9),
        ("hPa", "Pa", 100),
        ("m s-1", "km/h", 3.6),
        ("kg m-2 s-1", "mm", None),
        ("ppb", "ug/m3", None),
    ],
)
def test_known_conversions(own, wanted, result):
    found = converted(np.ones(1), own, wanted)
    assert found is None if result is None else found == pytest.approx(result)


def test_directions_are_interpolated_round_the_circle(sample):
    panel = sample((grid() - 55) % 360, period=360)
    np.testing.assert_allclose((panel.baseline + 55 - expected(panel) + 180) % 360, 180, atol=0.01)


def test_a_level_or_a_lead_is_chosen_as_advised(sample):
    levels = xr.concat([grid(), grid() + 50], pd.Index([0, 5], name="depth"))
    runs = xr.concat([grid() + 50, grid()], pd.Index([-1, 0], name="lead_hours"))
    for data, advice in ((levels, "depth=0"), (runs.rename(time="issue_time"), "lead_hours=0")):
        with pytest.raises(ValueError, match=f"`baseline_where={advice}`"):
            sample(data)
        panel = sample(data, baseline_where=advice)
        np.testing.assert_allclose(panel.baseline, expected(panel), atol=0.01)


def test_a_run_over_its_leads_and_a_file_for_each_step(sample, network, write, tmp_path):
    run = grid().rename(time="step").assign_coords(step=("step", range(12), {"units": "hours"}))
    panel = sample(run.expand_dims(issue_time=HOURS[:1]))
    np.testing.assert_allclose(panel.baseline, expected(panel), atol=0.01)
    for hour in range(12):
        raster(tmp_path / f"t_20240501_{hour:02}00.tif", grid().t[hour].to_numpy().T[::-1])
    images = read(write(network), baseline_grid=tmp_path / "t_*.tif")
    np.testing.assert_allclose(images.baseline, panel.baseline, atol=1e-4)


def raster(path, cells, palette=None):
    area = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.25, 0, 8.875, 0, -0.25, 52.875)}
    with rasterio.open(path, "w", count=1, height=16, width=16, dtype=cells.dtype, **area) as file:
        file.write(cells, 1)
        if palette:
            file.write_colormap(1, palette)
    return path


def test_features_come_from_rasters_unless_the_file_has_them(network, write, tmp_path, predicted):
    column = np.tile(np.arange(16, dtype="uint8"), (16, 1))
    cover = raster(tmp_path / "cover.tif", column // 8 * 10, {0: (0, 0, 0), 10: (9, 9, 9)})
    (xr.Dataset({"z": grid().lon * 4 - 36 + 0 * grid().lat})).to_netcdf(tmp_path / "z.nc")
    for dem in (raster(tmp_path / "dem.tif", column), tmp_path / "z.nc"):
        rasters = {"height": dem, "cover": cover}
        panel = read(write(network), features="height", rasters=rasters)
        assert panel.classes == (None, ("0", "10"))
        assert panel.site_features.tolist() == [[k, k < 8, k >= 8] for k in range(4, 12)]
    table = write(network.assign(height=7))
    own = read(table, value="v", features="height", rasters=rasters)
    assert own.site_features[:, 0].tolist() == [7] * 8
    predicted(read(table, value="v", rasters=rasters)).write(tmp_path / "out.csv")
    assert set(pd.read_csv(tmp_path / "out.csv").height) == {7}


def test_a_class_in_a_grid_may_look_like_a_missing_code(network, write, tmp_path):
    data = grid().assign(use=xr.where(grid().lon + 0 * grid().lat < 11, 1, 99))
    data.to_netcdf(path := tmp_path / "a.nc")
    sampled = read(write(network), classes="use", rasters={"use": path})
    assert sampled.classes == read(path, classes="use").classes == (("1", "99"),)
