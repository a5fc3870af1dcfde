"""A write that fails, is stopped or is aimed at the wrong place destroys nothing."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import openpyxl
import pandas as pd
import pyogrio.raw
import pytest
import rasterio
import xarray as xr

from spadapt import read
from spadapt.atomic import atomic_path
from spadapt.files.destination import check_destination, replacing

FORMATS = ["csv", "csv.gz", "parquet", "xlsx", "nc", "zarr", "tif", "geojson", "gpkg"]
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated")


def content(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def largest(path):
    return max(filter(os.path.isfile, [path, *path.rglob("*")]), key=os.path.getsize)


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def prediction(make_grid, predicted, tmp_path):
    make_grid(30, (7, 10)).sst[:3].to_netcdf(tmp_path / "in.nc")
    panel = read(tmp_path / "in.nc")
    return predicted(panel, np.random.default_rng(0).random(panel.values.shape))


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_full_disk_keeps_the_old_file(prediction, tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    prediction.write(path)
    before, size = content(tmp_path), largest(path).stat().st_size
    for share in (0, 0.1, 0.5, 0.97):
        with pytest.raises(OSError, match="old one is kept"), room_for(int(share * size)):
            prediction.write(path)
        assert content(tmp_path) == before


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_short_write_that_no_library_reports_is_found(prediction, tmp_path, suffix):
    path, whole = tmp_path / f"out.{suffix}", tmp_path / f"whole.{suffix}"
    for share in (0, 0.31, 0.93):
        prediction.write(whole)
        victim = largest(whole / "mean" / "c" if suffix == "zarr" else whole)
        os.truncate(victim, int(share * victim.stat().st_size))
        with pytest.raises(OSError, match="incomplete"), replacing(path) as scratch:
            whole.rename(scratch)
        assert not path.exists()


@pytest.mark.parametrize("is_folder", [False, True])
def test_sigterm_cleans_up_and_still_ends_the_process(tmp_path, is_folder):
    (tmp_path / "out").write_text("old")
    code = f"""
import signal
from spadapt.atomic import atomic_path
with atomic_path({str(tmp_path / "out")!r}) as scratch:
    scratch.mkdir() if {is_folder} else scratch.write_text("new")
    signal.raise_signal(signal.SIGTERM)
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (ended.returncode, ended.stderr) == (-signal.SIGTERM, b"")
    assert content(tmp_path) == {tmp_path / "out": b"old"}


def test_a_link_and_the_permissions_survive(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    with atomic_path(tmp_path / "link") as scratch:
        scratch.write_text("new")
    real = tmp_path / "real"
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_is_not_written_over_inputs_or_other_groups(prediction, tmp_path, version):
    store, data = tmp_path / "all.zarr", xr.load_dataset(tmp_path / "in.nc")
    for group in ("raw", "other"):
        data.to_zarr(store, group=group, zarr_format=version)
    (tmp_path / "alias.zarr").symlink_to(store)
    before = content(tmp_path)
    for name, fault in [
        ("all.zarr", "contains the input"),
        ("alias.zarr", "contains the input"),
        ("all.zarr/raw/sst/a.csv", "inside the input"),
    ]:
        with pytest.raises(ValueError, match=fault):
            check_destination(tmp_path / name, inputs=[store / "raw"])
    with pytest.raises(ValueError, match=r"other groups or files \('other', 'raw'"):
        prediction.write(store)
    assert content(tmp_path) == before


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_arrays_are_compressed_and_readings_stay_exact(make_grid, predicted, tmp_path, suffix):
    data = make_grid(40, (30, 40))
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    data.sst.clip(max=30).to_netcdf(tmp_path / "in.nc", encoding={"sst": packing})
    panel, path = read(tmp_path / "in.nc"), tmp_path / f"out.{suffix}"
    predicted(panel, np.random.default_rng(0).normal(15, 1, panel.values.shape)).write(path)
    size = sum(each.stat().st_size for each in [path, *path.rglob("*")] if each.is_file())
    assert size < 7 * data.sst.nbytes / 3
    np.testing.assert_array_equal(read(path, value="observed").values, panel.values)


def test_awkward_names_and_text_are_written_as_text(network, write, predicted, tmp_path):
    notes = np.resize(["\t=1+1", "bell\a", " @x", "-5"], 96)
    table = network.assign(fid=1, geom="a", MM=1, mm=2, note=notes)
    prediction = predicted(read(write(table), value="v"))
    for suffix in ("csv", "xlsx", "gpkg"):
        prediction.write(tmp_path / f"out.{suffix}")
    out = pd.read_csv(tmp_path / "out.csv")
    assert out["note"][:4].tolist() == ["'\t=1+1", "bell\a", "' @x", "-5"]
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["J2"]
    assert (cell.value, cell.data_type) == ("\t=1+1", "s")
    about, _, _, fields = pyogrio.raw.read(tmp_path / "out.gpkg")
    fields = dict(zip(about["fields"], fields, strict=True))
    assert (set(fields["fid"]), set(fields["geom"]), set(fields["mm_"])) == ({1}, {"a"}, {2})


def test_each_band_has_its_own_units_and_scale(predicted, tmp_path):
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 5, 0, -1, 50), "count": 3}
    with rasterio.open(tmp_path / "in.tif", "w", height=2, width=3, dtype="int16", **grid) as tif:
        tif.write(np.full((3, 2, 3), 10, "int16"))
        tif.descriptions = ["t 2024-01-01", "t 2024-01-02", "rain 2024-01-01"]
        tif.units, tif.scales, tif.offsets = ["K", "K", "mm"], [0.5, 2, 1], [270, 250, 0]
    panel = read(tmp_path / "in.tif", value="t")
    assert (panel.origin.units, panel.values[:, 0].tolist()) == ("K", [275, 270])
    predicted(panel).write(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as tif:
        assert (tif.units, tif.read()[:, 0, 0].tolist()) == (("K", "K"), [275, 270])
