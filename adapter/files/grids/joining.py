"""One record from the grids of several files, each of a period or of one image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spadapt.files import file_names
from spadapt.files.columns import Columns
from spadapt.files.grids.calendars import (
    calendar_of,
    decode_times,
    encode_times,
    in_calendar,
    is_time,
)
from spadapt.files.messages import note, time_label


def have_one_grid(parts: Sequence[xr.Dataset], columns: Columns) -> bool:
    """Whether the files differ only along one axis of time."""
    first, lasting = parts[0], [*columns.coords, *filter(None, [columns.site])]
    places = {dim for name in columns.coords for dim in first[name].dims}
    return all(
        data[name].variable.equals(first[name].variable) for data in parts for name in lasting
    ) and all(
        data[columns.time].ndim < 2 and places.isdisjoint(data[columns.time].dims)
        for data in (parts if columns.time else ())
    )


def with_times_from_names(
    parts: Sequence[xr.Dataset], names: Sequence[str], columns: Columns
) -> tuple[list[xr.Dataset], Columns]:
    """Images that carry no time get the date in their file's name, or else are numbered."""
    times = file_names.times_in(names)
    if times is None:
        note(f"the files give no dates, and are taken as steps in order, from {names[0]!r}")
    else:
        note(f"the times are taken from the names, as {time_label(times[0])} from {names[0]!r}")
    stamps = np.arange(len(parts)) if times is None else times
    dated = [data.assign_coords(time=stamp) for data, stamp in zip(parts, stamps, strict=True)]
    return dated, replace(columns, time="time")


def along_time(
    parts: Sequence[xr.Dataset],
    names: Sequence[str],
    columns: Columns,
    flags: Sequence[str],
    may_repeat: bool,
) -> xr.Dataset:
    """Each file counts its times from a day of its own, so the whole gets a new axis."""
    time = str(columns.time)
    changing = [name for name in (columns.value, columns.baseline, *columns.covariates) if name]
    times = [decode_times(data[time]) for data in parts]
    if len({each.dtype.kind in "MO" for each in times}) > 1:
        raise ValueError("some of the files have dates and others have none")
    dim, calendar = (*parts[0][time].dims, time)[0], calendar_of(parts[0][time])
    if calendar is not None:
        times = [in_calendar(each, calendar) if each.dtype.kind == "M" else each for each in times]
    # What is not the same in all files, such as the time of issue, is not true of the whole.
    stale = {time, parts[0][time].attrs.get("bounds")} | {
        name
        for data in parts
        for name, item in data.variables.items()
        if is_time(data[name])
        or any(name not in other.variables for other in (parts[0], parts[-1]))
        or not (item.ndim or name in changing or item.equals(parts[0].variables[name]))
    }
    pieces = []
    for data in parts:
        along = [] if data[time].ndim else [n for n in (*changing, *flags) if n not in stale]
        data = data.drop_vars(stale - {None}, errors="ignore")
        pieces.append(data.assign({name: data[name].expand_dims(dim) for name in along}))
    lenient: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    joined = xr.concat(pieces, dim, join="exact", **lenient)
    stamps, files = np.concatenate(times), np.repeat(np.arange(len(parts)), list(map(len, times)))
    order = np.argsort(stamps, kind="stable")
    twice = np.flatnonzero(stamps[order][1:] == stamps[order][:-1])
    copies = []
    for k in twice:
        earlier, later = (joined[changing].isel({dim: order[k + j]}, drop=True) for j in (0, 1))
        if all(earlier[name].variable.equals(later[name].variable) for name in changing):
            copies.append(k + 1)
        elif not may_repeat:
            raise ValueError(
                f"{names[files[order[k]]]!r} and {names[files[order[k + 1]]]!r} differ at "
                f"{time_label(stamps[order[k]])}; leave one out"
            )
    order = np.delete(order, copies)
    axis = encode_times(stamps[order], calendar)
    return joined.isel({dim: order}).assign_coords({time: (dim, axis.to_numpy(), axis.attrs)})
