"""Arrays that are costly to compute, shared between jobs, processes and machines."""

import os
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from filelock import FileLock

from spadapt.atomic import atomic_path

Arrays = dict[str, np.ndarray]


def cache_dir() -> Path:
    """`SPADAPT_CACHE`, by default `outputs/cache`."""
    return Path(os.environ.get("SPADAPT_CACHE") or "outputs/cache").expanduser()


def cached_arrays(name: str, compute: Callable[[], Arrays]) -> Arrays:
    """The entry `name`, computed by the first job that asks for it while the others wait."""
    path = cache_dir() / f"{name}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    # The operating system releases the lock when its holder dies, so a killed job blocks nobody.
    with FileLock(path.with_suffix(".lock")):
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                return dict(stored)
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            pass  # An absent or damaged entry is computed afresh.
        arrays = compute()
        with atomic_path(path) as scratch:
            np.savez(scratch, allow_pickle=False, **arrays)
        return arrays
