"""CF times in any calendar, and back."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spadapt.files.entries import entry_text
from spadapt.files.messages import note
from spadapt.files.tables.dates import holds_dates, parse_times

_STANDARD = ("standard", "gregorian", "proleptic_gregorian")
_SINCE = re.compile(r"\s*(\w+?)s?\s+since\s+(.*)", re.IGNORECASE)


def is_time(variable: xr.DataArray) -> bool:
    """Whether it holds dates: decoded, counted from a day, or written out as WRF does."""
    if variable.dtype.kind == "M" or _SINCE.match(str(variable.attrs.get("units", ""))):
        return True
    if variable.dtype.kind not in "OSU" or variable.ndim != 1 or not variable.size:
        return False
    first = variable.to_numpy()[:20]
    return hasattr(first[0], "calendar") or holds_dates(pd.Series(map(entry_text, first)))


def calendar_of(variable: xr.DataArray) -> str | None:
    """The calendar, unless it is the standard one."""
    first = variable.to_numpy().flat[0]
    name = str(variable.attrs.get("calendar", getattr(first, "calendar", "standard"))).lower()
    return None if name in _STANDARD else name + "_day" * name.isdecimal()


def decode_times(variable: xr.DataArray) -> np.ndarray:
    """Flat times: datetime64, or cftime dates if some day is not in the standard calendar."""
    raw = variable.to_numpy().ravel()
    if variable.attrs.get("units") == "day as %Y%m%d.%f":  # CDO's absolute axis
        days = pd.to_datetime(raw.astype(int).astype(str), format="%Y%m%d")
        return (days + pd.to_timedelta(raw % 1, "D")).round("s").to_numpy()
    if raw.dtype.kind in "iuf" and is_time(variable):
        distinct, position = np.unique(raw, return_inverse=True)
        return _as_standard(_counted_dates(distinct, variable))[position]
    if raw.dtype.kind in "OSU" and is_time(variable) and not hasattr(raw[0], "calendar"):
        return parse_times(pd.Series(map(entry_text, raw), name=variable.name), None)
    return _as_standard(raw)


def encode_times(times: np.ndarray, calendar: str | None) -> xr.Variable:
    """A CF time axis, in the calendar of the file that the times came from."""
    attrs = {"standard_name": "time", "long_name": "time", "axis": "T"}
    if times.dtype.kind == "M":
        start = times.min().astype("M8[D]")
        seconds = (times - start) / np.timedelta64(1, "s")
        if calendar is not None:
            times = in_calendar(times, calendar)
    if hasattr(times[0], "calendar"):
        first, calendar = min(times), times[0].calendar
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        start = midnight.strftime("%Y-%m-%d")
        seconds = np.array([(time - midnight).total_seconds() for time in times])
    elif times.dtype.kind == "M":
        calendar, attrs["units_metadata"] = "proleptic_gregorian", "leap_seconds: none"
    else:
        return xr.Variable("time", times, {"long_name": "step"})
    lengths = {"days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((unit for unit, size in lengths.items() if not (seconds % size).any()), "seconds")
    attrs |= {"units": f"{unit} since {start} 00:00:00", "calendar": str(calendar)}
    return xr.Variable("time", seconds / lengths.get(unit, 1), attrs)


def _counted_dates(counts: np.ndarray, variable: xr.DataArray) -> np.ndarray:
    calendar = calendar_of(variable) or variable.attrs.get("calendar", "standard")
    unit, start = _SINCE.findall(variable.attrs["units"])[0]
    try:
        if unit.lower() in ("month", "year"):
            return _after_months(counts * (12 if unit.lower() == "year" else 1), start, calendar)
        dates = _decoded(counts, f"{unit.lower()}s since {start}", calendar)
    except (ValueError, OverflowError):
        note(f"times in {variable.attrs['units']!r} cannot be dated, and are taken as step numbers")
        return counts
    if dates.dtype.kind == "M" and "second" not in unit.lower():
        # An hour is no exact fraction of a day.
        return pd.DatetimeIndex(dates).round("s").to_numpy()
    return dates


def _decoded(counts: np.ndarray, units: str, calendar: str, **choice: Any) -> np.ndarray:
    coded = xr.Dataset({"t": ("step", counts, {"units": units, "calendar": calendar})})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the type that it decodes to
        return xr.decode_cf(coded, **choice)["t"].to_numpy()


def _after_months(months: np.ndarray, start: str, calendar: str) -> np.ndarray:
    """Months have no fixed length, so they are counted off the calendar; 0.5 is mid-month."""
    first = _decoded(np.zeros(1), f"days since {start}", calendar, use_cftime=True)[0]

    def after(count: int) -> Any:
        year, month = divmod(first.month - 1 + count, 12)
        date = first.replace(year=first.year + year, month=month + 1, day=1)
        return date.replace(day=min(first.day, date.daysinmonth))

    whole = np.floor(months + 1e-3).astype(int).tolist()
    parts = np.maximum(months - whole, 0).round(2).tolist()
    return np.array(
        [after(k) + (after(k + 1) - after(k)) * part for k, part in zip(whole, parts, strict=True)]
    )


def _as_standard(times: np.ndarray) -> np.ndarray:
    if times.dtype != object or not hasattr(times[0], "calendar"):
        return times
    try:
        exact = np.array([time.isoformat() for time in times], dtype="datetime64[ms]")
    except ValueError:  # such as 30 February
        return times
    return (exact + np.timedelta64(500, "ms")).astype("datetime64[s]")


def in_calendar(times: np.ndarray, calendar: str) -> np.ndarray:
    import cftime

    try:
        return np.array(
            [
                cftime.datetime(
                    t.year, t.month, t.day, t.hour, t.minute, t.second, calendar=calendar
                )
                for t in pd.DatetimeIndex(times)
            ]
        )
    except ValueError:  # a forecast ran into a day that the calendar lacks
        return times
