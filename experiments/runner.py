"""Running one job and writing its record, unless that record exists."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict

import torch
from threadpoolctl import threadpool_limits

from spadapt.datasets.provenance import fingerprint
from spadapt.experiments.environment import describe_environment
from spadapt.experiments.job import Job
from spadapt.experiments.records import Record, read_record, record_path, write_record

log = logging.getLogger(__name__)


def run_job(job: Job) -> Record:
    """The job's record, read back if the same settings, data and seed have run before."""
    data, settings = asdict(job.dataset.provenance()), job.settings()
    variant = fingerprint(settings, data)[:10]
    adapter = job.names["adapter"]
    path = record_path(job.output, job.experiment, adapter, variant, job.seed)
    label = f"{job.experiment} adapter={adapter} seed={job.seed}"
    if path.exists():
        log.info("%s: finished earlier, see %s", label, path)
        return read_record(path)
    with _limited_threads(job.threads):
        outcome = job.protocol.run(job)
    record = Record(
        experiment=job.experiment,
        adapter=adapter,
        backbone=job.names["backbone"],
        seed=job.seed,
        variant=variant,
        stand_in=data["stand_in"] or getattr(job.backbone, "stand_in", False),
        data=data,
        config=settings,
        environment=describe_environment(job.device, job.threads),
        sizes=outcome.sizes,
        fit=outcome.fit,
        scores={task: asdict(scores) for task, scores in outcome.scores.items()},
        seconds=outcome.seconds,
        details=outcome.details,
        path=path,
    )
    write_record(record, outcome.arrays)
    headlines = [
        f"{task} {name} {value:.4g}, "
        for task, scores in outcome.scores.items()
        for name, value in list(scores.metrics.items())[:1]
    ]
    log.info("%s: %swrote %s", label, "".join(headlines[:2]), path)
    return read_record(path)


@contextmanager
def _limited_threads(threads: int) -> Iterator[None]:
    """Fix the thread count, which sets the order of sums and so the last digits of every result."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        torch.set_num_threads(before)
