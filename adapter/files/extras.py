"""The packages that only some formats need."""

from importlib import import_module
from typing import Any

EXTRAS = {
    "cfgrib": "grib",
    "dask": "dask",
    "dask.array": "dask",
    "distributed": "dask",
    "pyogrio.raw": "geo",
    "pyproj": "geo",
    "rasterio": "geo",
    "rioxarray": "geo",
    "zarr": "zarr",
}


def optional(module: str, purpose: str) -> Any:
    """The module, or a refusal that names the extra which holds it."""
    try:
        return import_module(module)
    except ImportError as error:
        extra = EXTRAS[module]
        raise ValueError(
            f"{purpose} needs the {extra!r} extra ({error}); run pip install '.[{extra}]' in the "
            "checkout of spadapt"
        ) from error
