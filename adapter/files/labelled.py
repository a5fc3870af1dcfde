"""Panels and predictions from and to pandas and xarray."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.files.columns import Columns, as_names, detect_columns
from spadapt.files.gridded import detect_variables, flatten
from spadapt.files.pivot import pivot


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
        features: columns that are constant at each site, such as elevation.
        covariates: columns for the residual-trend network.
        lonlat: whether the coordinates are degrees. Default: whether they are named so.
        targets: the table lists places to predict at, and has no readings.
    """
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    flat = (frame.reset_index(levels) if levels else frame).rename(columns=str)
    given = _columns(value, site, time, coords, baseline, features, covariates, lonlat)
    return pivot(flat, detect_columns(list(flat.columns), given, targets=targets))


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
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=value or data.name or "value")
    given = _columns(value, site, time, coords, baseline, features, covariates, lonlat)
    return flatten(data, detect_variables(data, given, targets=targets))


def panel_to_pandas(panel: Panel) -> pd.DataFrame:
    return _long_table(_panel_dataset(panel))


def panel_to_xarray(panel: Panel) -> xr.Dataset:
    return _as_grid(_panel_dataset(panel))


def prediction_to_pandas(prediction: Prediction, level: float) -> pd.DataFrame:
    return _long_table(_prediction_dataset(prediction, level))


def prediction_to_xarray(prediction: Prediction, level: float) -> xr.Dataset:
    return _as_grid(_prediction_dataset(prediction, level))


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


def time_label(time: object) -> str:
    if isinstance(time, np.datetime64):
        return str(pd.Timestamp(time)).removesuffix(" 00:00:00")
    return f"step {time}"


def _columns(
    value: str | None,
    site: str | None,
    time: str | None,
    coords: str | Sequence[str],
    baseline: str | None,
    features: str | Sequence[str],
    covariates: str | Sequence[str],
    lonlat: bool | None,
) -> Columns:
    return Columns(
        value=value,
        site=site,
        time=time,
        coords=as_names(coords),
        baseline=baseline,
        features=as_names(features),
        covariates=as_names(covariates),
        lonlat=lonlat,
    )


def _panel_dataset(panel: Panel) -> xr.Dataset:
    tables = {} if panel.values is None else {"value": panel.values}
    if panel.baseline.any() or not tables:
        tables["baseline"] = panel.baseline
    if panel.covariates is not None:
        layers = np.moveaxis(panel.covariates, -1, 0)
        tables |= {f"covariate_{k}": layer for k, layer in enumerate(layers)}
    data = _dataset(panel, tables)
    if panel.site_features is not None:
        data.update({f"feature_{k}": ("site", row) for k, row in enumerate(panel.site_features.T)})
    return data


def _prediction_dataset(prediction: Prediction, level: float) -> xr.Dataset:
    lower, upper = prediction.interval(level)
    tables = {"mean": prediction.mean, "std": prediction.std, "lower": lower, "upper": upper}
    return _dataset(prediction, tables).assign_attrs(interval_level=level)


def _dataset(source: Panel | Prediction, tables: dict[str, np.ndarray]) -> xr.Dataset:
    names = ("lon", "lat") if source.lonlat else ("x", "y", "z")
    attrs = [{"units": "degrees_east"}, {"units": "degrees_north"}] if source.lonlat else [{}] * 3
    coords: dict[str, tuple] = {
        names[axis]: ("site", column, attrs[axis]) for axis, column in enumerate(source.coords.T)
    }
    if source.times is not None:
        coords["time"] = ("time", source.times)
    if source.sites is not None:
        coords["site"] = ("site", source.sites, {"cf_role": "timeseries_id"})
    dims = ("time", "site", "class")
    return xr.Dataset({name: (dims[: cells.ndim], cells) for name, cells in tables.items()}, coords)


def _long_table(data: xr.Dataset) -> pd.DataFrame:
    dims = [dim for dim in ("time", "site", "class") if dim in data.dims]
    places = [name for name in data.coords if name not in dims]
    # Unlabelled sites are known by their place: numbering them would invite matching by position.
    keys = [dim for dim in dims if dim != "site" or "site" in data.coords]
    return data.to_dataframe(dims).reset_index()[[*keys, *places, *data.data_vars]]


def _as_grid(data: xr.Dataset) -> xr.Dataset:
    """Give unlabelled sites that form a grid their two dimensions back."""
    places = [name for name in data.coords if name != "time"]
    if "site" in places or grid_axes(np.stack([data[name] for name in places], axis=1)) is None:
        return data
    grid = data.set_index(site=places[::-1]).unstack("site").sortby(places)
    return grid.assign_coords({name: grid[name].assign_attrs(data[name].attrs) for name in places})
