"""Opening a NetCDF, Zarr, GRIB or GeoTIFF file, and choosing among the data sets in it."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spadapt.files import columns as naming
from spadapt.files.entries import is_among, matching
from spadapt.files.extras import optional
from spadapt.files.grids.classic import check_length
from spadapt.files.grids.rasters import open_raster
from spadapt.files.messages import listing
from spadapt.files.options import Reading, Tidying

# Times stay as they are stored, so that results can be written on the very same axis.
_RAW_TIMES: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_GRIB_KEYS = ("typeOfLevel", "stepType", "gridType", "dataType")

# A data set, and what the `where` option can choose it by.
_Part = tuple[xr.Dataset, dict[str, str]]


def open_grid(path: Path, kind: str, reading: Reading) -> tuple[xr.Dataset, Tidying]:
    """The data set, and the options without the conditions that chose it."""
    value, tidying = reading.columns.value, reading.tidying
    if kind == "GeoTIFF":
        # A lone band takes any name, but it cannot stand for several variables.
        return open_raster(path, None if tidying.others else value), tidying
    if kind == "GRIB":
        return _one_of(_grib_parts(path, value), tidying)
    source: Any = path
    choices: dict[str, Any] = _RAW_TIMES | {"engine": "zarr" if kind == "Zarr" else "netcdf4"}
    if kind == "NetCDF":
        check_length(path)
    elif optional("zarr", "Zarr") and "NA" not in reading.spelling.missing:
        from spadapt.files.grids.absent import with_gaps

        if (amended := with_gaps(path, tidying.flag)) is not None:
            source, choices = amended, choices | {"consolidated": False}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(consolidated|multiple fill values|not recognized)")
        root = xr.open_dataset(source, **choices)
        if _holds(root, value) and "group" not in tidying.where:
            return root, tidying
        root.close()
        return _from_groups(xr.open_groups(source, **choices), value, tidying)


def _holds(data: xr.Dataset, value: str | None) -> bool:
    if value is None:
        return any(item.ndim for item in data.data_vars.values())
    return naming.plain_name(value) in map(naming.plain_name, data.variables)


def _from_groups(
    groups: dict[str, xr.Dataset], value: str | None, tidying: Tidying
) -> tuple[xr.Dataset, Tidying]:
    """The group of the readings, with the places and times that the others hold for it."""

    def has_readings(data: xr.Dataset) -> bool:
        others = [n for n in data.data_vars if naming.plain_name(n) not in naming.KNOWN_NAMES]
        return _holds(data if value else data[others], value)

    parts = [(data, {"group": name.strip("/") or "/"}) for name, data in groups.items()]
    parts = [part for part in parts if has_readings(part[0])]
    if not parts and len(groups) > 1:
        names = [f"{path}/{n}".lstrip("/") for path, data in groups.items() for n in data.data_vars]
        raise naming.MissingColumnError(f"no group has {value or 'readings'!r}: {listing(names)}")
    most = max((max(v.ndim for v in data.variables.values()) for data, _ in parts), default=0)
    if value is None and "group" not in tidying.where:  # others describe the instrument
        parts = [part for part in parts if any(v.ndim == most for v in part[0].values())]
    data, tidying = _one_of(parts, tidying) if parts else (groups["/"], tidying)
    for other in groups.values():
        for name, item in other.variables.items():
            fits = item.ndim and all(data.sizes.get(dim) == n for dim, n in item.sizes.items())
            describes = name in other.coords or naming.plain_name(name) in naming.KNOWN_NAMES
            if fits and describes and name not in data.variables:
                data = data.assign_coords({name: item})
    data.attrs = groups["/"].attrs | data.attrs
    data, files = data.copy(), ExitStack()
    for each in groups.values():
        files.enter_context(each)
    data.set_close(files.close)
    return data, tidying


def _grib_parts(path: Path, value: str | None) -> list[_Part]:
    """The value's fields, one for each kind of level or of step that it comes on."""
    # With no index path, nothing is written beside the user's file.
    choices = {"indexpath": "", "errors": "raise"}
    groups = optional("cfgrib", "GRIB").open_datasets(
        str(path), backend_kwargs=choices, **_RAW_TIMES
    )
    names = list(dict.fromkeys(str(name) for group in groups for name in group.data_vars))
    name = naming.find_column(names, value) if value else naming.only_candidate(names)
    return [
        (group, {key: str(group[name].attrs.get(f"GRIB_{key}")) for key in _GRIB_KEYS})
        for group in groups
        if name in group
    ]


def _one_of(parts: list[_Part], tidying: Tidying) -> tuple[xr.Dataset, Tidying]:
    where = dict(tidying.where)
    for name, entries in tidying.where.items():
        if key := naming.first_named(parts[0][1], [naming.plain_name(name)]):
            chosen = matching(np.array([keys[key] for _, keys in parts]), where.pop(name), key)
            parts = [part for part, is_chosen in zip(parts, chosen, strict=True) if is_chosen]
        else:  # a level chooses the part that has it
            having = [
                (data, keys)
                for data, keys in parts
                if (axis := naming.first_named(map(str, data.coords), [naming.plain_name(name)]))
                and is_among(data[axis].to_numpy().ravel(), entries).any()
            ]
            parts = having or parts
    for key in parts[0][1]:
        entries = list(dict.fromkeys(keys[key] for _, keys in parts))
        if len(entries) > 1:
            raise ValueError(
                f"there are readings for each {key} of {listing(entries)}; choose one, as with "
                f"`where={key}={entries[0]}`"
            )
    return parts[0][0], replace(tidying, where=where)
