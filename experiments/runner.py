"""Running one job and writing its record, unless the same code has written it before."""

import logging
from dataclasses import asdict

from spadapt.datasets.provenance import fingerprint
from spadapt.experiments.combinations import check_combination
from spadapt.experiments.environment import describe_environment
from spadapt.experiments.hardware import repeatable
from spadapt.experiments.job import Job
from spadapt.experiments.records import Record, read_record, record_path, write_record

log = logging.getLogger(__name__)


def run_job(job: Job) -> Record:
    """The job's record, read back if the same code, settings, data and seed have run before."""
    check_combination(job)
    code = job.code()
    data, settings = asdict(job.dataset.provenance()), job.settings()
    variant = fingerprint(settings, data)[:10]
    adapter = job.names["adapter"]
    path = record_path(job.output, job.experiment, adapter, variant, job.seed)
    label = f"{job.experiment} adapter={adapter} seed={job.seed}"
    if path.exists() and not job.forced_by:
        if (earlier := read_record(path)).code == code:
            log.info("%s: finished earlier with these settings and code, see %s", label, path)
            return earlier
        log.info("%s: the code has changed since its record was written; running again", label)
    with repeatable(job.device, job.threads):
        outcome = job.protocol.run(job)
    record = Record(
        experiment=job.experiment,
        adapter=adapter,
        backbone=job.names["backbone"],
        seed=job.seed,
        variant=variant,
        code=code,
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
