"""Whether the adapter helps a first stage that is good: boosted trees, and Chronos."""

from collections.abc import Sequence
from dataclasses import replace

from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import (
    ROW_TITLES,
    Measure,
    columns_of,
    in_units,
    score_rows,
    split_title,
    worse_than_a_constant,
)
from spadapt.scripts.report.studies import Study, credits, studies
from spadapt.scripts.report.table import Column, Table

_READING = (
    "Every score is a prediction, and coverage is that of 95% intervals. A difference is taken "
    "seed by seed, and is below zero where the row wins. Mean (standard error) over seeds."
)
_FORECASTERS = ROW_TITLES | {"full": "Default model, temporal=False"}


def trees_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "trees")):
        return None
    held_out, gaps = _task("held_out", "Held-out"), _task("gaps", "Gap", added=True)
    return Table(
        f"Boosted trees as the first stage, at held-out stations{_setting(shown)}, given the other "
        f"stations' readings at the same step. {_READING}",
        columns_of([*held_out, *gaps]),
        [row for study in shown for row in score_rows(study, [*held_out, *gaps])],
        [
            "The trees see place, site features, season and hour, and no recent reading. The "
            "space-time row alone also sees the readings of earlier and later steps.",
            *credits(shown),
        ],
        warnings=worse_than_a_constant(shown, "held_out"),
        added_caption=f"The same fits, at {_gaps(shown)}. {_READING}",
    )


def chronos_gaps_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "chronos_gaps")):
        return None
    measures = _task("gaps", "Gap")
    return Table(
        f"Chronos as the first stage{_setting(shown)}, at {_gaps(shown)}. {_READING}",
        columns_of(measures),
        [row for study in shown for row in score_rows(study, measures)],
        [
            f"{_runs(shown)} The hidden readings are hidden from it too. The space-time row alone "
            "also sees the readings of earlier and later steps.",
            *credits(shown),
        ],
        warnings=worse_than_a_constant(shown, "gaps"),
    )


def chronos_forecast_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "chronos_forecast")):
        return None
    last = max(study.first.config["protocol"]["horizon"] for study in shown)
    first = _task("lead_1", "1-step", rival="none")
    later = _task(f"lead_{last}", f"{last}-step", rival="none", added=True) if last > 1 else []
    return Table(
        f"Chronos as the first stage, in forecasts one step ahead{_setting(shown)}. {_READING}",
        columns_of([*first, *later]),
        [row for study in shown for row in score_rows(study, [*first, *later], _FORECASTERS)],
        [
            f"{_runs(shown)} Every row forecasts from the start of such a run. The adapters are "
            "not told where runs start, so they carry an old run's error into the next, which has "
            "already seen it. Kriging has no readings to go by, and would repeat the first row.",
            *credits(shown),
        ],
        warnings=worse_than_a_constant(shown, "lead_1"),
        added_caption=f"The same forecasts, {last} steps ahead. {_READING}" if later else "",
    )


def _task(task: str, title: str, rival: str = "kriging", added: bool = False) -> list[Measure]:
    rmse = Column(f"{task}_rmse", f"{title} RMSE", best="min", added=added)
    return [
        Measure(task, "rmse", rmse, rival),
        Measure(task, "coverage", Column(f"{task}_coverage", "Coverage", added=added)),
        Measure(task, "crps", replace(rmse, key=f"{task}_crps", title="CRPS")),
    ]


def _setting(shown: Sequence[Study]) -> str:
    splits = dict.fromkeys(split_title(study.first) for study in shown)
    return f"{in_units(shown)}, with time split {' or '.join(splits)}"


def _gaps(shown: Sequence[Study]) -> str:
    shares = dict.fromkeys(f"{s.first.config['protocol']['gap_share']:.0%}" for s in shown)
    return f"the {' or '.join(shares)} of the test cells that are hidden at random"


def _runs(shown: Sequence[Study]) -> str:
    steps = dict.fromkeys(str(study.first.config["backbone"].get("horizon")) for study in shown)
    return (
        f"The first stage is frozen, and is run every {' or '.join(steps)} steps on each "
        "station's own past."
    )


TABLES = {
    "trees": trees_table,
    "chronos_gaps": chronos_gaps_table,
    "chronos_forecast": chronos_forecast_table,
}
