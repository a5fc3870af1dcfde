"""From NetCDF, Zarr, GRIB or GeoTIFF files to panels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files import file_names
from spadapt.files.assembly import check_panel_size
from spadapt.files.columns import Columns, MissingColumnError
from spadapt.files.entries import matching
from spadapt.files.flags import with_marks
from spadapt.files.formats import as_damage
from spadapt.files.grids import flattening, joining, leads, quality
from spadapt.files.grids.calendars import calendar_of, decode_times, is_time
from spadapt.files.grids.layout import is_grid_mapping
from spadapt.files.grids.masking import valid_values
from spadapt.files.grids.opening import open_grid
from spadapt.files.grids.variables import detect_variables, says_degrees
from spadapt.files.numbers import blank_directions, blank_sentinels
from spadapt.files.options import Reading, Tidying
from spadapt.files.projections import DEGREES, reprojected
from spadapt.files.sources import Source, report_skipped
from spadapt.files.tables.tidying import Rows, tidy_panel
from spadapt.files.units import check_baseline_units, check_same_units

_FILE = "_file"  # the attribute in which a data set remembers its file, until they are joined
_GOOD = "(good)"


def read_grids(sources: Sequence[Source], reading: Reading, targets: bool) -> list[Panel]:
    """A panel for each lead of a forecast, or else one."""
    parts, columns = _loaded_files(sources, reading, targets)
    if columns.time is None and len(parts) > 1 and reading.columns.time != naming.NONE:
        names = [data.encoding[_FILE] for data in parts]
        if joining.have_one_grid(parts, columns) or file_names.times_in(names) is not None:
            parts, columns = joining.with_times_from_names(parts, names, columns)
    panels, tidying = [], reading.tidying
    for lead, some in leads.by_lead(parts, columns, tidying):
        names = [data.encoding[_FILE] for data in some]
        if len(some) > 1 and not (columns.time and joining.have_one_grid(some, columns)):
            panel = _from_rows(some, columns, tidying)
        else:
            data = some[0]
            if len(some) > 1:
                flags = quality.flag_names(data, columns.value, tidying.flag)
                data = joining.along_time(some, names, columns, flags, bool(tidying.repeats))
            data, placed = _placed(data, columns, reading.columns, sources[0].kind)
            panel = as_panel(data, placed, tidying)
        panel.origin = replace(panel.origin, lead=lead)
        panels.append(panel)
    return panels


def with_roles(
    opened: xr.Dataset, given: Columns, tidying: Tidying, targets: bool = False
) -> tuple[xr.Dataset, Columns]:
    """The variables in use and those that describe them, still unread."""
    data = _chosen(flattening.without_raggedness(opened), tidying.where)
    data, given = leads.with_valid_time(data, given, tidying)
    heeded = [naming.find_column(list(map(str, data.variables)), name) for name in tidying.flag]
    columns = detect_variables(data.drop_vars(heeded), given, targets=targets)
    for name in columns.numeric:
        if data[name].dtype.kind not in "biuf" and name not in columns.features:
            raise ValueError(f"{name!r} does not hold numbers; name another variable")
    if columns.value and columns.baseline:
        check_baseline_units(*(units_of(data, n) for n in (columns.baseline, columns.value)))
    others = [
        *quality.flag_names(data, columns.value, tidying.flag),
        leads.lead_name(data, tidying),
    ]
    return flattening.in_use(data, columns, list(filter(None, others))), columns


def with_places(
    data: xr.Dataset, columns: Columns, given: Columns, kind: str
) -> tuple[xr.Dataset, Columns]:
    return _placed(flattening.without_repeated_places(data, columns), columns, given, kind)


def as_panel(data: xr.Dataset, columns: Columns, tidying: Tidying) -> Panel:
    if is_resampled(data, columns, tidying) or flattening.has_own_times(data, columns):
        return _from_rows([data], columns, tidying)
    panel = flattening.flatten(data, columns, keep_holes=True)
    good = columns.value and quality.checked_verdicts(data, columns.value, tidying.flag)
    if isinstance(good, xr.DataArray):
        layout = panel.origin.layout
        cells = flattening.spread(
            data.assign({_GOOD: good}), _GOOD, layout.time_dims + layout.site_dims
        )
        is_good = cells.reshape(len(layout.steps), -1)[np.ix_(layout.steps, layout.sites)]
        panel = with_marks(panel, np.where(is_good, np.nan, panel.origin.readings.values), None)
    return _described(panel, data, columns)


def is_resampled(data: xr.Dataset, columns: Columns, tidying: Tidying) -> bool:
    if columns.time is None:
        return False
    repeats = len(np.unique(data[columns.time])) < data[columns.time].size
    return tidying.step not in ("auto", "none") or (repeats and tidying.repeats is not None)


def units_of(data: xr.Dataset, name: str | None) -> str | None:
    return None if name is None else str(data[name].attrs.get("units") or "") or None


def metres_in(axis: xr.DataArray) -> float:
    """A projection counts in metres, and its grid's axis may count in kilometres."""
    return 1000.0 if str(axis.attrs.get("units")).startswith(("km", "kilom")) else 1.0


