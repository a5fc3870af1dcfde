"""Telling a file's format by what it holds, whatever its name ends in."""

import re
import zipfile
from pathlib import Path

MAX_BYTES = 4 * 2**30
GRID_FORMATS = ("NetCDF", "Zarr", "GRIB", "GeoTIFF")

_SIGNATURES = {
    b"PAR1": "Parquet",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"CDF\x05": "NetCDF",
    b"\x89HDF": "NetCDF",
    b"II*\0": "GeoTIFF",
    b"II+\0": "GeoTIFF",
    b"MM\0*": "GeoTIFF",
    b"MM\0+": "GeoTIFF",
    b"SQLite format 3\0": "points",  # GeoPackage
    b"\0\0\x27\x0a": "points",  # shapefile
}
# A bulletin's heading may come before the mark; the edition's number comes after it.
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)


def file_format(path: Path) -> str:
    """One of `GRID_FORMATS`, or 'Parquet', 'xlsx', 'points' or 'text'."""
    if is_zarr(path):
        return "Zarr"
    if path.is_dir():
        raise ValueError("this is a folder, and no Zarr store; name a file in it")
    if not path.is_file():
        raise ValueError("there is no such file; check the path")
    with path.open("rb") as file:
        start = file.read(256)
    marked = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)
    if marked != "NetCDF":  # which is read only as far as it is needed
        check_size(path.stat().st_size)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or password-protected workbook; save it as .xlsx or CSV")
    if start.startswith(b"PK\x03\x04"):
        return _zip_format(path)
    if is_json(start):
        return "points"
    return marked or ("GRIB" if _GRIB.search(start) else "text")


def is_json(start: bytes) -> bool:
    """Whether a file that starts so is JSON, in whichever encoding."""
    text = re.sub(rb"[\0\x80-\xff]", b"", start)
    return bool(re.match(rb'\s*(\[\s*)?\{\s*"', text) or b'"FeatureCollection"' in text)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"the file holds at least {size:,} bytes and the limit is {MAX_BYTES:,}; "
            "split it by period or by region"
        )


def _zip_format(path: Path) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name.lower() for name in archive.namelist()]
    except zipfile.BadZipFile as error:
        raise ValueError(
            f"the workbook or zip file is damaged ({error}); fetch it again"
        ) from error
    if any(name.endswith(".shp") for name in names):
        return "points"
    return "xlsx" if {"[content_types].xml", "mimetype"} & set(names) else "text"
