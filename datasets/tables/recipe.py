"""A table's pinned sources, and building it from them."""

import gzip
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

import pandas as pd

from spadapt.atomic import atomic_path
from spadapt.datasets.download import DownloadError, download
from spadapt.datasets.provenance import content_checksum, file_checksum

GITHUB = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Source:
    """Files of a GitHub repository at one commit. `files` gives the SHA-256 of each path."""

    repository: str
    commit: str
    files: Mapping[str, str]

    def fetch(self, folder: Path, host: str) -> None:
        """Put the files in `folder`. Those that are there already are checked too."""
        for path, checksum in self.files.items():
            file = folder / PurePosixPath(path).name
            url = f"{host.rstrip('/')}/{self.repository}/{self.commit}/{path}"
            try:
                download(url, file, partial(_check, expected=checksum))
            except DownloadError as error:
                raise DownloadError(f"{url}: {error} Or save it as {file}.") from error
            try:
                _check(file, checksum)
            except ValueError as error:
                raise ValueError(f"{error} Delete it, and it is downloaded again.") from None


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How one table is made.

    Attributes:
        path: Where it lies in the data folder.
        raw: The folder under `raw/` that keeps its sources' files.
        rule: Makes the table, or the bytes of its CSV, from that folder.
        checksum: The SHA-256 of the uncompressed CSV that the committed results were made from.
        licence: As the repository states it, which may not cover other people's data.
    """

    path: str
    raw: str
    sources: tuple[Source, ...]
    rule: Callable[[Path], pd.DataFrame | bytes]
    float_format: str | None = None
    checksum: str
    credit: str
    licence: str

    def build(self, data: Path, host: str = GITHUB) -> bool:
        """Write the table into `data`; False if it was there. No other file is ever replaced."""
        target = data / self.path
        if target.exists():
            if content_checksum(target) != self.checksum:
                raise ValueError(f"{target} is another table than ours. Delete it to build ours.")
            return False
        for source in self.sources:
            source.fetch(data / "raw" / self.raw, host)
        content = self._as_csv(self.rule(data / "raw" / self.raw))
        is_ours = hashlib.sha256(content).hexdigest() == self.checksum
        if not is_ours:
            target = target.with_name(f"unverified-{target.name}")
        with atomic_path(target) as scratch:
            scratch.write_bytes(
                gzip.compress(content, 6, mtime=0) if target.suffix == ".gz" else content
            )
        if not is_ours:
            raise ValueError(
                "The sources are sound, but the table made from them has another hash than ours. "
                f"It is kept as {target}."
            )
        return True

    def _as_csv(self, table: pd.DataFrame | bytes) -> bytes:
        if isinstance(table, bytes):
            return table
        return table.to_csv(
            index=False, float_format=self.float_format, lineterminator="\n"
        ).encode()


def _check(file: Path, expected: str) -> None:
    if (found := file_checksum(file)) != expected:
        raise ValueError(
            f"{file} is not the pinned file: its SHA-256 begins {found[:12]}, not {expected[:12]}."
        )
