"""GeoTIFF, GRIB and files of points, made by their own libraries."""

import json
import struct
import sys
import zipfile

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from pyogrio import raw

from spadapt import Prediction, read
from spadapt.files.grids.rasters import sample_raster

TO_UTM = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform


@pytest.fixture
def image(tmp_path):
    """Two bands of 1 km pixels in UTM; a value is 100 times its band plus its column."""
    cells = 100 * np.arange(2)[:, None, None] + np.zeros((3, 1)) + np.arange(4)
    cells[1, 0, 0] = -1
    grid = {"crs": "EPSG:32632", "transform": rasterio.Affine(1e3, 0, 5e5, 0, -1e3, 5.6e6)}
    shape = {"count": 2, "height": 3, "width": 4, "dtype": "int16", "nodata": -1}
    with rasterio.open(tmp_path / "image.tif", "w", **grid, **shape) as raster:
        raster.write(2 * cells.astype("int16") + (cells < 0))
        raster.scales = [0.5, 0.5]
    return tmp_path / "image.tif"


def test_a_projected_geotiff_is_read_in_degrees(image):
    panel = read(image)
    east, _ = TO_UTM(*panel.coords.T)
    np.testing.assert_allclose(panel.values[0], (east - 500_500) / 1000, atol=1e-6)
    assert (panel.lonlat, panel.values.shape, np.isnan(panel.values).sum()) == (True, (2, 12), 1)
    assert read(image, lonlat=False).coords[0].tolist() == [500_500, 5_597_500]


@pytest.mark.parametrize(
    ("descriptions", "last"),
    [
        (("sst_20240101", "sst_20240102"), "2024-01-02"),
        (("X2024.01.01", "X2024.02.01"), "2024-02-01"),
        (("sst_1", "sst_2"), "None"),
    ],
)
def test_band_descriptions_give_the_times(image, descriptions, last):
    with rasterio.open(image, "r+") as raster:
        raster.descriptions = descriptions
    panel = read(image)
    assert panel.n_steps == 2
    assert str(None if panel.times is None else panel.times[-1]).startswith(last)


def test_a_raster_gives_its_values_at_places(image):
    panel = read(image)
    np.testing.assert_array_equal(
        sample_raster(image, np.r_[panel.coords, [[20, 20]]], True), [*panel.values[0], np.nan]
    )


def test_grib(tmp_path):
    import eccodes

    with (tmp_path / "run.grib2").open("wb") as file:
        for name, level, hours in [("2t", 2, 0), ("2t", 2, 6), ("10u", 10, 0)]:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {"shortName": name, "level": level, "dataDate": 20240501, "dataTime": 0}
            eccodes.codes_set_key_vals(message, keys | {"step": hours})
            longitudes = eccodes.codes_get_array(message, "longitudes")
            eccodes.codes_set_values(message, 270 + hours + longitudes)
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    with pytest.raises(ValueError, match="could hold the readings"):
        read(tmp_path / "run.grib2")
    panel = read(tmp_path / "run.grib2", value="t2m")
    np.testing.assert_array_equal(
        panel.times, pd.to_datetime(["2024-05-01 00:00", "2024-05-01 06:00"])
    )
    np.testing.assert_allclose(panel.values, [[270], [276]] + panel.coords[:, 0], atol=0.01)
    assert (panel.origin.units, [path.name for path in tmp_path.iterdir()]) == ("K", ["run.grib2"])
    labels = panel.coords, panel.times, None, True
    Prediction(panel.values, panel.values, *labels, _panels=(panel, None)).write(
        tmp_path / "out.nc"
    )
    np.testing.assert_array_equal(read(tmp_path / "out.nc").times, panel.times)


@pytest.mark.parametrize("name", ["points.gpkg", "points.shp", "points.geojson", "points.zip"])
def test_projected_points(network, tmp_path, assert_network, name):
    places = zip(*TO_UTM(network["lon"], network["lat"]), strict=True)
    shapes = np.array([struct.pack("<BIdd", 1, 1, *place) for place in places], dtype=object)
    fields = [network[column].astype(str).to_numpy(object) for column in ("station", "time")]
    path = tmp_path / name.replace("zip", "shp")
    names = ["station", "time", "v"]
    raw.write(
        str(path),
        shapes,
        [*fields, network["v"].to_numpy()],
        names,
        geometry_type="Point",
        crs="EPSG:32632",
    )
    if name.endswith("zip"):
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    assert_network(read(tmp_path / name))
    assert read(tmp_path / name, lonlat=False).coords.min() > 5e5
    # Filled points keep their names and their system.
    panel = read(tmp_path / name)
    labels = panel.coords, panel.times, panel.sites, panel.lonlat
    Prediction(panel.values, panel.values + 1, *labels, _panels=(panel, None)).write(
        tmp_path / "out.gpkg"
    )
    about = raw.read(tmp_path / "out.gpkg")[0]
    assert (about["crs"], about["fields"][:3].tolist()) == ("EPSG:32632", names)
    assert_network(read(tmp_path / "out.gpkg"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"results": []}, "JSON but not GeoJSON"),
        ({"type": "Feature", "geometry": {"type": "Polygon"}}, "feature 1 is not a point"),
    ],
)
def test_other_json_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        read(write(json.dumps(content)))


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"II*\0", "rioxarray", "geo"),
        (b"SQLite format 3\0", "pyogrio.raw", "geo"),
        (b"GRIB\0\0\0\2", "cfgrib", "grib"),
    ],
)
def test_a_format_names_its_extra(write, monkeypatch, start, module, extra):
    with pytest.raises(ValueError, match=r"damaged|no layer"):
        read(write(start + bytes(20)))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf"pip install '\.\[{extra}\]'"):
        read(write(start))


def test_writing_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ValueError, match=r"\.\[zarr\]"):
        Prediction(np.ones((1, 2)), np.ones((1, 2)), np.eye(2)).write(tmp_path / "out.zarr")
