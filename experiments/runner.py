"""Running one job and writing its record, unless the same code has written it before."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock

from spadapt.datasets.provenance import fingerprint
from spadapt.experiments.cache import cache_dir
from spadapt.experiments.combinations import check_combination
from spadapt.experiments.environment import describe_environment
from spadapt.experiments.hardware import repeatable
from spadapt.experiments.job import Job
from spadapt.experiments.job_log import logged_to
from spadapt.experiments.records import Record, read_record, record_path, write_record
from spadapt.experiments.trials import store_trials

log = logging.getLogger(__name__)


def run_job(job: Job) -> Record:
    """The job's record, read back if the same code, settings, data and seed have run before."""
    return run_or_reuse(job)[0]


def run_or_reuse(job: Job) -> tuple[Record, bool]:
    """As `run_job`, and whether the record was read back."""
    check_combination(job)
    data, code = asdict(job.dataset.provenance()), job.code()
    variant = fingerprint(job.settings(), data)[:10]
    path = record_path(job.output, job.experiment, job.names["adapter"], variant, job.seed)
    # Jobs that differ only in an idle override share a record, and must not both write it.
    with FileLock(cache_dir() / "jobs" / f"{fingerprint(path.resolve())[:24]}.lock"):
        reused = _is_finished(job, code, path)
        if not reused:
            log_path = job.output / "logs" / path.relative_to(job.output / "records")
            with logged_to(log_path.with_suffix(".log")):
                _run(job, data, variant, code, path)
        record = read_record(path)
        if job.storage:
            store_trials(record, job.storage)
    return record, reused


def _is_finished(job: Job, code: str, path: Path) -> bool:
    if job.forced_by or not path.exists():
        return False
    if read_record(path).code != code:
        log.info("%s: the code has changed since its record; running again", _label(job))
        return False
    log.info("%s: finished earlier with this code, see %s", _label(job), path)
    return True


def _run(job: Job, data: dict[str, Any], variant: str, code: str, path: Path) -> None:
    log.info("%s: started on %s, with backbone=%s", _label(job), job.device, job.names["backbone"])
    with repeatable(job.device, job.threads):
        outcome = job.protocol.run(job)
    # The trials come with a row's summary, so that no protocol has to pass them on.
    if trials := outcome.fit.pop("trials", None):
        outcome.details["trials"] = trials
    record = Record(
        experiment=job.experiment,
        adapter=job.names["adapter"],
        backbone=job.names["backbone"],
        seed=job.seed,
        variant=variant,
        code=code,
        stand_in=data["stand_in"] or getattr(job.backbone, "stand_in", False),
        data=data,
        config=job.settings(),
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
    log.info("%s: %swrote %s", _label(job), "".join(headlines[:2]), path)


def _label(job: Job) -> str:
    return f"{job.experiment} adapter={job.names['adapter']} seed={job.seed}"
