"""From xarray grids and station series to a panel."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from spadapt.data.panel import Panel
from spadapt.files.assembly import assemble, check_panel_size
from spadapt.files.columns import Columns
from spadapt.files.grids.calendars import calendar_of, decode_times
from spadapt.files.grids.layout import GridLayout
from spadapt.files.grids.variables import extra_dimension, is_level
from spadapt.files.messages import time_label
from spadapt.files.tables.stations import clean_label


def without_raggedness(data: xr.Dataset) -> xr.Dataset:
    """CF's ragged layouts, with each station's variables repeated for each of its readings."""
    for name, item in list(data.variables.items()):
        if "sample_dimension" in item.attrs:
            stations, samples = item.dims[0], item.attrs["sample_dimension"]
            counts = np.nan_to_num(item.to_numpy()).astype(int)
            if counts.sum() > data.sizes.get(samples, 0):
                raise ValueError(f"{name!r} counts more readings than {samples!r} has")
            owner, used = np.repeat(np.arange(len(counts)), counts), np.arange(counts.sum())
        elif "instance_dimension" in item.attrs:
            stations, samples = item.attrs["instance_dimension"], item.dims[0]
            used = np.flatnonzero(item.to_numpy() >= 0)
            owner = item.to_numpy()[used].astype(int)
            if stations not in data.dims or (owner >= data.sizes[stations]).any():
                raise ValueError(f"{name!r} points at stations that {stations!r} does not have")
        else:
            continue
        data = data.drop_vars([name]).isel({samples: used})
        return without_raggedness(data.isel({stations: xr.Variable(samples, owner)}))
    return data


def in_use(data: xr.Dataset, columns: Columns, others: Sequence[str] = ()) -> xr.Dataset:
    """The variables that have a role, with their coordinates, bounds, grid mapping and `others`."""
    pointers = [
        str(item.attrs.get(key, "")).replace(":", " ")
        for item in data[columns.named].variables.values()
        for key in ("grid_mapping", "bounds", "climatology")
    ]
    described = [name for name in " ".join(pointers).split() if name in data.variables]
    return data[list(dict.fromkeys([*columns.named, *described, *others]))]


def without_repeated_places(data: xr.Dataset, columns: Columns) -> xr.Dataset:
    """WRF repeats its coordinates at every step, and reanalyses their elevation."""
    for name in (*columns.coords, *columns.features) if columns.time else ():
        for dim in set(data[name].dims) & set(data[columns.time].dims):
            first = data[name].variable.isel({dim: 0})
            if data[name].ndim > data[columns.time].ndim and first.broadcast_equals(
                data[name].variable
            ):
                data = (
                    data.assign_coords({name: first})
                    if name in data.coords
                    else data.assign({name: first})
                )
    return data


def has_own_times(data: xr.Dataset, columns: Columns) -> bool:
    """Whether places and times share a dimension, so that each reading is a row of a table."""
    time_dims = () if columns.time is None else data[columns.time].dims
    return any(dim in time_dims for name in columns.coords for dim in data[name].dims)


def as_rows(data: xr.Dataset, columns: Columns, others: Sequence[str] = ()) -> pd.DataFrame:
    """The readings of point data, without the padding of stations that have fewer."""
    keys = [*columns.coords, *filter(None, [columns.time])]
    dims = list(dict.fromkeys(dim for name in keys for dim in data[name].dims))
    rows = pd.DataFrame({name: spread(data, name, dims) for name in (*columns.named, *others)})
    rows = rows.rename_axis("reading")
    if columns.time is not None:
        rows = rows.dropna(subset=[columns.time])
        stamps = xr.DataArray(rows[columns.time].to_numpy(), attrs=data[columns.time].attrs)
        rows[columns.time] = decode_times(stamps)
    if columns.site is not None:
        rows[columns.site] = _text(rows[columns.site].to_numpy())
    return rows


def flatten(data: xr.Dataset, columns: Columns, *, keep_holes: bool = False) -> Panel:
    """One site for each station or grid cell, in the order that a long table would give.

    Grid cells that never have a value, such as land in a sea field, are left out. With
    `keep_holes` they stay in a single image, where they cannot be told from gaps.
    """
    site_dims = list(dict.fromkeys(dim for name in columns.coords for dim in data[name].dims))
    time_dims = [] if columns.time is None else list(data[columns.time].dims)
    if columns.time is None and columns.value is not None:
        others = [d for d in data[columns.value].dims if d not in site_dims and data.sizes[d] > 1]
        time_dims = [dim for dim in others if not is_level(data, str(dim))][:1]
    n_steps, n_sites = (prod(data.sizes[dim] for dim in dims) for dims in (time_dims, site_dims))
    check_panel_size(n_steps, n_sites)
    lasting = {n: spread(data, n, site_dims) for n in (*columns.coords, *columns.features)}
    changing = {
        name: spread(data, name, time_dims + site_dims).reshape(n_steps, n_sites)
        for name in filter(None, (columns.value, columns.baseline, *columns.covariates))
    }
    if columns.site is not None and set(data[columns.site].dims) == set(site_dims):
        labels = _text(spread(data, columns.site, site_dims))
        sites = np.argsort(labels.astype(str), kind="stable")
    else:
        labels, sites = None, np.lexsort([lasting[name] for name in columns.coords[::-1]])
    if len(site_dims) > 1:
        needed = [lasting[name] for name in columns.coords]
        if columns.value is None:
            needed += [lasting[name] for name in columns.features]
        usable = ~np.any(list(map(pd.isna, needed)), axis=0)
        if columns.value is not None and (n_steps > 1 or not keep_holes):
            usable &= ~np.isnan(changing[columns.value]).all(axis=0)
        sites = sites[usable[sites]]
    if not len(sites):
        raise ValueError("every cell of the grid is missing")
    times = None if columns.time is None else distinct_times(data[columns.time])
    steps = np.arange(n_steps) if times is None else np.argsort(times, kind="stable")
    layers = {name: layer[sites] for name, layer in lasting.items()}
    layers |= {name: layer[np.ix_(steps, sites)] for name, layer in changing.items()}
    panel = assemble(
        columns,
        layers,
        None if times is None else times[steps],
        None if labels is None else labels[sites],
    )
    panel.origin = replace(
        panel.origin,
        layout=GridLayout(data, time_dims, site_dims, steps, sites),
        calendar=None if columns.time is None else calendar_of(data[columns.time]),
    )
    return panel


def spread(data: xr.Dataset, name: str, dims: list) -> np.ndarray:
    return spread_over(data, name, dims).to_numpy().ravel()


def spread_over(data: xr.Dataset, name: str, dims: list) -> xr.Variable:
    """A variable broadcast over `dims`."""
    variable = data[name].variable
    extra = [dim for dim in variable.dims if dim not in dims]
    for dim in extra:
        if variable.sizes[dim] > 1:
            raise extra_dimension(data, name, str(dim))
    cells = variable.squeeze(extra).set_dims({dim: data.sizes[dim] for dim in dims})
    return cells.transpose(*dims)


def _text(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind not in "OSU":
        return labels
    codes, distinct = pd.factorize(labels.astype(object), use_na_sentinel=False)
    return np.array([clean_label(label) for label in distinct])[codes]


def distinct_times(variable: xr.DataArray) -> np.ndarray:
    if variable.isnull().any():
        raise ValueError(f"{variable.name!r} has a missing entry, but every step needs a time")
    times = decode_times(variable)
    distinct, counts = np.unique(times, return_counts=True)
    if len(distinct) < len(times):
        remedy = "remove one, or average them with `repeats=mean`"
        if variable.ndim > 1:
            remedy = f"choose one {variable.dims[-1]!r} with the `where` option"
        raise ValueError(
            f"{time_label(distinct[counts.argmax()])} appears more than once; {remedy}"
        )
    return times
