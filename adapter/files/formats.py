"""Telling a file's format by what it holds, whatever its name ends in."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_BYTES = 4 * 2**30
GRID_FORMATS = ("NetCDF", "Zarr", "GRIB", "GeoTIFF")
START_BYTES = 512
# Tables pack about tenfold. Only a file that unpacks to more than both of these is suspect.
_PLAUSIBLE_BYTES, _PLAUSIBLE_RATIO = 2**26, 100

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
    b"PK\x03\x04": "zip",
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ\0": "lzma",
    **{b"BZh%d1AY" % level: "bz2" for level in range(1, 10)},
}
# A bulletin's heading may come before the mark; the edition's number comes after it.
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)


def file_format(path: Path) -> str:
    """As `format_of`, and 'Zarr', 'xlsx' or 'folder'."""
    if path.is_dir():
        return "Zarr" if is_zarr(path) else "folder"
    if not path.is_file():
        raise ValueError("there is no such file; check the path")
    with path.open("rb") as file:
        kind = format_of(file.read(START_BYTES))
    if kind != "NetCDF":  # which is read only as far as it is needed
        check_size(path.stat().st_size)
    return _zip_format(path) if kind == "zip" else kind


def format_of(start: bytes) -> str:
    """A grid's format, 'Parquet', 'points', 'text', or a way of packing, by the first bytes."""
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or password-protected workbook; save it as .xlsx or CSV")
    if start[257:262] == b"ustar" and b"\0" in start:
        return "tar"
    if marked := next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None):
        return marked
    return "points" if is_json(start) else "GRIB" if _GRIB.search(start) else "text"


def is_json(start: bytes) -> bool:
    """Whether a file that starts so is JSON, in whichever encoding."""
    text = re.sub(rb"[\0\x80-\xff]", b"", start)
    return bool(re.match(rb'\s*(\[\s*)?\{\s*"', text) or b'"FeatureCollection"' in text)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def check_size(size: int, packed: int | None = None) -> None:
    """`packed` is the size of the file that unpacks to `size` bytes or more."""
    if size > MAX_BYTES:
        raise ValueError(
            f"the file holds at least {size:,} bytes and the limit is {MAX_BYTES:,}; "
            "split it by period or by region"
        )
    if packed is not None and size > max(_PLAUSIBLE_BYTES, _PLAUSIBLE_RATIO * packed):
        raise ValueError(
            f"its {packed:,} bytes unpack to at least {size:,}, far more than readings would; "
            "if it does hold readings, unpack it or export it as CSV first"
        )


@contextmanager
def as_damage(kind: str) -> Iterator[None]:
    """A format's library may fail in any way at all on a damaged file."""
    try:
        yield
    except (ValueError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        if isinstance(error, PermissionError):
            raise ValueError(f"the file cannot be opened ({cause})") from error
        raise ValueError(f"the {kind} file is damaged ({cause}); fetch it again") from error


def _zip_format(path: Path) -> str:
    with as_damage("workbook or zip"), zipfile.ZipFile(path) as archive:
        names = [name.lower() for name in archive.namelist()]
        check_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    if sum(name.endswith(".shp") and "__macosx" not in name for name in names) == 1:
        return "points"
    return "xlsx" if {"[content_types].xml", "mimetype"} & set(names) else "zip"
