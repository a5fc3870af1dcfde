"""Every container and layout gives the same panel."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from spadapt import read
from spadapt.files import formats
from spadapt.files.readings import read_numbers


def save(frame, path):
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".xlsx":
        frame.to_excel(path, index=False)
    else:
        frame.to_csv(path, index=False)
    return path


@pytest.fixture
def stations(table):
    return table[["station", "lon", "lat"]].drop_duplicates()[::-1]


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".parquet", ".xlsx"])
@pytest.mark.parametrize("layout", ["long", "long without places", "wide"])
def test_tables(table, stations, tmp_path, assert_clean, suffix, layout):
    table["date"] = pd.to_datetime(table["date"])
    site_table = None if layout == "long" else save(stations, tmp_path / f"sites{suffix}")
    if layout == "wide":
        table = table.pivot(index="date", columns="station", values="tmax").reset_index()
    elif site_table:
        table = table.drop(columns=["lon", "lat"])
    assert_clean(save(table, tmp_path / f"data{suffix}"), site_table=site_table)


def test_wide_table_with_an_unnamed_index(table, stations, write, assert_clean):
    wide = table.pivot(index="date", columns="station", values="tmax").rename_axis(None)
    assert_clean(write(wide.to_csv()), site_table=write(stations.to_csv(), "sites.csv"))


def test_wide_table_in_capitals_with_remarks(table, stations, write, assert_clean):
    wide = table.pivot(index="date", columns="station", values="tmax").assign(note="checked")
    with pytest.warns(UserWarning, match="skipped 'NOTE'"):
        assert_clean(write(wide.to_csv().upper()), site_table=write(stations.to_csv(), "sites.csv"))


def test_station_absent_from_the_site_table(table, stations, write):
    wide = table.pivot(index="date", columns="station", values="tmax")
    with pytest.raises(ValueError, match="site table does not list 'Zürich'"):
        read(write(wide.to_csv()), site_table=write(stations[1:].to_csv(), "sites.csv"))


def test_features_come_from_the_site_table(table, stations, write):
    sites = write(stations.assign(Elevation=[408, 1700, 253]).to_csv(), "sites.csv")
    path = write(table.drop(columns=["lon", "lat"]).to_csv(index=False))
    panel = read(path, features=["elevation"], site_table=sites)
    assert panel.site_features.ravel().tolist() == [253, 1700, 408]


def test_content_decides_the_format(table, text, tmp_path, write, assert_clean):
    assert_clean(write(gzip.compress(text.encode()), "packed.csv"))
    assert_clean(write(save(table, tmp_path / "a.xlsx").read_bytes(), "book.csv"))


def test_workbook_with_a_cover_sheet_a_title_and_padded_numbers(table, tmp_path, assert_clean):
    book = openpyxl.Workbook()
    book.active.append(["About this file", "see the next sheet"])
    sheet = book.create_sheet()
    for row in (["Daily maxima"], [], list(table.columns), *table.to_numpy().tolist()):
        sheet.append(row)
    for cell in sheet["A"]:
        if cell.value == "007":
            cell.value, cell.number_format = 7, "000"
    book.save(tmp_path / "book.xlsx")
    assert_clean(tmp_path / "book.xlsx")


@pytest.mark.parametrize("layout", ["series", "points"])
def test_netcdf_stations(table, tmp_path, assert_clean, layout):
    table["date"] = pd.to_datetime(table["date"])
    if layout == "points":
        data = xr.Dataset({name: ("obs", table[name].to_numpy()) for name in table})
    else:
        data = table.set_index(["station", "date"]).to_xarray().isel(station=[2, 0, 1])
        data = data.assign(lon=data.lon.max("date"), lat=data.lat.max("date"))
    data.to_netcdf(tmp_path / "stations.nc")
    assert_clean(tmp_path / "stations.nc")


def test_packed_netcdf_grid_equals_its_long_table(tmp_path, write):
    field = np.random.default_rng(0).normal(size=(3, 1, 4, 5)).round(2)
    field[:, :, 0, 0] = field[1, :, 2, 2] = np.nan
    axes = {
        "time": pd.date_range("2000", periods=3),
        "depth": [0],
        "lat": [6.0, 4, 2, 0],
        "lon": np.arange(176.0, 186, 2),
    }
    grid = xr.DataArray(field, axes, name="sst", attrs={"units": "degC"})
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    grid.to_netcdf(tmp_path / "grid.nc", encoding={"sst": packing})
    ours = read(tmp_path / "grid.nc")
    long = read(write(grid.squeeze(drop=True).to_series().dropna().to_csv()))
    assert (ours.origin.units, ours.n_sites) == ("degC", 19)
    np.testing.assert_array_equal(ours.coords, long.coords)
    np.testing.assert_allclose(ours.values, long.values)


@pytest.mark.parametrize(
    ("units", "calendar", "second"),
    [
        ("days since 2000-02-28", "noleap", "2000-03-01"),
        ("months since 1960-01-01", "standard", "1960-02-01"),
    ],
)
def test_netcdf_calendars(tmp_path, units, calendar, second):
    time = ("time", [0, 1], {"units": units, "calendar": calendar})
    cells = (("time", "y", "x"), np.ones((2, 2, 2)))
    xr.Dataset({"v": cells}, {"time": time, "x": [0, 1], "y": [0, 1]}).to_netcdf(tmp_path / "a.nc")
    assert str(read(tmp_path / "a.nc").times[1]).startswith(second)


@pytest.mark.parametrize("suffix", [".csv.gz", ".parquet", ".xlsx", ".nc"])
def test_truncated_files_are_refused(table, tmp_path, write, suffix):
    path = tmp_path / f"whole{suffix}"
    table.to_xarray().to_netcdf(path) if suffix == ".nc" else save(table, path)
    with pytest.raises(ValueError, match=r"cut\..*(damaged|no readable)"):
        read(write(path.read_bytes()[:100], f"cut{suffix}"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "found no table"),
        (b"station,date,lon,lat,tmax\n", "no rows under the header"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text table"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .xlsx"),
    ],
)
def test_other_files_are_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        read(write(content))


def test_size_limit_counts_unpacked_bytes(text, write, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 5000)
    with pytest.raises(ValueError, match="limit is 5,000"):
        read(write(gzip.compress((text + "\n" * 10_000).encode())))


def test_read_numbers_keeps_the_order_of_rows(write):
    frame = read_numbers(write("X; y ;t;note;\n0,5;2;92;ok;\n0,25;1;91;;\n"), ["x", "y", "t"])
    assert frame.to_dict("list") == {"x": [0.5, 0.25], "y": [2, 1], "t": [92, 91]}


@pytest.mark.parametrize(
    ("name", "value", "shape"),
    [
        ("stations/noaa_tmax.csv.gz", "tmax", (1461, 137)),
        ("stations/australia_tmax.csv.gz", "tmax", (366, 639)),
    ],
)
def test_real_stations_agree_with_pandas(real_data, name, value, shape):
    wide = pd.read_csv(real_data / name, dtype={"station": str}).pivot(
        index="date", columns="station", values=value
    )
    assert wide.shape == shape
    panel = read(real_data / name, value=value)
    np.testing.assert_array_equal(panel.values, wide)
