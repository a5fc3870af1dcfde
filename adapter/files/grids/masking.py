"""The marks for a missing value that xarray leaves to its users."""

import numpy as np
import xarray as xr

from spadapt.files.messages import counted, note


def valid_values(variable: xr.DataArray) -> np.ndarray:
    """The unpacked values as floats, NaN outside the valid range and at the default fill value.

    These are netCDF4's rules, applied here so that they hold for Zarr too.
    """
    from netCDF4 import default_fillvals

    values, coding, attrs = variable.to_numpy().astype(float), variable.encoding, variable.attrs
    stored = np.dtype(coding.get("dtype", variable.dtype))
    is_packed = "scale_factor" in coding or "add_offset" in coding
    packed = values
    if is_packed:
        packed = (values - coding.get("add_offset", 0)) / coding.get("scale_factor", 1)
        packed = packed.round() if stored.kind in "iu" else packed
    if coding.get("_FillValue") is None and stored.itemsize > 1 and "_Unsigned" not in coding:
        fill = np.array(default_fillvals.get(stored.str[1:], np.nan)).astype(stored)
        values[packed == fill] = np.nan
    limits = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    given = [
        np.asarray(attrs[key]) for key in ("valid_range", "valid_min", "valid_max") if key in attrs
    ]
    if not given or any(limit.dtype.kind not in "iuf" for limit in given):
        return values
    if np.size(attrs.get("valid_range", ())) == 2:
        limits = list(attrs["valid_range"])
    if "_Unsigned" in coding and given[0].dtype.kind == "i":
        limits = [
            x % 2 ** (8 * stored.itemsize) if np.isfinite(x) else x for x in map(float, limits)
        ]
    # Against the conventions, the NCEP reanalyses give the range in unpacked units, as floats.
    compared = values if stored.kind in "iu" and given[0].dtype.kind == "f" else packed
    outside = ((compared < limits[0]) | (compared > limits[1])) & ~np.isnan(values)
    if outside.any():
        cells = counted(outside.sum(), "cell")
        note(f"{cells} of {variable.name!r} lie outside its valid range, and are taken as missing")
    return np.where(outside, np.nan, values)
