"""Where a data set comes from, and checksums of settings and of data."""

import gzip
import hashlib
import json
import os
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What records, tables and figures say about their data.

    Attributes:
        title: The data's name for a reader.
        checksum: The same for every seed, and another for any other data.
        stand_in: Whether the data takes the place of the paper's own.
    """

    title: str
    checksum: str
    stand_in: bool
    credit: str = ""
    units: str = ""


def file_checksum(path: Path) -> str:
    """What `sha256sum` prints for the file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def content_checksum(path: Path) -> str:
    """As `file_checksum`, but of what a .gz file holds: its own bytes vary with who packed it."""
    if path.suffix != ".gz":
        return file_checksum(path)
    try:
        with gzip.open(path) as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is not a whole gzip file ({error}).") from error


def fingerprint(*parts: object) -> str:
    """A SHA-256 of arrays, paths and JSON values. The order of a dict's keys does not count."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            if part.dtype.kind == "f":
                # NaN has many bit patterns, and readers differ in which they produce.
                part = np.where(np.isnan(part), np.nan, part)
            digest.update(f"{part.dtype.str}{part.shape}".encode())
            digest.update(part.tobytes())
        else:
            digest.update(json.dumps(part, sort_keys=True, default=os.fspath).encode())
        digest.update(b"\0")
    return digest.hexdigest()
