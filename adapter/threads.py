"""Keeping three pools of threads from fighting for the same cores."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

# The limit is the whole process's, so only the last of its holders may lift it.
_lock, _limit, _holders = Lock(), ExitStack(), 0


@contextmanager
def torch_threads_only() -> Iterator[None]:
    """Hold the BLAS that NumPy's and SciPy's wheels each bring to one thread.

    Their idle threads spin, so a loop that goes from one library to another is slower with two
    threads than with one.
    """
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_bundled_pools().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


@cache
def _bundled_pools() -> ThreadpoolController:
    """Kept, since finding them takes as long as a small fit."""
    return ThreadpoolController().select(prefix="libscipy_openblas")
