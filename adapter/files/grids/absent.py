"""Chunks that a Zarr store lacks, which Zarr reads as its fill value and so often as zeros."""

import base64
import json
import struct
from collections.abc import Collection, Iterator
from math import ceil, prod
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import default_fillvals
from zarr.storage import LocalStore, WrapperStore

from spadapt.files.flags import is_flag_name
from spadapt.files.messages import note


class _Amended(WrapperStore):
    """A store with other metadata for some arrays."""

    amendments: dict[str, bytes]

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key in self.amendments:
            return prototype.buffer.from_bytes(self.amendments[key])
        return await super().get(key, prototype, byte_range)


def with_gaps(root: Path, flags: Collection[str]) -> Any:
    """The store, reading absent chunks as missing; None if it does so anyway.

    Flags are left alone, since 0 is often the good one.
    """
    amendments = {}
    for file in _arrays_in(root):
        name, about = file.parent.name, json.loads(file.read_bytes())
        attributes = about.get("attributes", {})
        kind = about.get("data_type", about.get("dtype"))
        is_flag = name in flags or is_flag_name(name) or "flag_meanings" in attributes
        is_axis = _dimensions(file, about) == [name]
        if not is_axis and (is_flag or not _reads_as_number(about, kind)):
            continue
        grid = (
            about["chunks"]
            if "chunks" in about
            else about["chunk_grid"]["configuration"]["chunk_shape"]
        )
        n_chunks = prod(ceil(n / size) for n, size in zip(about["shape"], grid, strict=True))
        n_absent = n_chunks - sum(map(_is_chunk, file.parent.rglob("*")))
        if len(grid) < 2:
            # An axis repeats no entry, so only a chunk of one can be left out for being all fill.
            if n_absent > 0 and is_axis and min(*grid, *about["shape"]) > 1:
                raise OSError(f"a chunk of the axis {name!r} is absent")
            continue
        if n_absent > 0:
            note(
                f"{name!r} lacks {n_absent:,} of its {n_chunks:,} chunks, which are taken as gaps; "
                f"if all their cells are {about['fill_value'] or 0}, set `missing=NA`"
            )
        if n_absent > 0 or "sharding_indexed" in str(about.get("codecs")):
            fill = "NaN"
            if np.dtype(kind).kind != "f":
                default = default_fillvals[np.dtype(kind).str[1:]]
                fill = attributes.setdefault("_FillValue", attributes.get("missing_value", default))
            about |= {"fill_value": fill} | (
                {"attributes": attributes} if "codecs" in about else {}
            )
            amendments[file.relative_to(root).as_posix()] = json.dumps(about).encode()
    store = _Amended(LocalStore(root, read_only=True))
    store.amendments = amendments
    return store if amendments else None


def _arrays_in(folder: Path) -> Iterator[Path]:
    """The files that describe them."""
    about = folder / "zarr.json"
    if (folder / ".zarray").is_file():
        yield folder / ".zarray"
    elif about.is_file() and json.loads(about.read_bytes()).get("node_type") == "array":
        yield about
    else:
        for inner in sorted(filter(Path.is_dir, folder.iterdir())):
            yield from () if inner.is_symlink() else _arrays_in(inner)


def _dimensions(file: Path, about: dict[str, Any]) -> list[str] | None:
    if (attributes := file.with_name(".zattrs")).is_file():
        return json.loads(attributes.read_bytes()).get("_ARRAY_DIMENSIONS")
    return about.get("dimension_names")


def _reads_as_number(about: dict[str, Any], kind: Any) -> bool:
    """Whether the fill value would pass for a reading. In version 2, any but none is masked."""
    if not isinstance(kind, str) or not kind.lstrip("<>|").startswith(("i", "u", "f")):
        return False
    if "codecs" not in about:
        return about["fill_value"] is None
    marks = [about.get("attributes", {}).get(key) for key in ("_FillValue", "missing_value")]
    if isinstance(marks[0], str):  # as xarray writes a float
        marks[0] = struct.unpack("<d", base64.b64decode(marks[0]))[0]
    return not isinstance(about["fill_value"], str) and about["fill_value"] not in marks


def _is_chunk(path: Path) -> bool:
    return path.name != "zarr.json" and not path.name.startswith(".") and path.is_file()
