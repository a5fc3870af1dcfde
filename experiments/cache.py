"""Arrays that are costly to compute, shared between jobs, processes and machines."""

import logging
import os
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from filelock import FileLock

from spadapt.atomic import atomic_path

Arrays = dict[str, np.ndarray]

log = logging.getLogger(__name__)


def cache_dir() -> Path:
    """`SPADAPT_CACHE`, by default `outputs/cache`."""
    return Path(os.environ.get("SPADAPT_CACHE") or "outputs/cache").expanduser()


def cached_arrays(
    name: str,
    compute: Callable[[], Arrays],
    forced_by: str | None = None,
    title: str | None = "Entry",
) -> Arrays:
    """The entry `name`, computed by the first job that asks for it while the others wait.

    `forced_by` names a command that trusts no earlier entry. Its jobs still share what it computes.
    `title` names the entry in the log when it is reused; None for one of many.
    """
    path = cache_dir() / f"{name}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    # The operating system releases the lock when its holder dies, so a killed job blocks nobody.
    with FileLock(path.with_suffix(".lock")):
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            author = str(arrays.pop("forced_by", ""))
            if forced_by in (None, author):
                if title:
                    log.info("%s reused from the cache, see %s", title, path)
                return arrays
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            pass  # An absent or damaged entry is computed afresh.
        arrays = compute()
        with atomic_path(path) as scratch:
            np.savez(scratch, allow_pickle=False, forced_by=forced_by or "", **arrays)
        return arrays
