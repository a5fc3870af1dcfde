"""The one way from a prediction to a file."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
import pandas as pd

from spadapt.data.prediction import Prediction
from spadapt.files import labelled, merging
from spadapt.files.columns import blaming
from spadapt.files.destination import POINTS, RASTERS, TABLES, TEXT, check_destination, replacing
from spadapt.files.messages import NO_GRID
from spadapt.files.results import Results
from spadapt.files.tables.layouts import LongLayout, WideLayout
from spadapt.files.tables.points import write_points
from spadapt.files.tables.saving import check_sheet_size, save_table, write_csv

if TYPE_CHECKING:
    import xarray as xr


LEAD = "lead_hours"


def write_prediction(
    prediction: Prediction,
    path: str | os.PathLike[str],
    level: float,
    quantiles: Sequence[float],
    exceedances: Sequence[float],
) -> None:
    write(Results.of(prediction, level, quantiles, exceedances), Path(path))


def write(
    results: Results | Sequence[Results], target: Path | TextIO, *, shaped: bool = True
) -> None:
    """Write a file atomically, or CSV to a stream. Several results are of leads, or variables.

    If `shaped`, results take the shape and names of the file that was read, as far as the
    format allows. Otherwise they take one layout whatever was read.
    """
    parts = [results] if isinstance(results, Results) else list(results)
    parts = parts if len(parts) > 1 else [replace(parts[0], variable=None)]
    if not isinstance(target, Path):
        write_csv(*_tables(parts, shaped, as_text=True), target)
        return
    suffix = check_destination(target)
    check_format(target, parts)
    with replacing(target) as scratch:
        if suffix in TABLES:
            save_table(*_tables(parts, shaped, suffix in TEXT), scratch)
        elif suffix in POINTS:
            _save_points(parts, shaped, scratch)
        else:
            _save_arrays(parts, shaped, scratch)


def check_format(path: Path, leads: Sequence[Any]) -> None:
    """Refuse a format that cannot hold the cells of these panels or results."""
    cells = leads[0]
    suffix, layout = path.suffix.lower(), getattr(cells.origin, "layout", None)
    with blaming(path):
        if suffix in POINTS and cells.coords.shape[1] != 2:
            raise ValueError("a file of points needs two coordinates; write .csv or .nc")
        if suffix == ".geojson" and not cells.lonlat:
            raise ValueError("GeoJSON holds degrees, and these places are planar; write .gpkg")
        is_scattered = cells.sites is not None or labelled.grid_axes(cells.coords) is None
        if suffix in RASTERS and is_scattered and len(getattr(layout, "site_dims", ())) < 2:
            raise ValueError(NO_GRID)
        if suffix in RASTERS and len(leads) > 1:
            raise ValueError("GeoTIFF has no room for several leads or variables; write .nc")
        if suffix == ".xlsx":
            is_wide = isinstance(layout, WideLayout)
            check_sheet_size(
                sum(each.n_steps for each in leads) * (1 if is_wide else len(cells.coords)), 1
            )


def _part(results: Results, kind: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The results' steps and sites in the file that was read, if its layout can make a `kind`."""
    origin = results.origin
    if origin is None or results.observed is None or not hasattr(origin.layout, kind):
        return None
    steps, sites = origin.steps_of(results), origin.sites_of(results)
    return None if steps is None or sites is None else (steps, sites)


def names_beside(results: Results, value: str, taken: Collection) -> dict[str, str]:
    """The name for each statistic; the value's name goes before all if they could be another's."""
    kinds = [*results.as_read, *results.statistics]
    is_shared = results.variable or any(kind in taken for kind in kinds)
    return {kind: merging.prefixed(value, kind) if is_shared else kind for kind in kinds}


def describe_layers(data: xr.Dataset, value: str, names: dict[str, str], results: Results) -> None:
    """Give the filled value and the statistics beside it their CF attributes."""
    flags = [n for n in str(data[value].attrs.get("ancillary_variables", "")).split() if n in data]
    data[value].attrs["ancillary_variables"] = " ".join(dict.fromkeys([*names.values(), *flags]))
    for kind, name in {"filled": value, **names}.items():
        data[name].attrs = results.attributes(kind) | data[name].attrs


def _layers(results: Results, value: str, names: dict[str, str]) -> dict[str, np.ndarray]:
    known = results.as_read | results.statistics
    return {value: results.filled} | {name: known[kind] for kind, name in names.items()}


