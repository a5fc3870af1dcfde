"""How each experiment was configured, and how long it took."""

from collections.abc import Iterable, Sequence

import numpy as np

from spadapt.experiments.records import Record
from spadapt.scripts.report.paper_runs import TunedRun, tuned_runs
from spadapt.scripts.report.scores import split_title
from spadapt.scripts.report.studies import backbone_title
from spadapt.scripts.report.table import Cell, Column, Row, Table

_SCHEDULE = {
    "rho": "ADMM penalty ρ",
    "max_iterations": "Most iterations",
    "min_iterations": "Fewest iterations",
    "tolerance": "Tolerance",
    "basis_every": "Basis step every",
    "freeze_after": "Basis frozen after",
    "batch_size": "Batch size",
}


def config_table(records: Sequence[Record]) -> Table | None:
    """One column for each experiment, from its leading study."""
    leading: dict[str, TunedRun] = {}
    for run in tuned_runs(records):
        leading.setdefault(run.experiment, run)
    if not leading:
        return None
    settings = {experiment: _settings(run) for experiment, run in leading.items()}
    rows = [
        Row(name, name, {key: column[group][name] for key, column in settings.items()}, group)
        for group, names in next(iter(settings.values())).items()
        for name in names
    ]
    return Table(
        "The configuration of each experiment's regularised adapter, as its records give it.",
        [Column(experiment, run.title) for experiment, run in leading.items()],
        rows,
        [f"{run.title}: {run.study.source()}." for run in leading.values()],
        row_title="Setting",
    )


def time_table(records: Sequence[Record]) -> Table | None:
    if not (runs := list(tuned_runs(records))):
        return None
    machines = sorted(
        {
            f"{r.environment['hardware']} with {r.environment['threads']} thread(s) a job"
            for run in runs
            for r in run.records
        }
    )
    return Table(
        f"Median seconds for one seed, on {' and '.join(machines)}.",
        [
            Column("seeds", "Seeds"),
            Column("trials", "Trials"),
            Column("stage1", "Stage 1", digits=2),
            Column("unreg", "Unreg.", digits=2),
            Column("trial", "Reg. per trial", digits=3),
            Column("reg", "Reg. total", digits=1),
            Column("total", "Seed total", digits=1),
            Column("wall", "Seed total, wall clock", digits=1, added=True),
        ],
        [run.row(_times(run)) for run in runs],
        [
            "The times are processor time, which leaves out any wait for a core. "
            "A seed's total is Stage 1 and the regularised adapter, whose time covers "
            "the search and the final fit. Extracting image features is done once and left out.",
        ],
        row_title="Experiment",
        added_caption="Median seconds for one seed by the wall clock.",
    )


def _settings(run: TunedRun) -> dict[str, dict[str, Cell]]:
    record = run.records[0]
    backbone, adapter = record.config["backbone"], record.config["adapter"]
    # The regression protocol keeps covariates from the adapter, so it trains no trend there.
    trend_rate = adapter["trend"]["learning_rate"] if run.experiment == "wheat" else None
    return {
        "Data": {
            "Sites N": _plain(record.sizes["sites"]),
            "Held-out sites": _plain(record.sizes.get("held_out", 0)),
            "Steps or images T": _plain(record.sizes["steps"]),
            "Train / validation / test": split_title(record),
            "Family": adapter["family"].capitalize(),
        },
        "First stage": {
            "Model": backbone_title(record.backbone),
            "Learning rate": _plain(backbone.get("learning_rate")),
            "Most epochs": _plain(backbone.get("max_epochs", backbone.get("epochs"))),
            "Patience": _plain(backbone.get("patience")),
            "Batch size": _plain(backbone.get("batch_size")),
            "Time input": backbone.get("time"),
        },
        "Adapter": {
            "Rank K": _span(r.fit["rank"] for r in run.records),
            **{title: _plain(adapter["schedule"][name]) for name, title in _SCHEDULE.items()},
            "Trend learning rate": _plain(trend_rate),
            "Range of λ₁ and λ₂": _span(adapter["search"]["penalty_range"]),
            "Optuna trials": _plain(record.fit["n_trials"]),
        },
        "Replication": {
            "First seed": _plain(record.seed),
            "Seeds": _plain(len(run.records)),
        },
    }


def _plain(number: float | None) -> str | None:
    return None if number is None else f"{number:g}"


def _span(numbers: Iterable[float]) -> str:
    low, *_, high = sorted(2 * list(numbers))
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _times(run: TunedRun) -> dict[str, Cell]:
    def median(records: Sequence[Record], *stages: str, clock: str = "cpu") -> float | None:
        totals = [sum(r.seconds[s][clock] for s in stages if s in r.seconds) for r in records]
        return float(np.median(totals)) if any(totals) else None

    # The search has a wall time only; its share of Stage 2 gives its processor time.
    trials = [
        r.seconds["search"]["wall"] * stage["cpu"] / stage["wall"] / r.fit["n_trials"]
        for r in run.records
        if r.fit["n_trials"] and (stage := r.seconds["stage2"])
    ]
    return {
        "trials": run.records[0].fit["n_trials"],
        "stage1": median(run.records, "stage1"),
        "unreg": median(run.study.rows.get("unreg", []), "stage2"),
        "trial": float(np.median(trials)) if trials else None,
        "reg": median(run.records, "stage2"),
        "total": median(run.records, "stage1", "stage2"),
        "wall": median(run.records, "stage1", "stage2", clock="wall"),
    }


TABLES = {"experiment-configs": config_table, "compute-walltime": time_table}
