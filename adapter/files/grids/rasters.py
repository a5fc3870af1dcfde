"""GeoTIFF in and out, and the values of a raster at given places.

A band's description says what it holds, as in 'tmax 2024-01-31': a name, a time or both. Bands
without one are successive steps.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spadapt.files.assembly import check_panel_size
from spadapt.files.columns import LATITUDE_NAMES, LONGITUDE_NAMES, X_NAMES, Y_NAMES, plain_name
from spadapt.files.extras import optional
from spadapt.files.grids.calendars import decode_times, is_time
from spadapt.files.messages import NO_GRID, listing
from spadapt.files.projections import DEGREES, reprojected
from spadapt.files.tables.dates import parse_times

_TILE = 1024  # pixels
_TIME = r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?|\d{4}\.\d\d\.\d\d|(?:19|20)\d{6}|(?<=step )\S+"
_DESCRIPTION = re.compile(rf"(?s)^(.*?)[ _]*({_TIME})?$")


def open_raster(path: Path, value: str | None) -> xr.Dataset:
    rioxarray = optional("rioxarray", "GeoTIFF")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an image without a place gets its pixels' numbers
        with optional("rasterio", "GeoTIFF").open(path) as file:
            check_panel_size(file.count, file.height * file.width)
            units, packing = np.array(file.units), np.array([file.scales, file.offsets])
        # rioxarray unpacks the bands only if they are packed alike.
        is_alike = not np.ptp(packing, axis=1).any()
        with rioxarray.open_rasterio(path, masked=True, mask_and_scale=is_alike) as opened:
            raster = opened.load()
    if not is_alike:
        raster.data = raster.data * packing[0, :, None, None] + packing[1, :, None, None]
    units = units if any(units) else np.full(len(units), str(raster.attrs.get("units", "")))
    for key in ("units", "scales", "offsets", "scale_factor", "add_offset"):
        raster.attrs.pop(key, None)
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
        stated = sorted({str(each) for each in units[rows.index] if each})
        if len(stated) > 1:
            raise ValueError(f"the bands of {name!r} are in {listing(stated)}; convert them to one")
        layers.attrs = layers.attrs | dict(zip(["units"], stated, strict=False))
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
        "bigtiff": "if_safer",
    }
    each = len(bands) // len(names)
    # GDAL only logs a failure of the disk, so Python does the writing.
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            raster.write(bands)
            raster.descriptions = [n + steps[k % len(steps)] for n in names for k in range(each)]
            raster.units = [data[n].attrs.get("units", "") for n in names for _ in range(each)]
        path.write_bytes(memory.getbuffer())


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
            return _pixels(raster, points) * raster.scales[0] + raster.offsets[0]
    except rasterio.errors.RasterioError as error:
        raise ValueError(f"{path} is no readable raster ({error}); give a GeoTIFF") from error


def has_palette(path: Path) -> bool:
    """Whether its numbers are codes with a colour each, as in a map of land cover."""
    with optional("rasterio", "GeoTIFF").open(path) as raster:
        return raster.colorinterp[0].name == "palette"


def _pixels(raster: Any, points: np.ndarray) -> np.ndarray:
    """A tile at a time, since the raster may not fit in memory and the points may be millions."""
    inverse, values = np.reshape(~raster.transform, (3, 3)), np.full(len(points), np.nan)
    at = np.floor(points @ inverse[:2, :2].T + inverse[:2, 2])[:, ::-1]
    inside = np.flatnonzero(((at >= 0) & (at < raster.shape)).all(axis=1))
    tiles = (at[inside] // _TILE) @ [raster.width, 1]
    for _, chosen in pd.Series(inside).groupby(tiles):
        own = at[chosen].astype(int)
        window = tuple(zip(own.min(axis=0), own.max(axis=0) + 1, strict=True))
        tile = raster.read(1, window=window, masked=True)
        values[chosen] = np.ma.filled(tile[*(own - own.min(axis=0)).T].astype(float), np.nan)
    return values


def _axis_named(data: xr.Dataset, variable: str, axis: str) -> str:
    names = X_NAMES + LONGITUDE_NAMES if axis == "X" else Y_NAMES + LATITUDE_NAMES
    for dim in map(str, data[variable].dims):
        is_axis = plain_name(dim) in names or data[dim].attrs.get("axis") == axis
        if is_axis and dim in data.coords and data.sizes[dim] > 1:
            return dim
    raise ValueError(NO_GRID)


def _start_and_step(centres: np.ndarray) -> tuple[float, float]:
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    if not np.allclose(np.diff(centres), step, rtol=1e-2, atol=0):
        raise ValueError("GeoTIFF needs evenly spaced axes, and these are not; write .nc")
    return float(centres[0] - step / 2), float(step)
