"""One table or data set from those of several variables."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import reduce
from typing import TYPE_CHECKING

import pandas as pd

from spadapt.files.columns import plain_name

if TYPE_CHECKING:
    import xarray as xr


def prefixed(variable: str, name: str) -> str:
    return f"{plain_name(variable)}_{name}"


def side_by_side(
    tables: Mapping[str, pd.DataFrame], results: Mapping[str, Collection[str]]
) -> pd.DataFrame:
    """From tables that have the same rows, each with its own columns of `results`.

    Another column is kept once, unless the variables disagree on it, as they may on their units.
    """
    owners = _owners(results)
    merged = {}
    for name in dict.fromkeys(name for table in tables.values() for name in table):
        if name in owners:
            merged[name] = tables[owners[name]][name]
            continue
        each = {variable: table[name] for variable, table in tables.items() if name in table}
        first, *others = each.values()
        if not all(map(first.equals, others)):
            columns = [column.astype(object) for column in each.values()]
            first = reduce(lambda left, right: left.where(left.notna(), right), columns)
            if any((column.notna() & (column != first)).any() for column in columns):
                merged |= {prefixed(variable, name): column for variable, column in each.items()}
                continue
        merged[name] = first.infer_objects()
    return pd.DataFrame(merged)


def in_one_dataset(
    parts: Mapping[str, xr.Dataset], results: Mapping[str, Collection[str]]
) -> xr.Dataset:
    """Over all the steps and places that any variable has."""
    import xarray as xr

    from spadapt.files.grids.saving import on_one_clock

    owners = _owners(results)
    # One variable may be there as read, as the covariate of another.
    kept = [
        data.drop_vars([name for name in data.data_vars if owners.get(str(name), own) != own])
        for own, data in parts.items()
    ]
    try:
        return xr.merge(on_one_clock(kept), "no_conflicts", "outer", combine_attrs="override")
    except ValueError as error:
        raise ValueError("the variables lie on different grids; write .csv or .parquet") from error


def _owners(results: Mapping[str, Collection[str]]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for variable, names in results.items():
        for name in names:
            if owners.setdefault(name, variable) != variable:
                raise ValueError(
                    f"{name!r} would hold results of both {owners[name]!r} and {variable!r}; "
                    "rename one of the two"
                )
    return owners
