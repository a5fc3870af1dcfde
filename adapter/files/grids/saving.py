"""Writing a data set as NetCDF or Zarr, by the CF conventions."""

import warnings
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from spadapt.files.extras import optional
from spadapt.files.grids.calendars import decode_times, encode_times, is_time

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


def on_one_clock(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Axes of time that differ are decoded, since each may count from its own start."""
    for dim in [dim for dim in parts[0].indexes if is_time(parts[0][dim])]:
        if not all(data.variables[dim].identical(parts[0].variables[dim]) for data in parts):
            parts = [data.assign_coords({dim: decode_times(data[dim])}) for data in parts]
    return parts


def along_leads(parts: list[xr.Dataset], hours: list[float], name: str) -> xr.Dataset:
    """One data set from those of the leads, over all the times that any of them has."""
    parts = on_one_clock(parts)
    layers = [layer for layer, item in parts[0].data_vars.items() if item.ndim > 1]
    parts = [data.drop_vars(name, errors="ignore") for data in parts]
    joined = xr.concat(
        parts, name, data_vars=layers, coords="different", compat="equals", join="outer"
    )
    about = {"standard_name": "forecast_period", "units": "hours"}
    return joined.assign_coords({name: (name, hours, about)})


def save_dataset(data: xr.Dataset, path: Path) -> None:
    data, is_netcdf = data.copy(), path.suffix.lower() == ".nc"
    bounds = {item.attrs.get("bounds") for item in data.variables.values()}
    for name, item in data.variables.items():
        # The input's packing and chunks need not suit the output, or its format.
        kept: tuple[str, ...] = ("char_dim_name",) if is_netcdf else ()
        is_packed = not {"scale_factor", "add_offset", "_Unsigned"}.isdisjoint(item.encoding)
        if name in data.data_vars and item.encoding.get("_FillValue") is not None and not is_packed:
            kept += ("dtype", "_FillValue")  # so that flags stay whole numbers
        item.encoding = {key: item.encoding[key] for key in kept if key in item.encoding}
        if name in data.coords or name in bounds:
            item.encoding["_FillValue"] = None
        if item.ndim and item.size and item.dtype.kind in "biuf":
            item.encoding |= _compression(item, is_netcdf)
    # A grid mapping is no coordinate of the cells.
    mappings = {item.attrs.get("grid_mapping") for item in data.variables.values()}
    data = data.reset_coords([name for name in data.coords if name in mappings])
    if is_netcdf:
        data.to_netcdf(path, engine="netcdf4")
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that Zarr 3 has not settled on text and on one index
        # With every chunk there, an absent one can only mean damage.
        data.to_zarr(path, write_empty_chunks=True)


def read_back(path: Path) -> None:
    """Unpack every chunk of a file that was just written, a slab at a time."""
    engine = "netcdf4" if path.suffix.lower() == ".nc" else "zarr"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with xr.open_dataset(path, engine=engine, decode_cf=False, cache=False) as data:
            for item in data.data_vars.values():
                for dim, length in list(item.encoding.get("preferred_chunks", {}).items())[:1]:
                    for start in range(0, item.sizes[dim], length):
                        item.isel({dim: slice(start, start + length)}).to_numpy()


def _compression(item: xr.Variable, is_netcdf: bool) -> dict:
    """Shuffled bytes suit smooth fields, but hide the repeats in unpacked doubles."""
    shuffle = item.dtype.itemsize < 8
    if is_netcdf:
        chunks = {"chunksizes": tuple(map(max, item.chunks))} if item.chunks else {}
        return {"zlib": True, "complevel": 1, "shuffle": shuffle} | chunks
    codec = optional("zarr", "Zarr").codecs.BloscCodec
    return {"compressors": [codec(cname="zstd", clevel=2, shuffle="shuffle")]} if shuffle else {}
