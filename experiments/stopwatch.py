"""Wall and processor time of a job's stages."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

Timings = dict[str, dict[str, float]]


@contextmanager
def timed(timings: Timings, stage: str) -> Iterator[None]:
    """Store the block's seconds as `timings[stage] = {"wall": ..., "cpu": ...}`.

    On a busy machine only the processor time says what the stage costs.
    """
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    timings[stage] = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
