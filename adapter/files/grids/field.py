"""One variable of a grid, such as a model's output, read only round the places that need it."""

import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files import file_names, sources
from spadapt.files.assembly import check_panel_size
from spadapt.files.columns import Columns
from spadapt.files.entries import entry_text
from spadapt.files.formats import GRID_FORMATS, as_damage
from spadapt.files.grids import flattening, leads, reader, resampling
from spadapt.files.grids.calendars import decode_times
from spadapt.files.grids.layout import is_grid_mapping
from spadapt.files.grids.opening import open_grid
from spadapt.files.grids.stencils import Stencil
from spadapt.files.grids.store import CHUNK_CELLS
from spadapt.files.grids.variables import extra_dimension, is_level, says_degrees
from spadapt.files.messages import time_label
from spadapt.files.options import Reading, Tidying
from spadapt.files.projections import DEGREES, reprojected


@dataclass(frozen=True, eq=False)
class Samples:
    """(K, n) `values` at ascending `times`, which are some of `every` time that the grid has.

    Directions are complex numbers on the unit circle, so that they can be averaged.
    """

    values: np.ndarray
    times: np.ndarray | None
    every: np.ndarray | None
    name: str
    units: str | None


@dataclass(frozen=True)
class Field:
    """The variable `name` of the files at `path`, at the level or lead that `where` chooses."""

    path: Path
    name: str | None = None
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    period: float | None = None
    missing: Sequence[str] = ()

    def sample(self, cells: Panel, step: str = "none", *, nearest: bool = False) -> Samples:
        """At the sites of `cells`, and at the steps that their times need, by periods of `step`."""
        wanted = None if cells.times is None else resampling.as_instants(cells.times)
        values: list[np.ndarray] = []
        kept, every = [], []
        with self._parts() as parts:
            for data, columns, times in parts:
                name, units = str(columns.value), reader.units_of(data, columns.value)
                if not values:
                    first, first_units = data, units
                elif units != first_units:
                    raise ValueError(f"its files are in {first_units!r} and in {units!r}")
                stencil, dims = _stencil(data, columns, cells)
                layer = _over_steps(data, columns, dims)
                steps = np.arange(prod(layer.shape[: -len(dims)]))
                if times is not None:
                    every.append(times)
                    if wanted is not None:
                        steps = steps[resampling.needed(times, wanted, step)]
                    kept.append(times[steps])
                check_panel_size(sum(map(len, values)) + len(steps), cells.n_sites)
                values.append(self._read(layer, stencil.nearest() if nearest else stencil, steps))
            if not every:
                return Samples(np.concatenate(values), None, None, name, units)
            if len(every) < len(values):
                raise ValueError("some of its files have times and others have none")
            rows, times = _in_order(np.concatenate(values), np.concatenate(kept), first)
        return Samples(rows, times, np.concatenate(every), name, units)

    def cells(self, lonlat: bool) -> Panel:
        """The grid's own cells as targets, whose results can be written on it."""
        with self._parts() as parts:
            data, columns, _ = next(parts)
            order = data[columns.value].dims
            if lonlat:
                data, columns = reader.with_places(data, columns, Columns(lonlat=True), "")
            else:
                columns = replace(columns, coords=_plane_axes(data, columns), lonlat=False)
            dims = {dim for name in columns.coords for dim in data[name].dims}
            others = [
                name
                for name, item in data.variables.items()
                if name == columns.value or not set(item.dims) <= dims
            ]
            data = data.drop_vars(others).transpose(*order, ..., missing_dims="ignore").compute()
            cells = flattening.flatten(data, Columns(coords=columns.coords, lonlat=lonlat))
        cells.origin = replace(cells.origin, layout=replace(cells.origin.layout, is_mesh=True))
        return cells

    @contextmanager
    def _parts(self) -> Iterator[Iterator[tuple[xr.Dataset, Columns, np.ndarray | None]]]:
        """Each file's variable, still unread, with its roles and times."""
        reading = Reading.of({"value": self.name, "where": self.where, "missing": self.missing})

        def opened(files: Sequence[sources.Source]) -> Generator:
            dates = file_names.times_in([each.name for each in files]) if files[1:] else None
            for k, source in enumerate(files):
                with source.blamed():
                    whole, tidying = open_grid(source.path, source.kind, reading)
                    data, columns = reader.with_roles(whole, reading.columns, tidying)
                    times = None if dates is None else dates[k : k + 1]
                    times = times if columns.time is None else decode_times(data[columns.time])
                with whole:
                    data = flattening.without_repeated_places(data, columns)
                    yield data, columns, None if times is None else resampling.as_instants(times)

        try:
            with sources.opened([self.path]) as files, as_damage(files[0].kind):
                if files[0].kind not in GRID_FORMATS:
                    raise ValueError("this is no grid; give NetCDF, Zarr, GRIB or GeoTIFF")
                parts = opened(files)
                try:
                    yield parts
                finally:
                    parts.close()
        except ValueError as error:
            # The reader's advice is about the readings' options, and the grid has its own.
            advice = re.sub(r"`where\b", "`baseline_where", str(error))
            raise ValueError(f"{self.path}: {advice.replace('`value`', '`baseline`')}") from error

    def _read(self, layer: xr.DataArray, stencil: Stencil, steps: np.ndarray) -> np.ndarray:
        n_sites, n_dims = len(stencil.weights), len(stencil.positions)
        layer = layer[(..., *stencil.window)]
        sizes = dict(list(layer.sizes.items())[:-n_dims])
        length = max(1, CHUNK_CELLS // max(prod(layer.shape[-n_dims:]), 4 * n_sites))
        slabs = [np.empty((0, n_sites))]
        for start in range(0, len(steps), length):
            at = np.unravel_index(steps[start : start + length], [1, *sizes.values()])[1:]
            # Whole rows along each dimension are quick to read, unlike scattered ones.
            part = layer.isel({dim: np.unique(k) for dim, k in zip(sizes, at, strict=True)})
            cells = reader.cleaned(part.compute(), self.missing, self.period)
            cells = cells[tuple(np.unique(k, return_inverse=True)[1] for k in at) or None]
            cells = cells if self.period is None else np.exp(2j * np.pi / self.period * cells)
            slabs.append(stencil.apply(cells))
        return np.concatenate(slabs)


def _stencil(data: xr.Dataset, columns: Columns, sites: Panel) -> tuple[Stencil, list]:
    """The stencil of the sites, and the dimensions that it is over."""
    if len(columns.coords) != 2 or sites.coords.shape[1] < 2:
        raise ValueError("a grid is sampled by two coordinates")
    places, lonlat = sites.coords[:, :2], sites.lonlat
    names = columns.coords if lonlat else _plane_axes(data, columns)
    east, north = (data[name].variable.astype(float) for name in names)
    if lonlat and not columns.lonlat and not _is_geographic(data, columns):
        if not (mappings := [x.attrs for x in data.variables.values() if is_grid_mapping(x)]):
            raise ValueError(
                "the sites are in degrees, and the grid has no coordinate system; add one to it"
            )
        places = reprojected(places, DEGREES, dict(mappings[0])) / reader.metres_in(data[names[0]])
        lonlat = mappings[0].get("grid_mapping_name") == "rotated_latitude_longitude"
    dims = list(dict.fromkeys([*east.dims, *north.dims]))
    if east.ndim == north.ndim == 1 and len(dims) == 2:
        stencil = Stencil.on_axes(east.to_numpy(), north.to_numpy(), places, lonlat)
    elif len(dims) == 1:
        stencil = Stencil.on_points(np.c_[east, north], places, lonlat)
    elif len(dims) == 2 and lonlat:
        lon, lat = (flattening.spread_over(data, n, dims).astype(float).to_numpy() for n in names)
        stencil = Stencil.on_mesh(lon, lat, places)
    else:
        raise ValueError(f"the places of the cells, {names[0]!r} and {names[1]!r}, form no grid")
    if not stencil.is_inside.any():
        raise ValueError(
            f"no site lies on the grid, which spans {_span(east, north)} while the sites span "
            f"{_span(*places.T)}; check the coordinates of both"
        )
    return stencil, dims


def _is_geographic(data: xr.Dataset, columns: Columns) -> bool:
    kinds = [item.attrs.get("grid_mapping_name") for item in data.variables.values()]
    return says_degrees(data[columns.coords[0]]) or "latitude_longitude" in kinds


def _plane_axes(data: xr.Dataset, columns: Columns) -> Sequence[str]:
    """The coordinates that planar sites are taken to share: a projected grid's own."""
    if not columns.lonlat and not _is_geographic(data, columns):
        return columns.coords
    dims = [str(dim) for dim in data[columns.value].dims if dim in data[columns.coords[0]].dims]
    if len(dims) == 2 and all(dim in data.coords for dim in dims):
        return dims if naming.plain_name(dims[0]) in naming.X_NAMES else dims[::-1]
    raise ValueError(
        "the grid is in degrees and the sites are planar; give the sites in degrees, and set the "
        "`lonlat` option if their columns have other names"
    )


def _over_steps(data: xr.Dataset, columns: Columns, dims: list) -> xr.DataArray:
    """The variable over the dimensions of its steps, if any, and then over `dims`."""
    name = str(columns.value)
    layer = data[name].reset_coords(drop=True)
    others = [dim for dim in layer.dims if dim not in dims and layer.sizes[dim] > 1]
    steps = [dim for dim in others if not is_level(data, str(dim))][:1]
    steps = steps if columns.time is None else list(data[columns.time].dims)
    if extra := [dim for dim in others if dim not in steps]:
        raise extra_dimension(data, name, str(extra[0]))
    if lacking := [dim for dim in dims if dim not in layer.dims]:
        raise ValueError(f"{name!r} does not vary along {lacking[0]!r}; name another variable")
    layer = layer.isel({dim: 0 for dim in layer.dims if dim not in (*steps, *dims)}, drop=True)
    return layer.transpose(*steps, *dims)


def _in_order(values: np.ndarray, times: np.ndarray, data: xr.Dataset) -> tuple[np.ndarray, ...]:
    """One row for each time; what overlapping files have in common counts once."""
    distinct, first, rank = np.unique(times, return_index=True, return_inverse=True)
    if len(distinct) < len(times):
        differs = ~np.isclose(values, values[first][rank], equal_nan=True).all(axis=1)
        if differs.any():
            remedy = "keep one"
            if lead := leads.lead_name(data, Tidying()):
                entry = entry_text(data[lead].to_numpy().flat[-1])
                remedy = f"choose a lead, as with `where={lead}={entry}`"
            raise ValueError(f"it has two fields for {time_label(times[differs][0])}; {remedy}")
    return values[first], distinct


def _span(east: Any, north: Any) -> str:
    return " by ".join(f"{np.nanmin(each):.6g} to {np.nanmax(each):.6g}" for each in (east, north))
