"""The finished runs of one table, kept on disk so that a stopped benchmark can go on."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from spadapt.atomic import atomic_path
from spadapt.scripts.bench.worker import Data, load


@dataclass
class Journal:
    """A benchmark asks for its runs in a fixed order, so a run is known by its number."""

    folder: Path
    count: int = 0
    elapsed: float = 0.0
    others: float = 0.0

    def next(self, run: Callable[[], Data]) -> Data:
        self.count += 1
        path = self.folder / f"{self.count}.npz"
        if not path.exists():
            started, others = time.perf_counter(), _seconds_of_others()
            found = run()
            spent = [time.perf_counter() - started, _seconds_of_others() - others]
            with atomic_path(path) as scratch, scratch.open("wb") as file:
                np.savez(file, spent=spent, **found)
        found = load(path)
        elapsed, others = found.pop("spent")
        self.elapsed, self.others = self.elapsed + elapsed, self.others + others
        return found

    @property
    def other_load(self) -> float:
        """The cores that other work used during the runs."""
        return max(self.others, 0) / self.elapsed if self.elapsed else 0.0


def _seconds_of_others() -> float:
    """Processor time of the whole machine, less that of this process and its finished children."""
    machine = psutil.cpu_times()
    return machine.user + machine.system + getattr(machine, "nice", 0) - sum(os.times()[:4])