def _plain_layers(results: Results, shaped: bool) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The layers of the one layout, and the kind of statistic in each."""
    layers, kinds = dict(results.statistics), {name: name for name in results.statistics}
    if results.observed is None:
        return layers, kinds
    filled = "filled"
    if shaped and results.origin is not None:
        # NetCDF and GeoTIFF allow fewer names than a table does.
        own = re.sub(r"\W+", "_", re.sub(r"\s*[(\[].*", "", str(results.origin.columns.value)))
        is_free = own and own not in (
            *layers,
            *results.as_read,
            "time",
            "site",
            *labelled.place_names(results),
        )
        filled = own if is_free else filled
    layers = results.as_read | layers | {filled: results.filled}
    return layers, kinds | {name: name for name in results.as_read} | {filled: "filled"}


def _tables(parts: list[Results], shaped: bool, as_text: bool) -> tuple[pd.DataFrame, str | None]:
    if parts[0].variable:
        shaped = shaped and all(_part(x, "table") and _same_cells(x, parts[0]) for x in parts)
    tables = [_table(each.rounded() if as_text else each, shaped, as_text) for each in parts]
    if len(parts) == 1:
        return tables[0]
    if parts[0].variable and shaped:
        named = {str(x.variable): table for x, (table, _) in zip(parts, tables, strict=True)}
        return merging.side_by_side(named, _own_names(parts)), tables[0][1]
    for each, (table, _) in zip(parts, tables, strict=True):
        if each.variable:
            table.insert(1, "variable", each.variable)
        elif not (shaped and _part(each, "table")):
            table.insert(1, LEAD, each.lead / 3600)
    return pd.concat([table for table, _ in tables], ignore_index=True), tables[0][1]


def _same_cells(results: Results, other: Results) -> bool:
    return np.array_equal(results.times, other.times) and np.array_equal(
        results.coords, other.coords
    )


def _own_names(parts: list[Results]) -> dict[str, list[str]]:
    """Those of each variable's results, in the shape of the file."""
    return {
        str(each.variable): [value, *names_beside(each, value, ()).values()]
        for each in parts
        if (value := each.origin and each.origin.columns.value)  # targets have none
    }


def _table(results: Results, shaped: bool, as_text: bool) -> tuple[pd.DataFrame, str | None]:
    """The table, and its column of station labels."""
    origin = results.origin
    if shaped and origin is not None and (part := _part(results, "table")):
        value = str(origin.columns.value)
        layers = _layers(results, value, names_beside(results, value, origin.layout.rows.columns))
        table = origin.layout.table(origin.readings, origin.columns, part, layers)
        return table, origin.columns.site
    table = labelled.long_table(results, _plain_layers(results, shaped)[0])
    if table["time"].dtype == object:  # the dates of a model's calendar
        table["time"] = table["time"].map(str)
    places = labelled.place_names(results) if as_text else []
    return table.astype(dict.fromkeys(places, "category")), "site"


def _save_points(parts: list[Results], shaped: bool, path: Path) -> None:
    results, origin = parts[0], parts[0].origin
    is_long = origin is not None and isinstance(origin.layout, LongLayout)
    table, _ = _tables(parts, shaped and is_long, as_text=False)
    places = labelled.place_names(results)
    if origin is not None and shaped and is_long and _part(results, "table"):
        places = list(origin.columns.coords)
    elif results.times is None and results.n_steps == 1:
        table = table.drop(columns="time")
    if not set(places) <= set(table):  # a site table had them
        return _save_points(parts, False, path)
    points, system = table[places].to_numpy(float), None if origin is None else origin.system
    write_points(table.drop(columns=places), points, results.lonlat, system, path)


def _save_arrays(parts: list[Results], shaped: bool, path: Path) -> None:
    from spadapt.files.grids import rasters, saving

    is_raster = path.suffix.lower() in RASTERS
    results, datasets = parts[0], [_dataset(each, shaped, is_raster) for each in parts]
    data, names, places = datasets[0]
    if results.variable:
        named = {str(x.variable): data for x, (data, _, _) in zip(parts, datasets, strict=True)}
        data = merging.in_one_dataset(named, _own_names(parts))
    elif len(parts) > 1:
        hours = [each.lead / 3600 for each in parts]
        data = saving.along_leads([data for data, _, _ in datasets], hours, LEAD)
    data = saving.with_conventions(data, places, results.lonlat, results.calendar)
    data.attrs["interval_level"] = results.level
    if is_raster:
        rasters.save_raster(data, names, path, results.lonlat)
    else:
        saving.save_dataset(data, path)


def _dataset(
    results: Results, shaped: bool, is_raster: bool
) -> tuple[xr.Dataset, list[str], list[str]]:
    """The data set, the variables that a raster should hold, and those of the places."""
    origin = results.origin
    if shaped and origin is not None and (part := _part(results, "dataset")):
        value = str(origin.columns.value)
        names = names_beside(results, value, origin.layout.data.variables)
        data = origin.layout.dataset(value, *part, _layers(results, value, names))
        describe_layers(data, value, names, results)
        return data, [value], list(origin.columns.coords)
    layers, kinds = _plain_layers(results, shaped)
    is_grid = origin is not None and getattr(origin.layout, "is_grid", False)
    sites = origin.sites_of(results) if origin and is_grid and (shaped or is_raster) else None
    if origin is not None and sites is not None:
        data, places = origin.layout.at_times(results.times, sites, layers), origin.columns.coords
    else:
        data, places = labelled.dataset(results, layers), labelled.place_names(results)
    for name, kind in kinds.items():
        data[name].attrs |= results.attributes(kind)
    if variable := results.variable:
        data = data.rename({n: merging.prefixed(variable, kind) for n, kind in kinds.items()})
    return data, list(layers), list(places)