def cleaned(variable: xr.DataArray, missing: Sequence[str], period: float | None) -> np.ndarray:
    """The values, with NaN for every mark of a missing one."""
    name = str(variable.name)
    return blank_directions(blank_sentinels(valid_values(variable), name, missing), name, period)


def period_of(name: str, columns: Columns, reading: Reading) -> float | None:
    return reading.tidying.period if name in (columns.value, columns.baseline) else None


def loaded(data: xr.Dataset, columns: Columns, reading: Reading) -> xr.Dataset:
    """In memory, and with NaN for missing."""
    for name in columns.numeric:
        check_panel_size(prod(data[name].shape[:1]), prod(data[name].shape[1:]))
    data = data.compute()
    for name in columns.numeric:
        if name not in columns.coords and data[name].dtype.kind in "biuf":
            # A class may well be called 99, so no code is guessed for it.
            missing = reading.spelling.missing or ["NA"] * columns.is_class(name)
            cells = cleaned(data[name], missing, period_of(name, columns, reading))
            data[name] = data[name].variable.copy(data=cells)
    time = None if columns.time is None else data[columns.time]
    if time is not None and time.ndim > 1 and time.dtype.kind in "iuf":
        data[columns.time] = time.variable.copy(data=valid_values(time))
    elif time is not None and time.ndim and time.dtype.kind in "iuf":
        bare = time.copy()
        bare.attrs = {}  # a range of valid times is often stale
        if np.isnan(valid_values(bare)).any() and not flattening.has_own_times(data, columns):
            raise ValueError(
                f"some of {columns.time!r} was never written, as when a run is cut short; remove "
                "those steps"
            )
    return data


