"""From xarray grids and station series to a panel."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.columns import Columns
from spadapt.files.pivot import check_panel_size, pivot

_DEGREES = {"longitude": "degrees_east", "latitude": "degrees_north"}


def detect_variables(data: xr.Dataset, given: Columns, *, targets: bool = False) -> Columns:
    """The role of each variable, from its CF attributes or else from its name."""
    names = [str(name) for name in data.variables]
    declared = [
        name
        for standard, units in _DEGREES.items()
        for name in (_having(data, standard_name=standard) or _having(data, units=units))[:1]
    ]
    if not given.coords and len(declared) == 2:
        given = replace(given, coords=declared, lonlat=given.lonlat is not False)
    dates = [name for name in names if name in data.dims and data[name].dtype.kind == "M"]
    given = replace(
        given,
        site=given.site or next(iter(_having(data, cf_role="timeseries_id")), None),
        time=given.time or next(iter(dates + _having(data, axis="T")), None),
    )
    found = naming.detect_columns(names, given, targets=True)
    if found.value is not None or targets:
        return found
    needed = {dim for name in (*found.coords, found.time) if name for dim in data[name].dims}
    spanning = [str(name) for name in data.data_vars if needed <= set(data[name].dims)]
    return replace(
        found, value=naming.only_candidate([n for n in spanning if n not in found.named])
    )


def flatten(data: xr.Dataset, columns: Columns) -> Panel:
    """One site for each station or grid cell, in the order that a long table would give.

    Grid cells that never have a value, such as land in a sea field, are left out.
    """
    site_dims = list(dict.fromkeys(dim for name in columns.coords for dim in data[name].dims))
    time_dims = [] if columns.time is None else list(data[columns.time].dims)
    if set(time_dims) & set(site_dims):
        # CF point data: one dimension runs over the readings.
        return pivot(data[columns.named].to_dataframe().reset_index(), columns)
    if columns.time is None and columns.value is not None:
        time_dims = [dim for dim in data[columns.value].dims if dim not in site_dims][:1]
    n_steps, n_sites = (prod(data.sizes[dim] for dim in dims) for dims in (time_dims, site_dims))
    check_panel_size(n_steps, n_sites)

    def per_site(names: Sequence[str]) -> np.ndarray:
        return np.stack([_spread(data, name, site_dims) for name in names], axis=-1)

    def per_cell(name: str) -> np.ndarray:
        return _spread(data, name, time_dims + site_dims).reshape(n_steps, n_sites)

    coords = per_site(columns.coords)
    values = None if columns.value is None else per_cell(columns.value)
    features = per_site(columns.features) if columns.features else None
    if columns.site is not None and set(data[columns.site].dims) == set(site_dims):
        labels = _text(_spread(data, columns.site, site_dims))
        sites = np.argsort(labels.astype(str), kind="stable")
    else:
        labels, sites = None, np.lexsort(coords.T[::-1])
    if len(site_dims) > 1 and values is not None:
        sites = sites[~np.isnan(values).all(axis=0)[sites]]
    elif len(site_dims) > 1 and features is not None:
        sites = sites[~np.isnan(features).any(axis=1)[sites]]
    if not len(sites):
        raise ValueError("every cell of the grid is missing")
    times = None if columns.time is None else _times(data[columns.time])
    steps = np.arange(n_steps) if times is None else np.argsort(times, kind="stable")
    cells = np.ix_(steps, sites)
    covariates = [per_cell(name)[cells] for name in columns.covariates]
    return Panel(
        None if values is None else values[cells],
        coords[sites],
        baseline=None if columns.baseline is None else per_cell(columns.baseline)[cells],
        covariates=np.stack(covariates, axis=-1) if covariates else None,
        site_features=None if features is None else features[sites],
        times=None if times is None else times[steps],
        sites=None if labels is None else labels[sites],
        lonlat=bool(columns.lonlat),
    )


def _having(data: xr.Dataset, **attribute: str) -> list[str]:
    ((key, wanted),) = attribute.items()
    return [str(name) for name, item in data.variables.items() if item.attrs.get(key) == wanted]


def _spread(data: xr.Dataset, name: str, dims: list) -> np.ndarray:
    """A variable broadcast over `dims`, flat."""
    variable = data[name].variable
    extra = [dim for dim in variable.dims if dim not in dims]
    for dim in extra:
        if variable.sizes[dim] > 1:
            raise ValueError(
                f"{name!r} also varies along {dim!r}, which has {variable.sizes[dim]} entries; "
                "select one of them first, or name it with the `coords` option"
            )
    spread = variable.squeeze(extra).set_dims({dim: data.sizes[dim] for dim in dims})
    return spread.transpose(*dims).to_numpy().ravel()


def _text(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind not in "OSU":
        return labels
    decoded = (
        item.decode(errors="replace") if isinstance(item, bytes) else item for item in labels
    )
    return np.array([str(item).strip() for item in decoded])


def _times(variable: xr.DataArray) -> np.ndarray:
    times = variable.to_numpy().ravel()
    if times.dtype == object and hasattr(times[0], "calendar"):
        try:
            times = np.array([time.isoformat() for time in times], dtype="datetime64[s]")
        except ValueError:
            raise ValueError(
                f"the {times[0].calendar} calendar has dates that the standard one lacks; "
                "convert it first with xarray's convert_calendar"
            ) from None
    distinct, counts = np.unique(times, return_counts=True)
    if len(distinct) < len(times):
        raise ValueError(f"time {distinct[counts.argmax()]} appears more than once; remove one")
    return times
