"""A record's search as an Optuna study, which optuna-dashboard can show."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from spadapt.experiments.cache import cache_dir
from spadapt.experiments.records import Record

PENALTIES = ("smoothness", "sparsity")


@contextmanager
def opened(storage: str) -> Iterator[optuna.storages.RDBStorage]:
    """The database at a URL, or in an SQLite file, which is created if it is absent."""
    if "://" not in storage:
        storage = f"sqlite:///{Path(storage).expanduser()}"
    if storage.startswith("sqlite:///"):
        Path(storage.removeprefix("sqlite:///")).parent.mkdir(parents=True, exist_ok=True)
    # Optuna's creation of the tables is not safe among processes, and SQLite has one writer.
    with FileLock(cache_dir() / "jobs" / "trials.lock"):
        try:
            database = optuna.storages.RDBStorage(storage)
        except Exception as error:  # Optuna, SQLAlchemy and each driver have classes of their own
            raise ValueError(
                f"paper.search.storage cannot be opened ({error}); give the path of an SQLite "
                "file, or the URL of a database."
            ) from None
        try:
            yield database
        finally:
            database.remove_session()
            database.engine.dispose()


def store_trials(record: Record, storage: str) -> None:
    """Write a study that is named after the record, in place of any earlier one."""
    if not (trials := record.details.get("trials")):
        return
    name = f"{record.experiment}/{record.path.parent.name}/{record.path.stem}"
    ranges = _ranges(trials)
    optuna.logging.set_verbosity(optuna.logging.WARNING)  # it would announce each study
    with opened(storage) as database:
        with suppress(KeyError):
            optuna.delete_study(study_name=name, storage=database)
        study = optuna.create_study(study_name=name, storage=database, direction="minimize")
        study.set_user_attr("config", record.config)
        study.add_trials([_as_optuna(trial, ranges) for trial in trials])


def _ranges(trials: list[dict[str, Any]]) -> dict[str, BaseDistribution]:
    ranks = [trial["rank"] for trial in trials]
    ranges: dict[str, BaseDistribution] = {"rank": IntDistribution(min(ranks), max(ranks))}
    for name in PENALTIES:
        if tried := [trial[name] for trial in trials if trial[name]]:
            ranges[name] = FloatDistribution(min(tried), max(tried), log=True)
    return ranges


def _as_optuna(trial: dict[str, Any], ranges: dict[str, BaseDistribution]) -> FrozenTrial:
    # A penalty of 0 has no place on a log scale, so it is left out.
    names = ["rank", *(name for name in PENALTIES if trial[name])]
    return optuna.trial.create_trial(
        state=TrialState.PRUNED if trial["loss"] is None else TrialState.COMPLETE,
        value=trial["loss"],
        params={name: trial[name] for name in names},
        distributions={name: ranges[name] for name in names},
    )
