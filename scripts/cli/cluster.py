"""Running Dask tasks on this machine's cores or on a named scheduler, and showing progress."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from tqdm import tqdm

from spadapt.chunked.graph import Graph
from spadapt.files.interface import optional
from spadapt.scripts.cli.option_groups import Cluster

_CONNECT_SECONDS = 10
_LOG_SECONDS = 30  # between lines of progress, where they go to a file

_WORKER_SETTINGS = {
    # Dask has workers hand freed memory back at once, which makes the recursions a third slower.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # Only a dashboard shows the profiles, and each worker would keep over 100 MB of them.
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connected(cluster: Cluster) -> Iterator[Any]:
    distributed = optional("distributed", "working in chunks")
    with ExitStack() as stack:
        stack.enter_context(optional("dask", "working in chunks").config.set(_WORKER_SETTINGS))
        address = cluster.scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=cluster.workers or os.cpu_count(),
                threads_per_worker=1,  # the recursions in time hold the interpreter's lock
                memory_limit=0,  # a task's size is fixed, and no result stays in memory
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
                # A remark on the data would be repeated for every chunk.
                env={"PYTHONWARNINGS": "ignore"},
            )
        )
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(
                f"no Dask scheduler answers at {address}; check --scheduler"
            ) from error
        yield stack.enter_context(client)


def run_with_progress(client: Any, graph: Graph, stages: dict[str, list[Any]]) -> None:
    """The stages go to the scheduler together, which runs again whatever a lost worker had."""
    distributed = optional("distributed", "working in chunks")
    futures = iter(graph.submit(client, [task for tasks in stages.values() for task in tasks]))
    running = {title: [next(futures) for _ in tasks] for title, tasks in stages.items() if tasks}
    interval = 0.1 if sys.stderr.isatty() else _LOG_SECONDS
    for title, stage in running.items():
        finished = distributed.as_completed(stage, loop=client.loop)
        for future in tqdm(finished, title, len(stage), mininterval=interval, smoothing=0):
            try:
                future.result()
            except distributed.KilledWorker as error:
                raise ValueError(
                    "the same task ended one worker after another, probably for lack of memory; "
                    "use fewer --workers"
                ) from error
