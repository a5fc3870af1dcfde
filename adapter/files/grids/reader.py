"""From a NetCDF, Zarr, GRIB or GeoTIFF file to a panel."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.assembly import check_panel_size
from spadapt.files.columns import Columns
from spadapt.files.extras import optional
from spadapt.files.grids import flattening
from spadapt.files.grids.calendars import calendar_of, decode_times, is_time
from spadapt.files.grids.layout import is_grid_mapping
from spadapt.files.grids.masking import valid_values
from spadapt.files.grids.rasters import open_raster
from spadapt.files.grids.variables import detect_variables, says_degrees
from spadapt.files.numbers import blank_sentinels
from spadapt.files.options import Spelling, Tidying
from spadapt.files.projections import DEGREES, reprojected
from spadapt.files.tables.long import tidy_panel
from spadapt.files.tables.quantities import matching

# Times stay as they are stored, so that results can be written on the very same axis.
_RAW_TIMES: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


def read_grid(
    path: Path, kind: str, given: Columns, spelling: Spelling, tidying: Tidying, targets: bool
) -> Panel:
    with as_damage(kind), open_grid(path, kind, given) as opened:
        data, columns = with_roles(opened, given, tidying, targets)
        data = loaded(data, columns, spelling)
    data, columns = with_places(data, columns, given, kind)
    return as_panel(data, columns, tidying)


@contextmanager
def as_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, EOFError) as error:
        raise ValueError(f"the {kind} file is damaged ({error}); fetch it again") from error


def with_roles(
    opened: xr.Dataset, given: Columns, tidying: Tidying, targets: bool = False
) -> tuple[xr.Dataset, Columns]:
    """The variables in use and those that describe them, still unread."""
    data = _chosen(flattening.without_raggedness(opened), tidying.where)
    columns = detect_variables(data, given, targets=targets)
    for name in columns.numeric:
        if data[name].dtype.kind not in "biuf":
            raise ValueError(f"{name!r} does not hold numbers; name another variable")
    return flattening.in_use(data, columns), columns


def with_places(
    data: xr.Dataset, columns: Columns, given: Columns, kind: str
) -> tuple[xr.Dataset, Columns]:
    data = flattening.without_repeated_places(data, columns)
    if given.lonlat or (given.lonlat is None and kind == "GeoTIFF"):
        return _in_degrees(data, columns)
    return data, columns


def as_panel(data: xr.Dataset, columns: Columns, tidying: Tidying) -> Panel:
    if is_resampled(data, columns, tidying) or flattening.has_own_times(data, columns):
        rows = flattening.as_rows(data, columns)
        panel = tidy_panel(rows, columns, tidying, rows, zoned=True)[0]
        panel.origin = replace(panel.origin, calendar=calendar_of(data[columns.time]))
    else:
        panel = flattening.flatten(data, columns, keep_holes=True)
    units = None if columns.value is None else data[columns.value].attrs.get("units")
    readings = panel.origin.readings
    if panel.sites is not None:
        panel, readings = (p.replace(sites=p.sites.astype(str)) for p in (panel, readings))
    panel.origin = replace(panel.origin, readings=readings, units=units and str(units))
    return panel


def is_resampled(data: xr.Dataset, columns: Columns, tidying: Tidying) -> bool:
    if columns.time is None:
        return False
    repeats = len(np.unique(data[columns.time])) < data[columns.time].size
    return tidying.step not in ("auto", "none") or (repeats and tidying.repeats is not None)


def open_grid(path: Path, kind: str, given: Columns) -> xr.Dataset:
    if kind == "GeoTIFF":
        return open_raster(path, given.value)
    if kind == "GRIB":
        return _open_grib(path, given.value)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(consolidated|multiple fill values)")
        if kind == "Zarr":
            optional("zarr", "Zarr")
        return xr.open_dataset(path, engine="zarr" if kind == "Zarr" else "netcdf4", **_RAW_TIMES)


def _open_grib(path: Path, value: str | None) -> xr.Dataset:
    """Of a file's fields on several kinds of level, those that share the value's."""
    cfgrib = optional("cfgrib", "GRIB")
    from eccodes import CodesInternalError

    try:
        # With no index path, nothing is written beside the user's file.
        choices = {"indexpath": "", "errors": "raise"}
        groups = cfgrib.open_datasets(str(path), backend_kwargs=choices, **_RAW_TIMES)
    except CodesInternalError as error:
        raise OSError(error) from error
    names = [str(name) for group in groups for name in group.data_vars]
    name = naming.find_column(names, value) if value else naming.only_candidate(names)
    return next(group for group in groups if name in group)


def _chosen(data: xr.Dataset, where: Mapping[str, Sequence[str]]) -> xr.Dataset:
    """A level keeps its dimension, so that results line up with the file."""
    for wanted, entries in where.items():
        name = naming.find_column([*map(str, {**data.variables, **data.sizes})], wanted)
        item = data[name]
        if item.ndim > 1:
            raise ValueError(f"the `where` option needs an axis, but {name!r} has {item.ndim}")
        found = decode_times(item) if is_time(item) else item.to_numpy().ravel()
        data = data.isel(dict.fromkeys(item.dims, np.flatnonzero(matching(found, entries, name))))
    return data


def cleaned(variable: xr.DataArray, spelling: Spelling) -> np.ndarray:
    """The values, with NaN for every mark of a missing one."""
    return blank_sentinels(valid_values(variable), str(variable.name), spelling.missing)


def loaded(data: xr.Dataset, columns: Columns, spelling: Spelling) -> xr.Dataset:
    """In memory, and with NaN for missing."""
    for name in columns.numeric:
        check_panel_size(prod(data[name].shape[:1]), prod(data[name].shape[1:]))
    data = data.compute()
    for name in columns.numeric:
        if name not in columns.coords:
            data[name] = data[name].variable.copy(data=cleaned(data[name], spelling))
    if (
        columns.time is not None
        and data[columns.time].ndim > 1
        and data[columns.time].dtype.kind in "iuf"
    ):
        data[columns.time] = data[columns.time].variable.copy(data=valid_values(data[columns.time]))
    return data


def _in_degrees(data: xr.Dataset, columns: Columns) -> tuple[xr.Dataset, Columns]:
    """Add the longitude and latitude of a projected grid's cells."""
    mappings = [item.attrs for item in data.variables.values() if is_grid_mapping(item)]
    has_degrees = says_degrees(data[columns.coords[0]]) or "lon" in data.variables
    if not mappings or len(columns.coords) != 2 or has_degrees:
        return data, replace(columns, lonlat=True) if mappings else columns
    if mappings[0].get("grid_mapping_name") == "latitude_longitude":
        return data, replace(columns, lonlat=True)
    east, north = xr.broadcast(*(data[name] for name in columns.coords))
    metres = 1000.0 if str(east.attrs.get("units")).startswith(("km", "kilom")) else 1.0
    points = metres * np.column_stack([east.to_numpy().ravel(), north.to_numpy().ravel()])
    lon, lat = reprojected(points, dict(mappings[0]), DEGREES).T.reshape(2, *east.shape)
    places = {
        "lon": (east.dims, lon, {"standard_name": "longitude", "units": "degrees_east"}),
        "lat": (east.dims, lat, {"standard_name": "latitude", "units": "degrees_north"}),
    }
    return data.assign_coords(places), replace(columns, coords=("lon", "lat"), lonlat=True)
