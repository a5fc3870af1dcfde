"""Writing a data set as NetCDF or Zarr, by the CF conventions."""

import warnings
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from spadapt.files.extras import optional
from spadapt.files.grids.calendars import encode_times

_SIDES = {"longitude": ("degrees_east", "X"), "latitude": ("degrees_north", "Y")}


def with_conventions(
    data: xr.Dataset, coords: list[str], lonlat: bool, calendar: str | None
) -> xr.Dataset:
    """The data set with what CF asks for and it lacks; `coords` name the places, east first."""
    data = data.set_coords(coords).copy()
    if "time" in data.indexes and data["time"].dtype.kind in "MO":
        data["time"] = encode_times(data["time"].to_numpy(), calendar)
    for name, item in data.variables.items():
        if " since " in str(item.attrs.get("units")) and name in data.dims:
            item.attrs = {"standard_name": "time", "axis": "T"} | item.attrs
    for name, (side, (units, axis)) in zip(coords if lonlat else (), _SIDES.items(), strict=False):
        on_axis = {"axis": axis} if name in data.dims else {}
        data.variables[name].attrs = (
            on_axis | data[name].attrs | {"standard_name": side, "units": units}
        )
    for name in () if lonlat else coords:
        data.variables[name].attrs.setdefault("long_name", f"{name} coordinate")
    site_dims = {dim for name in coords for dim in data[name].dims}
    if len(site_dims) == 1 and coords[0] not in data.dims:
        data.attrs.setdefault("featureType", "timeSeries")
    conventions = str(data.attrs.get("Conventions", ""))
    if "CF-" not in conventions:
        data.attrs["Conventions"] = f"CF-1.11 {conventions}".strip()
    data.attrs.setdefault("title", "Predictions of spadapt")
    line = f"Predicted by spadapt {version('spadapt')}"
    data.attrs["history"] = "\n".join(filter(None, [str(data.attrs.get("history", "")), line]))
    return data


def save_dataset(data: xr.Dataset, path: Path) -> None:
    data = data.copy()
    bounds = {item.attrs.get("bounds") for item in data.variables.values()}
    for name, item in data.variables.items():
        # The input's packing and chunks need not suit the output, or its format.
        kept = ("char_dim_name",) if path.suffix.lower() == ".nc" else ()
        item.encoding = {key: item.encoding[key] for key in kept if key in item.encoding}
        if name in data.coords or name in bounds:
            item.encoding["_FillValue"] = None
    # A grid mapping is no coordinate of the cells.
    mappings = {item.attrs.get("grid_mapping") for item in data.variables.values()}
    data = data.reset_coords([name for name in data.coords if name in mappings])
    if path.suffix.lower() == ".nc":
        data.to_netcdf(path, engine="netcdf4")
        return
    optional("zarr", "Zarr")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that Zarr 3 has not settled on text and on one index
        data.to_zarr(path)
