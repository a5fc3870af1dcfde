"""Folders, patterns, archives and workbooks give the panel that one merged file gives."""

import bz2
import gzip
import lzma
import shutil
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import xarray as xr

from spadapt import read

pytestmark = pytest.mark.filterwarnings("error::spadapt.SpadaptWarning")
LABELS = [f"S{k}" for k in range(8)]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "all").mkdir()
    return tmp_path / "all"


@pytest.fixture
def sites(network, write):
    return write(network[:8][["station", "lon", "lat"]], "sites.csv")


@pytest.mark.parametrize("kept_as", ["list", "folder", "pattern", "zip", "gztar", "bztar", "xztar"])
def test_a_file_for_each_period(network, folder, assert_network, kept_as):
    for k, rows in enumerate([network[:40], network[32:72], network[72:]]):  # two overlap
        (folder / f"part {k}.csv").write_text("A title\n" * k + rows.to_csv(index=False).rstrip())
    ways = {"list": sorted(folder.iterdir())[::-1], "folder": folder, "pattern": f"{folder}/p*.csv"}
    assert_network(read(ways.get(kept_as) or shutil.make_archive(folder, kept_as, folder)))


def test_files_may_differ_in_spelling_and_format(network, folder, assert_network):
    network[:24].to_csv(folder / "a.csv.gz", index=False)
    network[24:48].iloc[:, ::-1].rename(columns=str.upper).to_csv(
        folder / "b.txt", sep=";", decimal=",", index=False
    )
    network[48:72].assign(note="new").to_parquet(folder / "c.parquet")
    network[72:].to_excel(folder / "d.xlsx", index=False)
    assert_network(read(folder))


@pytest.mark.parametrize("name", ["{s}.csv", "obs_{s}_2024.csv.gz", "{s}/data.csv", "{s}h{k}.txt"])
def test_a_station_is_named_by_its_file(network, folder, sites, assert_network, predicted, name):
    halves = network.index // 48 * ("{k}" in name)
    for (station, k), rows in network.groupby(["station", halves]):
        path = folder / name.format(s=station, k=2023 + k)
        path.parent.mkdir(exist_ok=True)
        rows[["time", "v"]].to_csv(path, index=False)
    panel = read(folder, site_table=shutil.move(sites, folder))
    assert_network(panel)
    predicted(panel).write(folder.parent / "out.csv")
    assert pd.read_csv(folder.parent / "out.csv")["station"].unique().tolist() == LABELS


