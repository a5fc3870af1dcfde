"""The one path by which a user's file is written: check, write aside, read back, replace."""

import gzip
import io
import json
import sqlite3
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from spadapt.atomic import atomic_path
from spadapt.files.extras import optional
from spadapt.files.formats import is_zarr
from spadapt.files.messages import listing

TEXT = (".csv", ".csv.gz")
TABLES = (*TEXT, ".parquet", ".xlsx")
POINTS = (".geojson", ".gpkg")
RASTERS = (".tif", ".tiff")
SUFFIXES = (*TABLES, ".nc", ".zarr", *RASTERS, *POINTS)
_NEEDS = {".gpkg": "pyogrio.raw", ".zarr": "zarr", ".tif": "rasterio", ".tiff": "rasterio"}


def check_destination(
    path: Path, suffixes: Sequence[str] = SUFFIXES, inputs: Iterable[Path] = ()
) -> str:
    """The path's suffix, or a refusal if writing there would fail or destroy something."""
    suffix = next((suffix for suffix in suffixes if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        raise ValueError(f"{path} has no known format; end its name in {' or '.join(suffixes)}")
    if suffix in _NEEDS:
        optional(_NEEDS[suffix], f"writing {suffix}")
    for each in inputs:
        _check_apart(path, each)
    if path.is_dir():
        if not (suffix == ".zarr" and is_zarr(path)):
            raise ValueError(f"{path} is a folder, and would be lost; write to another name")
        if others := sorted(item.name for item in path.iterdir() if not _is_variable(item)):
            raise ValueError(
                f"{path} holds other groups or files ({listing(others, 5)}), which would be lost; "
                "write to another name"
            )
    elif path.exists() and not path.is_file():
        raise ValueError(f"{path} is no ordinary file; write to another name")
    folder = next(folder for folder in path.resolve().parents if folder.exists())
    if not folder.is_dir():
        raise ValueError(f"{path} lies inside a file; write to a folder")
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"{path} cannot be written ({error.strerror}); write elsewhere") from error
    return suffix


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path whose content takes the place of `path` once it has been read back whole.

    Some libraries only log a failed write, so their silence proves nothing.
    """
    with naming_failures(path), atomic_path(path) as scratch:
        yield scratch
        if read_back := _READERS.get(path.suffix.lower()):
            try:
                read_back(scratch)
            except Exception as error:
                raise OSError(f"it came out incomplete: {error}") from error


@contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """Whatever a format's library raises becomes an OSError of one line."""
    try:
        yield
    except MemoryError:
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error)[:200] or type(error).__name__
        kept = ", and the old one is kept" if path.exists() else ""
        raise OSError(
            f"{path} could not be written ({cause}){kept}; check that the disk has room"
        ) from error


def _check_apart(path: Path, source: Path) -> None:
    mine, theirs = path.resolve(), source.resolve()
    if path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{path} is also an input; write to another file")
    if mine in theirs.parents:
        raise ValueError(f"{path} contains the input {source}; write to another name")
    if theirs in mine.parents and is_zarr(theirs):
        raise ValueError(f"{path} lies inside the input {source}; write to another name")


def _is_variable(item: Path) -> bool:
    """Whether an entry of a Zarr store belongs to the store's own data set."""
    if not item.is_dir():
        return item.name == "zarr.json" or item.name.startswith(".")
    about = item / "zarr.json"
    is_array = about.is_file() and json.loads(about.read_bytes()).get("node_type") == "array"
    return is_array or (item / ".zarray").is_file()


def _read_gzip(path: Path) -> None:
    with gzip.open(path) as stream:
        if not stream.seek(0, io.SEEK_END):
            raise OSError("it is empty")


def _read_zip(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if broken := archive.testzip():
            raise OSError(broken)


def _read_parquet(path: Path) -> None:
    import pyarrow.parquet

    pyarrow.parquet.read_metadata(path)  # which is written last


def _read_geopackage(path: Path) -> None:
    with closing(sqlite3.connect(path)) as database:
        verdict = database.execute("pragma quick_check").fetchone()[0]
        if verdict != "ok" or not database.execute("select count(*) from points").fetchone()[0]:
            raise OSError("no points")


def _read_raster(path: Path) -> None:
    with optional("rasterio", "GeoTIFF").open(path) as raster:
        if not (raster.read().size and all(raster.descriptions)):
            raise OSError("its bands have lost their names")


def _read_arrays(path: Path) -> None:
    from spadapt.files.grids.saving import read_back

    read_back(path)


def _ends_with(end: bytes) -> Callable[[Path], None]:
    def read(path: Path) -> None:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 32))
            if not file.read().rstrip(b"" if end == b"\n" else None).endswith(end):
                raise OSError("its end is missing")

    return read


_READERS = {
    ".csv": _ends_with(b"\n"),
    ".geojson": _ends_with(b"]}"),
    ".pdf": _ends_with(b"%%EOF"),
    ".png": _ends_with(b"IEND\xaeB`\x82"),
    ".svg": _ends_with(b"</svg>"),
    ".gz": _read_gzip,
    ".xlsx": _read_zip,
    ".parquet": _read_parquet,
    ".gpkg": _read_geopackage,
    ".tif": _read_raster,
    ".tiff": _read_raster,
    ".nc": _read_arrays,
    ".zarr": _read_arrays,
}