def _loaded_files(
    sources: Sequence[Source], reading: Reading, targets: bool
) -> tuple[list[xr.Dataset], Columns]:
    """The files that have the value, each under the names that the first gives its variables."""
    parts: list[xr.Dataset] = []
    lacking: dict[str, bool] = {}
    first, n_cells = reading.columns, 0
    for source in sources:
        try:
            with source.blamed(), as_damage(source.kind):
                opened, tidying = open_grid(source.path, source.kind, reading)
                with opened:
                    data, columns = with_roles(opened, reading.columns, tidying, targets)
                    data = flattening.without_repeated_places(
                        loaded(data, columns, reading), columns
                    )
        except MissingColumnError:
            is_needed = source.is_named and not reading.tidying.others  # else it may be another's
            if is_needed or (source is sources[-1] and not parts):
                raise
            lacking |= {} if reading.tidying.others else {source.name: False}
            continue
        first = first if parts else columns
        with source.blamed():
            data = _like(data, columns, parts[0], first, source.kind) if parts else data
        n_cells += data[columns.numeric[0]].size
        check_panel_size(len(parts) + 1, n_cells // (len(parts) + 1))
        data.encoding[_FILE] = source.name
        parts.append(data)
    if len(parts) > 1 and not joining.have_one_grid(parts, first):
        placed = [_placed(data, first, reading.columns, sources[0].kind) for data in parts]
        parts, first = [data for data, _ in placed], placed[0][1]
    report_skipped([data.encoding[_FILE] for data in parts], lacking, "lacking a variable")
    return parts, first


def _like(
    data: xr.Dataset, columns: Columns, model: xr.Dataset, wanted: Columns, kind: str
) -> xr.Dataset:
    other = model.encoding[_FILE]
    # The description of a raster's band may be no more than the name of its file.
    is_same = columns.value == wanted.value or (
        kind == "GeoTIFF" and len({re.sub(r"\d", "", str(c.value)) for c in (columns, wanted)}) == 1
    )
    if not is_same or len(columns.named) != len(wanted.named):
        remedy = "make them alike" if is_same else "name one with the `value` option"
        raise ValueError(f"it has {columns.named}, but {other!r} has {wanted.named}; {remedy}")
    data = data.rename({a: b for a, b in zip(columns.named, wanted.named, strict=True) if a != b})
    for name in wanted.numeric:
        if name not in wanted.coords:
            units = units_of(data, name), units_of(model, name)
            check_same_units(*units, repr(name), f"in {other!r} it is")
    return data


def _from_rows(parts: Sequence[xr.Dataset], columns: Columns, tidying: Tidying) -> Panel:
    """As a long table: for stations with times of their own, and for times that are rounded."""
    frames = []
    for data in parts:
        good = columns.value and quality.checked_verdicts(data, columns.value, tidying.flag)
        data = data.assign({_GOOD: good if isinstance(good, xr.DataArray) else True})
        frames.append(flattening.as_rows(data, columns, [_GOOD]))
    names = [data.encoding.get(_FILE, "") for data in parts]
    rows = pd.concat(frames, keys=names, names=["file"]) if len(parts) > 1 else frames[0]
    places = [frame[list(columns.coords)].drop_duplicates() for frame in frames]
    if columns.site is None and len(parts) > 1 and all(len(each) == 1 for each in places):
        numbered = pd.concat(places).groupby(list(columns.coords)).ngroup().to_numpy()
        labels = file_names.labels_by_place(names, numbered)
        rows["station"] = np.repeat(labels, list(map(len, frames)))
        columns = replace(columns, site="station")
    is_good = rows.pop(_GOOD).to_numpy() if tidying.flag else None
    panel = tidy_panel(Rows(rows, rows[[]], True, is_good), columns, tidying)[0]
    if columns.time is not None:
        panel.origin = replace(panel.origin, calendar=calendar_of(parts[0][columns.time]))
    return _described(panel, parts[0], columns)


def _described(panel: Panel, data: xr.Dataset, columns: Columns) -> Panel:
    readings = panel.origin.readings
    if panel.sites is not None:
        panel, readings = (p.replace(sites=p.sites.astype(str)) for p in (panel, readings))
    panel.origin = replace(panel.origin, readings=readings, units=units_of(data, columns.value))
    return panel


def _chosen(data: xr.Dataset, where: Mapping[str, Sequence[str]]) -> xr.Dataset:
    """A level keeps its dimension, so that results line up with the file."""
    for wanted, entries in where.items():
        name = naming.find_column([*map(str, {**data.variables, **data.sizes})], wanted)
        item = data[name]
        if item.ndim > 1:
            raise ValueError(
                f"{name!r} is no axis to choose along; if it flags the readings, list the good "
                "flags with the `flag` option"
            )
        found = decode_times(item) if is_time(item) else item.to_numpy().ravel()
        data = data.isel(dict.fromkeys(item.dims, np.flatnonzero(matching(found, entries, name))))
    return data


def _placed(
    data: xr.Dataset, columns: Columns, given: Columns, kind: str
) -> tuple[xr.Dataset, Columns]:
    if given.lonlat or (given.lonlat is None and kind == "GeoTIFF"):
        return _in_degrees(data, columns)
    return data, columns


def _in_degrees(data: xr.Dataset, columns: Columns) -> tuple[xr.Dataset, Columns]:
    """Add the longitude and latitude of a projected grid's cells."""
    mappings = [item.attrs for item in data.variables.values() if is_grid_mapping(item)]
    has_degrees = says_degrees(data[columns.coords[0]]) or "lon" in data.variables
    if not mappings or len(columns.coords) != 2 or has_degrees:
        return data, replace(columns, lonlat=True) if mappings else columns
    if mappings[0].get("grid_mapping_name") == "latitude_longitude":
        return data, replace(columns, lonlat=True)
    east, north = xr.broadcast(*(data[name] for name in columns.coords))
    points = metres_in(east) * np.column_stack([east.to_numpy().ravel(), north.to_numpy().ravel()])
    lon, lat = reprojected(points, dict(mappings[0]), DEGREES).T.reshape(2, *east.shape)
    places = {
        "lon": (east.dims, lon, {"standard_name": "longitude", "units": "degrees_east"}),
        "lat": (east.dims, lat, {"standard_name": "latitude", "units": "degrees_north"}),
    }
    return data.assign_coords(places), replace(columns, coords=("lon", "lat"), lonlat=True)