@pytest.mark.parametrize("name", ["{s}.csv", "{s}_{k}.csv"])
def test_a_file_with_one_place_is_a_station(network, folder, assert_network, name):
    for (station, k), rows in network.groupby(["station", network.index // 48 * ("{k}" in name)]):
        rows.drop(columns="station").to_csv(folder / name.format(s=station, k=k), index=False)
    assert_network(panel := read(folder))
    assert panel.sites.tolist() == LABELS


def test_a_file_that_the_site_table_lacks_is_named(network, folder, sites):
    for name in ("S1.csv", "S99.csv"):
        network[::8][["time", "v"]].to_csv(folder / name, index=False)
    with pytest.raises(ValueError, match=r"no station for 'S99\.csv'"):
        read(folder, site_table=sites)


def test_a_file_for_each_step(network, folder, assert_network):
    for time, rows in network.groupby("time"):
        rows.drop(columns="time").to_csv(folder / f"obs_{time:%Y%m%d_%H%M}.csv", index=False)
    with pytest.warns(UserWarning, match="times are taken from the files' names"):
        assert_network(read(folder))


def test_a_sheet_for_each_station_and_one_of_places(network, tmp_path, assert_network):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        network[:8][["station", "lon", "lat"]].to_excel(book, sheet_name="places", index=False)
        for station, rows in network.groupby("station"):
            rows[["time", "v"]].to_excel(book, sheet_name=station, index=False)
    with pytest.warns(UserWarning, match="skipped for having other columns"):
        assert_network(read(path, site_table=path))


def test_wide_files_whose_stations_change(network, folder, sites):
    wide = network.pivot(index="time", columns="station", values="v")
    wide.iloc[:6, :6].to_csv(folder / "a.csv")
    wide.iloc[6:, 2:].to_csv(folder / "b.csv")
    wide.iloc[:6, 6:] = wide.iloc[6:, :2] = np.nan
    np.testing.assert_array_equal(read(folder, site_table=sites).values, wide)


def test_notes_empty_files_and_old_results_are_passed_over(
    network, folder, sites, assert_network, predicted
):
    network[:48].to_csv(folder / "1.csv", index=False)
    network[48:].to_csv(folder / "2.csv", index=False)
    predicted(read(folder / "1.csv"), 5).write(folder / "filled.csv")
    network[:0].to_csv(folder / "0.csv", index=False)
    (folder / "README.txt").write_text("Readings of 8 stations, by the hour.\nSee the site.\n")
    (folder / "empty.csv").touch()
    (folder / "._1.csv").write_bytes(b"\0\5")
    shutil.copy(sites, folder)
    with pytest.warns(UserWarning, match="skipped .*'README.txt'.*'filled.csv', 'sites.csv'"):
        assert_network(read(folder))
    with pytest.raises(ValueError, match=r"'sites\.csv' cannot be read together"):
        read([folder / "1.csv", folder / "sites.csv"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("S1,2024-05-02,10.25,50.75,warm", r"line 51 of b\.csv: 'v' is 'warm'"),
        ("S1,2024-05-02,10.25,50.75,1,2", r"b\.csv: line 51 has more cells"),
        ("S0,2024-05-01 00:00:00,10,50,9", r"line 2 of a\.csv and .* line 51 of b\.csv"),
    ],
)
def test_a_fault_is_named_by_file_and_line(network, folder, row, message):
    network[:48].to_csv(folder / "a.csv", index=False)
    (folder / "b.csv").write_text(f"Title\n{network[48:].to_csv(index=False)}{row}\n")
    with pytest.raises(ValueError, match=message):
        read(folder)


def test_files_in_other_units_or_of_other_quantities_are_not_mixed(network, folder):
    network[:48].rename(columns={"v": "v (°C)"}).to_csv(folder / "a.csv", index=False)
    network[48:].rename(columns={"v": "V [degF]"}).to_csv(folder / "b.csv", index=False)
    with pytest.raises(ValueError, match=r"'degF'.*'°C'"):
        read(folder)
    network[48:].rename(columns={"v": "rain"}).to_csv(folder / "b.csv", index=False)
    with pytest.warns(UserWarning, match=r"only 'a\.csv' is read"):
        assert read(folder, value="v").n_steps == 6


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_grid_for_each_period(make_grid, folder, predicted, calendar):
    grid = make_grid(30)[["sst"]].clip(max=30)
    grid["time"] = xr.date_range("2001-02-20", periods=30, calendar=calendar, use_cftime=True)
    grid.to_netcdf(folder.parent / "merged.nc")
    grid.isel(time=slice(18, 30)).to_netcdf(folder / "a.nc")
    grid.isel(time=slice(1, 20)).to_netcdf(folder / "b.nc")
    grid.isel(time=0).to_netcdf(folder / "c.nc")
    merged = read(folder.parent / "merged.nc")
    for path in (folder, shutil.make_archive(folder, "zip", folder)):
        panel = read(path)
        for name in ("values", "times", "coords"):
            np.testing.assert_array_equal(getattr(panel, name), getattr(merged, name))
    predicted(panel).write(folder.parent / "out.nc")
    xr.testing.assert_equal(
        xr.load_dataset(folder.parent / "out.nc")["observed"],
        xr.load_dataset(folder.parent / "merged.nc")["sst"],
    )
    (grid.isel(time=[0]) + 1).to_netcdf(folder / "d.nc")
    with pytest.raises(ValueError, match=r"'c\.nc' and 'd\.nc' differ at 2001-02-20"):
        read(folder)


@pytest.mark.parametrize("name", ["t_{:%Y-%m-%d}.tif", "MOD.A{:%Y%j}.061.2024100123456.tif"])
def test_an_image_for_each_step(folder, predicted, name):
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 5.6e6)}
    times = pd.date_range("2023-12-30", periods=4)
    for k, time in enumerate(times):
        shape = {"count": 1, "height": 2, "width": 3, "dtype": "float32"}
        with rasterio.open(folder / name.format(time), "w", **shape, **grid) as image:
            image.write(np.full((1, 2, 3), k, "float32"))
    with pytest.warns(UserWarning, match="times are taken from the names"):
        panel = read(folder)
    np.testing.assert_array_equal(panel.times, times)
    assert panel.values[:, 0].tolist() == [0, 1, 2, 3]
    predicted(panel).write(folder.parent / "out.tif")
    with rasterio.open(folder.parent / "out.tif") as out:
        assert (out.count, out.crs, out.transform) == (4, *grid.values())


@pytest.mark.parametrize("has_label", [False, True])
def test_a_netcdf_file_for_each_station(network, folder, assert_network, has_label):
    for station, rows in network.groupby("station"):
        data = rows.set_index("time")[["v"]].to_xarray()
        data = data.assign_coords(lon=rows["lon"].max(), lat=rows["lat"].max())
        data = data.assign(station_id=station) if has_label else data
        data.to_netcdf(folder / f"{'x' * has_label}{station}.nc")
    assert_network(panel := read(folder))
    assert panel.sites.tolist() == LABELS


@pytest.mark.parametrize("packing", ["gzip", "bz2", "lzma", "zip", "gzip twice"])
def test_a_small_file_that_unpacks_hugely_is_refused_in_little_memory(write, packing):
    module = {"bz2": bz2, "lzma": lzma}.get(packing, gzip)
    packed = module.compress(bytes(2**20)) * 3000
    path = write(gzip.compress(packed) if "twice" in packing else packed)
    if packing == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.csv.gz", packed[: len(packed) // 10])
    tracemalloc.start()
    with pytest.raises(ValueError, match="unpack to at least"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**28


def test_tables_that_are_nearly_all_empty_are_refused(write, tmp_path):
    book = openpyxl.Workbook()
    for row in range(1, 500):
        book.active.cell(row, 16_000, 1)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="spans far more than it holds"):
        read(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="nearly all empty"):
        read(write("x,y,v\n1,2,3" + "," * 1000 + "\n1" * 100_000))
