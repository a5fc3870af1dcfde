"""Fetching a large file once, whole or not at all."""

import sys
from collections.abc import Callable
from pathlib import Path

import pooch
from filelock import FileLock

from spadapt.atomic import atomic_path

TIMEOUT_SECONDS = 30


def download(url: str, path: Path, check: Callable[[Path], object]) -> None:
    """Put `url` at `path`, unless another job has done so meanwhile.

    `check` raises if the content is not what was asked for, such as a login page or half a file.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if path.exists():
            return
        # Whoever holds the lock is the only writer, so these were left by a killed download.
        for leftover in path.parent.glob(f".partial-*-{path.name}"):
            leftover.unlink()
        fetch = pooch.HTTPDownloader(
            progressbar=sys.stderr.isatty(), chunk_size=2**20, timeout=TIMEOUT_SECONDS
        )
        with atomic_path(path) as scratch:
            fetch(url, str(scratch), None)
            check(scratch)
