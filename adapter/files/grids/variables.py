"""The role of each variable, from its CF attributes or else from its name."""

import re
from collections.abc import Sequence
from dataclasses import replace

import cf_xarray  # noqa: F401  (adds the `cf` accessor)
import xarray as xr

from spadapt.files import columns as naming
from spadapt.files.columns import NONE, Columns
from spadapt.files.entries import entry_text
from spadapt.files.flags import is_flag_name
from spadapt.files.forecasts import is_lead_name
from spadapt.files.grids.calendars import is_time

# CF allows six spellings of each; files have more, such as 'Degrees East' and 'deg_N'.
_DEGREES = re.compile(r"(?:deg(?:rees?)?|°)[ _]?(e|n)(?:ast|orth)?", re.IGNORECASE)
_LEVEL_NAMES = {"depth", "level", "lev", "plev", "height", "altitude", "z", "bottom_top", "layer"}
_LEVEL_NAMES |= {"member", "number", "realization", "ensemble", "expver", "pressure_level"}


def detect_variables(data: xr.Dataset, given: Columns, *, targets: bool = False) -> Columns:
    names = [str(name) for name in data.variables]
    value = given.value and naming.find_column(names, given.value)
    # A file may have several grids, as a staggered model does; the value's own one counts.
    usable = [name for name in names if not _is_bounds(data, name) and _serves(data, name, value)]
    if not given.coords:
        given = _with_coords(data, usable, given)
    found = naming.detect_columns(names, replace(given, site=NONE, time=NONE), targets=True)
    free = [name for name in usable if name not in found.named]
    place = {dim for name in found.coords for dim in data[name].dims}
    site = _named(names, given.site) if given.site else _find_site(data, free, place)
    time = _named(names, given.time) if given.time else _find_time(data, free, place)
    found = replace(found, site=site, time=time)
    if found.value is not None or targets:
        return found
    helpers = " ".join(str(item.attrs.get("ancillary_variables", "")) for item in data.values())
    needed = place | set(data[time].dims if time else ())
    spanning = [
        name
        for name in map(str, data.data_vars)
        if needed <= set(data[name].dims)
        and data[name].dtype.kind in "biuf"
        and name not in (*found.named, *helpers.split())
    ]
    spanning = [name for name in spanning if not is_flag_name(name)] or spanning
    return replace(found, value=naming.only_candidate(spanning))


def says_degrees(variable: xr.DataArray) -> bool:
    """Whether its attributes make it a longitude or latitude on the true globe."""
    named = variable.attrs.get("standard_name") in ("longitude", "latitude")
    return named or bool(_DEGREES.fullmatch(str(variable.attrs.get("units", "")).strip()))


def is_level(data: xr.Dataset, dim: str) -> bool:
    """Whether a dimension runs over heights or ensemble members, and so not over time."""
    vertical = data.cf.axes.get("Z", [])
    return naming.plain_name(dim) in _LEVEL_NAMES or dim in vertical


def extra_dimension(data: xr.Dataset, name: str, dim: str) -> ValueError:
    entries = [entry_text(entry) for entry in data[dim].to_numpy()[:12]]
    if is_lead_name(dim, True) and (times := [n for n in data[name].dims if is_time(data[n])]):
        return ValueError(
            f"{name!r} has several leads along {dim!r}; if {times[0]!r} is the time of issue, set "
            f"`issued={times[0]}`, or if it is the valid time, `lead={dim}`"
        )
    return ValueError(
        f"{name!r} also varies along {dim!r}, which has {data.sizes[dim]} entries "
        f"({', '.join(entries)}); choose one, as with `where={dim}={entries[0]}`"
    )


def _named(names: Sequence[str], wanted: str) -> str | None:
    return None if wanted == NONE else naming.find_column(names, wanted)


def _is_bounds(data: xr.Dataset, name: str) -> bool:
    marks = ("bounds", "climatology")
    return any(item.attrs.get(mark) == name for item in data.variables.values() for mark in marks)


def _serves(data: xr.Dataset, name: str, value: str | None) -> bool:
    return not value or set(data[name].dims) <= set(data[value].dims)


def _with_coords(data: xr.Dataset, usable: list[str], given: Columns) -> Columns:
    # cf-xarray looks among the coordinates alone, and WRF lists its own as data.
    bare = xr.Dataset(
        coords={n: data.variables[n].to_base_variable().copy(deep=False) for n in usable}
    )
    for variable in bare.variables.values():
        if side := _DEGREES.fullmatch(str(variable.attrs.get("units", "")).strip()):
            variable.attrs["units"] = "degrees_east" if side[1] in "eE" else "degrees_north"
    listed = (
        str(data[given.value].encoding.get("coordinates", "")).split()
        if given.value in data
        else []
    )

    def best(names: list[str]) -> list[str]:
        ranks = {n: (n not in listed, not data[n].ndim, n not in data.coords) for n in names}
        return sorted(names, key=lambda name: (ranks[name], usable.index(name)))[:1]

    declared = [
        n for side in ("longitude", "latitude") for n in best(bare.cf.coordinates.get(side, []))
    ]
    if len(declared) == 2:
        return replace(given, coords=declared, lonlat=given.lonlat is not False)
    if named := naming.detect_coords(usable):
        return replace(given, coords=named)
    axes = [name for axis in "XY" for name in best(_on_axis(bare, axis))]
    return replace(given, coords=axes) if len(axes) == 2 else given


def _on_axis(data: xr.Dataset, axis: str) -> list[str]:
    rotated = data.cf.standard_names.get("grid_longitude" if axis == "X" else "grid_latitude", [])
    return [*data.cf.axes.get(axis, []), *rotated]


def _find_site(data: xr.Dataset, free: list[str], place: set) -> str | None:
    ndim = min(1, len(place))  # the file of one station may have no dimension for it
    on_sites = [n for n in free if data[n].ndim == ndim and set(data[n].dims) <= place]
    declared = [name for name in on_sites if data[name].attrs.get("cf_role") == "timeseries_id"]
    return next(iter(declared + naming.site_candidates(on_sites)), None)


def _find_time(data: xr.Dataset, free: list[str], place: set) -> str | None:
    def rank(name: str) -> tuple:
        """A forecast has several times, of which the one that it is valid for counts."""
        item = data[name]
        is_valid = item.attrs.get("standard_name") == "time" or name == "valid_time"
        on_grid = len(place) > 1 and place <= set(item.dims)
        return on_grid, item.size == 1, not is_valid, name not in data.dims, item.dtype.kind in "if"

    dated = [name for name in free if is_time(data[name])]
    spanned = {dim for name in free if place <= set(data[name].dims) for dim in data[name].dims}
    if len(place) == 1 and any(data.sizes[dim] > 1 for dim in spanned - place):
        # A date for each station, such as that of its opening, is no axis of time.
        dated = [name for name in dated if set(data[name].dims) != place]
    if dated:
        return min(dated, key=rank)
    flat = [name for name in free if data[name].ndim == 1]
    declared = [name for name in flat if data[name].attrs.get("axis") == "T"]
    return next(iter(declared), None) or naming.first_named(flat, naming.TIME_NAMES)
