"""GeoTIFF in and out, and the values of a raster at given places.

A band's description says what it holds, as in 'tmax 2024-01-31': a name, a time or both. Bands
without one are successive steps.
"""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from spadapt.files.assembly import check_panel_size
from spadapt.files.columns import LATITUDE_NAMES, LONGITUDE_NAMES, X_NAMES, Y_NAMES, plain_name
from spadapt.files.extras import optional
from spadapt.files.grids.calendars import decode_times, is_time
from spadapt.files.projections import DEGREES, reprojected
from spadapt.files.tables.dates import parse_times

_TIME = r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?|\d{4}\.\d\d\.\d\d|(?:19|20)\d{6}|(?<=step )\S+"
_DESCRIPTION = re.compile(rf"(?s)^(.*?)[ _]*({_TIME})?$")


def open_raster(path: Path, value: str | None) -> xr.Dataset:
    rioxarray = optional("rioxarray", "GeoTIFF")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an image without a place gets its pixels' numbers
        with rioxarray.open_rasterio(path, mask_and_scale=True) as opened:
            check_panel_size(opened.shape[0], opened.shape[1] * opened.shape[2])
            raster = opened.load()
    if "xc" in raster.coords:
        raise ValueError("the raster is rotated; warp it so that north is up")
    described = np.atleast_1d(raster.attrs.pop("long_name", ""))
    if len(described) != raster.sizes["band"]:
        described = np.full(raster.sizes["band"], "")
    parts = pd.Series([str(text or "") for text in described], dtype=object).str.extract(
        _DESCRIPTION
    )
    names = parts[0].str.removesuffix("step").str.strip()
    stems = names.str.replace(r"[ _.]?\d+$", "", regex=True)
    if len(stems) > 1 and stems.nunique() == 1 and names.is_unique:  # 'tmax_1', 'tmax_2', ...
        names = stems
    names = names.mask(names.str.fullmatch(r"(?i)b|x|band(?:[ _]?1)?|layer|lyr|"), value or "value")
    if raster.rio.crs is not None:
        raster.attrs["grid_mapping"] = "spatial_ref"
    variables = {}
    for name, rows in parts.groupby(names, sort=False):
        layers = raster.isel(band=rows.index).drop_vars("band")
        if rows[1].notna().all():
            layers = layers.rename(band="time").assign_coords(time=parse_times(rows[1], None))
        elif len(rows) == 1:
            layers = layers.squeeze("band")
        else:
            layers = layers.assign_coords(band=np.arange(len(rows)) + 1)
        layers.encoding.pop("grid_mapping", None)
        variables[name] = layers
    if value and len(variables) == 1:
        variables = {value: next(iter(variables.values()))}
    return xr.Dataset(variables)


def save_raster(data: xr.Dataset, names: list[str], path: Path, lonlat: bool) -> None:
    """A band for each of the named variables and each step."""
    rasterio = optional("rasterio", "GeoTIFF")
    east, north = (_axis_named(data, names[0], axis) for axis in "XY")
    data = data.sortby(north, ascending=False).sortby(east)
    (left, width), (top, height) = (_start_and_step(data[dim].to_numpy()) for dim in (east, north))
    layers = (data[name].transpose(..., north, east).to_numpy() for name in names)
    bands = np.concatenate([layer.reshape(-1, *layer.shape[-2:]) for layer in layers])
    steps = [""]
    if clock := next((dim for dim in data.indexes if dim == "time" or is_time(data[dim])), None):
        times = pd.Index(decode_times(data[clock]))
        steps = [f" {'step ' * (times.dtype.kind in 'if')}{time}" for time in times.astype(str)]
    mapping = data.variables.get(data[names[0]].attrs.get("grid_mapping"))
    system = DEGREES if lonlat else None
    if mapping is not None:
        system = optional("pyproj", "GeoTIFF").CRS.from_cf(mapping.attrs).to_wkt()
    profile = {
        "driver": "GTiff",
        "count": len(bands),
        "height": bands.shape[1],
        "width": bands.shape[2],
        "dtype": bands.dtype,
        "crs": system,
        "transform": rasterio.Affine(width, 0, left, 0, height, top),
        "nodata": np.nan,
        "compress": "deflate",
    }
    with rasterio.open(path, "w", **profile) as raster:
        raster.write(bands)
        each = len(bands) // len(names)
        raster.descriptions = [name + steps[k % len(steps)] for name in names for k in range(each)]
        raster.units = [data[name].attrs.get("units", "") for name in names for _ in range(each)]


def sample_raster(path: Path, coords: np.ndarray, lonlat: bool) -> np.ndarray:
    """The first band's value in the pixel under each place; NaN where it has none."""
    rasterio = optional("rasterio", "a raster of a feature")
    try:
        with rasterio.open(path) as raster:
            points = coords[:, :2].copy()
            if lonlat and raster.crs is not None:
                points = reprojected(points, DEGREES, raster.crs.to_wkt())
            if lonlat and (raster.crs is None or raster.crs.is_geographic):
                points[:, 0] = (points[:, 0] - raster.bounds.left) % 360 + raster.bounds.left
            placed, values = ~np.isnan(points).any(axis=1), np.full(len(points), np.nan)
            pixels = raster.sample(points[placed], indexes=1, masked=True)
            values[placed] = [np.ma.filled(pixel.astype(float), np.nan)[0] for pixel in pixels]
            return values * raster.scales[0] + raster.offsets[0]
    except rasterio.errors.RasterioError as error:
        raise ValueError(f"{path} is no readable raster ({error}); give a GeoTIFF") from error


def _axis_named(data: xr.Dataset, variable: str, axis: str) -> str:
    names = X_NAMES + LONGITUDE_NAMES if axis == "X" else Y_NAMES + LATITUDE_NAMES
    for dim in map(str, data[variable].dims):
        is_axis = plain_name(dim) in names or data[dim].attrs.get("axis") == axis
        if is_axis and dim in data.coords and data.sizes[dim] > 1:
            return dim
    raise ValueError("GeoTIFF holds a regular grid, and these sites form none; write .nc or .csv")


def _start_and_step(centres: np.ndarray) -> tuple[float, float]:
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    if not np.allclose(np.diff(centres), step, rtol=1e-2, atol=0):
        raise ValueError("GeoTIFF needs evenly spaced axes, and these are not; write .nc")
    return float(centres[0] - step / 2), float(step)
