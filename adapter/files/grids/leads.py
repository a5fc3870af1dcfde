"""Forecasts on a grid, over the times of their issues and over their leads."""

from dataclasses import replace

import numpy as np
import xarray as xr

from spadapt.files.columns import Columns, MissingColumnError, find_column
from spadapt.files.entries import entry_text
from spadapt.files.forecasts import Lead, is_issue_name, is_lead_name, lead_seconds
from spadapt.files.grids.calendars import decode_times, encode_times, is_time
from spadapt.files.options import Tidying

_VALID = "valid_time"


def lead_name(data: xr.Dataset, tidying: Tidying) -> str | None:
    names = [str(name) for name, item in data.variables.items() if item.ndim < 2]
    if tidying.lead is not None:
        return find_column(names, tidying.lead)
    declared = [n for n in names if data[n].attrs.get("standard_name") == "forecast_period"]
    named = [n for n in names if is_lead_name(n, _issue_name(data, tidying) is not None)]
    return next((name for name in declared + named if not is_time(data[name])), None)


def with_valid_time(
    data: xr.Dataset, given: Columns, tidying: Tidying
) -> tuple[xr.Dataset, Columns]:
    """Add the sum of issue and lead, if the file does not have it."""
    issued, lead = _issue_name(data, tidying), lead_name(data, tidying)
    if tidying.issued and lead is None:
        raise MissingColumnError("found no variable of leads; name it with the `lead` option")
    dated = [name for name, item in data.coords.items() if name != issued and is_time(item)]
    if issued is None or lead is None or (not tidying.issued and (dated or given.time)):
        return data, given
    starts = decode_times(data[issued])
    if starts.dtype.kind != "M":
        raise ValueError(f"{issued!r} holds no dates, so a lead cannot be added to it")
    lengths = _seconds(data[lead]).round().astype("m8[s]")
    ends = xr.Variable(data[issued].dims, starts.reshape(data[issued].shape)) + xr.Variable(
        data[lead].dims, lengths.reshape(data[lead].shape)
    )
    axis = encode_times(ends.to_numpy().ravel(), None)
    about = {key: entry for key, entry in axis.attrs.items() if key != "axis"}
    valid = xr.Variable(ends.dims, axis.to_numpy().reshape(ends.shape), about)
    return data.assign_coords({_VALID: valid}), replace(given, time=_VALID)


def by_lead(
    parts: list[xr.Dataset], columns: Columns, tidying: Tidying
) -> list[tuple[Lead | None, list[xr.Dataset]]]:
    """The files' fields at each lead; or as they are, if no two are for one time."""
    name = None if columns.time is None else lead_name(parts[0], tidying)
    if name is None or any(name not in data.variables for data in parts):
        return [(None, parts)]
    times = np.concatenate([decode_times(data[columns.time]) for data in parts])
    if not (tidying.lead or tidying.issued) and (len(set(times)) == len(times) or tidying.repeats):
        return [(None, parts)]
    found: dict[float, tuple[Lead | None, list[xr.Dataset]]] = {}
    for data in parts:
        entries, seconds = data[name].to_numpy().ravel(), _seconds(data[name])
        for length in np.unique(seconds):
            at = np.flatnonzero(seconds == length)
            lead = Lead(float(length), name, entry_text(entries[at[0]]))
            # A lead that runs along the times keeps their axis.
            own = dict.fromkeys(data[name].dims, at[0] if len(at) == 1 else at)
            found.setdefault(length, (lead, []))[1].append(data.isel(own))
    return [found[length] for length in sorted(found)]


def _issue_name(data: xr.Dataset, tidying: Tidying) -> str | None:
    names = [str(name) for name, item in data.variables.items() if item.ndim < 2]
    if tidying.issued is not None:
        return find_column(names, tidying.issued)
    declared = [n for n in names if data[n].attrs.get("standard_name") == "forecast_reference_time"]
    return next((n for n in [*declared, *filter(is_issue_name, names)] if is_time(data[n])), None)


def _seconds(lead: xr.DataArray) -> np.ndarray:
    return lead_seconds(lead.to_numpy().ravel(), str(lead.name), lead.attrs.get("units"))
