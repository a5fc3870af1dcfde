"""Keeping three pools of threads from fighting for the same cores."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def torch_threads_only() -> AbstractContextManager[Any]:
    """Hold the BLAS that NumPy's and SciPy's wheels each bring to one thread.

    Their idle threads spin, so a loop that goes from one library to another is slower with two
    threads than with one.
    """
    return _bundled_pools().limit(limits=1)


@cache
def _bundled_pools() -> ThreadpoolController:
    """Kept, since finding them takes as long as a small fit."""
    return ThreadpoolController().select(prefix="libscipy_openblas")
