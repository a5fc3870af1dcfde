"""Panels and predictions from and to pandas and xarray."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.files.columns import Columns, detect_columns, named_roles
from spadapt.files.pivot import pivot
from spadapt.files.tables.roles import find_site

if TYPE_CHECKING:
    import xarray as xr  # slow to import, and not needed for tables

_PLACE_ATTRIBUTES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def panel_from_pandas(
    frame: pd.DataFrame,
    *,
    value: str | None = None,
    site: str | None = None,
    time: str | None = None,
    coords: str | Sequence[str] = (),
    baseline: str | None = None,
    features: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    lonlat: bool | None = None,
    targets: bool = False,
) -> Panel:
    """A panel from a long table, one row a reading. Columns that are not named are detected.

    For a wide table, one column a site, call `Panel(frame, coords)`.

    Args:
        value: column of the readings; may be left out when no other column remains.
        site: column of the site labels. Without one, each distinct place is a site.
        time: column of dates or step numbers. Without one, the panel has a single step.
        coords: one to three columns that give the place.
        baseline: column of the frozen model's predictions.
        features: columns that are constant at each site, such as elevation. A column of text or a
            categorical one holds classes.
        covariates: columns for the residual-trend network.
        lonlat: whether the coordinates are degrees. Default: whether they are named so.
        targets: the table lists places to predict at, and has no readings.
    """
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    flat = (frame.reset_index(levels) if levels else frame).rename(columns=str)
    given = named_roles(value, site, time, coords, baseline, features, covariates, lonlat)
    columns = detect_columns(list(flat.columns), given, targets=targets)
    if site is None:
        columns = replace(
            columns, site=find_site(flat, replace(columns, site=None), columns.coords)
        )
    return pivot(flat, columns)


def panel_from_xarray(
    data: xr.DataArray | xr.Dataset,
    *,
    value: str | None = None,
    site: str | None = None,
    time: str | None = None,
    coords: str | Sequence[str] = (),
    baseline: str | None = None,
    features: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    lonlat: bool | None = None,
    targets: bool = False,
) -> Panel:
    """A panel from a grid or from station series; the options are as for `panel_from_pandas`.

    Grid cells that never have a value, such as land in a sea field, are left out.
    """
    from spadapt.files.grids import flattening

    given = named_roles(value, site, time, coords, baseline, features, covariates, lonlat)
    cells, columns = variables_in_use(data, given, targets)
    if flattening.has_own_times(cells, columns):
        return pivot(flattening.as_rows(cells, columns), columns)
    return flattening.flatten(cells, columns)


def variables_in_use(
    data: Any, given: Columns, targets: bool = False
) -> tuple[xr.Dataset, Columns]:
    """The variables of an array or a data set that have a role, and their roles."""
    from spadapt.files.grids import flattening, variables

    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=given.value or data.name or "value")
    cells = flattening.without_raggedness(data)
    columns = variables.detect_variables(cells, given, targets=targets)
    return flattening.without_repeated_places(flattening.in_use(cells, columns), columns), columns


def panel_to_pandas(panel: Panel) -> pd.DataFrame:
    return long_table(panel, _panel_layers(panel))


def panel_to_xarray(panel: Panel) -> xr.Dataset:
    return dataset(panel, _panel_layers(panel))


def prediction_to_pandas(prediction: Prediction, level: float) -> pd.DataFrame:
    return long_table(prediction, prediction_layers(prediction, level))


def prediction_to_xarray(prediction: Prediction, level: float) -> xr.Dataset:
    data = dataset(prediction, prediction_layers(prediction, level))
    return data.assign_attrs(interval_level=level)


def prediction_layers(prediction: Prediction, level: float) -> dict[str, np.ndarray]:
    lower, upper = prediction.interval(level)
    return {"mean": prediction.mean, "std": prediction.std, "lower": lower, "upper": upper}


def place_names(cells: Any) -> list[str]:
    return ["lon", "lat"] if cells.lonlat else ["x", "y", "z"][: cells.coords.shape[1]]


def long_table(cells: Any, layers: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each of the `cells`, which have times, sites and coords like a panel.

    A layer is (N,), (T, N) or, with classes, (T, N, C).
    """
    shape = max((layer.shape for layer in layers.values()), key=len)
    step, site, *classes = (axis.ravel() for axis in np.indices(shape))
    table = {"time": step if cells.times is None else cells.times[step]}
    # Unlabelled sites are known by their place: numbering them would invite matching by position.
    if cells.sites is not None:
        table["site"] = cells.sites[site]
    table |= dict(zip(["class"], classes, strict=False))
    table |= dict(zip(place_names(cells), cells.coords[site].T, strict=True))
    for name, layer in layers.items():
        table[name] = (
            layer[site] if layer.ndim == 1 else layer[(step, site, *classes)[: layer.ndim]]
        )
    return pd.DataFrame(table)


def dataset(cells: Any, layers: dict[str, np.ndarray]) -> xr.Dataset:
    """The layers over time and site; unlabelled sites that form a grid get its two dimensions."""
    import xarray as xr

    places = place_names(cells)
    coords: dict[str, tuple] = {
        name: ("site", column, _PLACE_ATTRIBUTES.get(name))
        for name, column in zip(places, cells.coords.T, strict=True)
    }
    if cells.times is not None:
        coords["time"] = ("time", cells.times)
    if cells.sites is not None:
        coords["site"] = ("site", cells.sites, {"cf_role": "timeseries_id", "long_name": "site"})
    dims = {1: ("site",), 2: ("time", "site"), 3: ("time", "site", "class")}
    data = xr.Dataset({name: (dims[layer.ndim], layer) for name, layer in layers.items()}, coords)
    if cells.sites is not None or grid_axes(cells.coords) is None:
        return data
    grid = data.set_index(site=places[::-1]).unstack("site").sortby(places)
    return grid.assign_coords({name: grid[name].assign_attrs(data[name].attrs) for name in places})


def grid_axes(coords: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The two axes of the grid that the sites lie on, or None if they are scattered."""
    if coords.shape[1] != 2:
        return None
    east, north = np.unique(coords[:, 0]), np.unique(coords[:, 1])
    # A masked grid fills a fair part of its box; N scattered sites fill 1/N of it.
    filled = len(coords) / (len(east) * len(north))
    if min(len(east), len(north)) < 2 or filled < max(0.05, 1.5 / min(len(east), len(north))):
        return None
    return (east, north) if len(np.unique(coords, axis=0)) == len(coords) else None


def _panel_layers(panel: Panel) -> dict[str, np.ndarray]:
    layers = {} if panel.values is None else {"value": panel.values}
    if panel.baseline.any() or not layers:
        layers["baseline"] = panel.baseline
    for prefix, stack in (("covariate", panel.covariates), ("feature", panel.site_features)):
        if stack is not None:
            layers |= {f"{prefix}_{k}": layer for k, layer in enumerate(np.moveaxis(stack, -1, 0))}
    return layers
