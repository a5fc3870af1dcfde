"""Run one side of a benchmark in a fresh process: `worker.py FILE FUNCTION INPUT OUTPUT`.

The rivals' interpreter runs this file too, so it imports nothing from the project.
"""

import resource
import runpy
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

Data = dict[str, Any]
Clock = Callable[[], AbstractContextManager[None]]


def peak_mib() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux, getrusage would report the parent's peak if that was higher.
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10


def load(path: str | Path) -> Data:
    with np.load(path) as stored:
        return {name: array if array.ndim else array.item() for name, array in stored.items()}


def main(file: str, function: str, source: str, destination: str) -> None:
    """Call `function(data, clock)`; the last block that it runs under `clock()` is measured."""
    measured: Data = {}

    @contextmanager
    def clock() -> Iterator[None]:
        before, wall, cpu = peak_mib(), time.perf_counter(), time.process_time()
        yield
        measured.update(wall=time.perf_counter() - wall, cpu=time.process_time() - cpu)
        measured.update(peak_mib=peak_mib(), added_mib=peak_mib() - before)

    outputs = runpy.run_path(file)[function](load(source), clock)
    np.savez(destination, **outputs, **measured)


if __name__ == "__main__":
    main(*sys.argv[1:])
