"""The tables of scores of the regression experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from spadapt.experiments.records import Record
from spadapt.scripts.report.studies import Study, backbone_title, credits, epoch_limits, studies
from spadapt.scripts.report.table import Column, Estimate, Row, Table

ROW_TITLES = {
    "none": "{backbone} alone",
    "control": "Smoothest modes (no data)",
    "unreg": "Adapter (unreg.)",
    "reg": "Adapter (reg.)",
    "reg_covfrob": "Adapter (reg., tuned on CovFrob)",
    "reg_sv": "Adapter (reg., tuned on SV score)",
    "kriging": "Kriging of the residuals",
    "full": "Adapter (library default)",
}
_RANK = Column("rank", "K", digits=0)
_SPREAD = "Mean (standard error) over seeds; K is the mean rank of the basis."
_RECONSTRUCTION = (
    "Reconstruction: the model is shown the very cells that are scored, so these columns reward "
    "a model for copying its input, and do not rank predictors. Only the first stage alone does "
    "not see them."
)
_INTERVALS = "Coverage and width are those of 95% intervals. The best prediction is in bold."


@dataclass(frozen=True)
class Measure:
    """A column, and the task and metric of the records that fill it."""

    task: str
    metric: str
    column: Column


def score_rows(
    study: Study, measures: Sequence[Measure], titles: Mapping[str, str] = ROW_TITLES
) -> list[Row]:
    """A row for each adapter, in the order of `titles`; others follow under their own names."""
    position = {adapter: place for place, adapter in enumerate(titles)}
    rows = []
    for name in sorted(study.rows, key=lambda n: position.get(n.split()[0], len(position))):
        run, (adapter, *variant) = study.rows[name], name.split()
        title = titles.get(adapter, adapter).format(backbone=backbone_title(run[0].backbone))
        cells = {
            measure.column.key: Estimate.of(r.metric(measure.task, measure.metric) for r in run)
            for measure in measures
            if measure.task in run[0].scores
        }
        if "rank" in run[0].fit:
            cells[_RANK.key] = Estimate(fmean(record.fit["rank"] for record in run))
        title = ", settings ".join([title, *variant])
        if len(run) < max(map(len, study.rows.values())):
            title += f", n = {len(run)}"
        rows.append(Row(name, title, cells, study.describe(), study.stand_in))
    return rows


def synthetic_table(records: Sequence[Record]) -> Table | None:
    shown = studies(records, "synthetic")
    measures = [
        _reconstruction("rmse", "RMSE", scale=100),
        _reconstruction("mae", "MAE", scale=100),
        _reconstruction("r2_per_site", "R² (%)", scale=100),
        _reconstruction("covfrob", "CovFrob", scale=100),
        *_prediction("gaps", "Gap", scale=100),
    ]
    caption = (
        "The synthetic benchmark. All but R² and coverage are in units of 10⁻², on the "
        "standardised response. R² is the mean over the sites."
    )
    return _gap_table(caption, shown, measures, [score_rows(study, measures) for study in shown])


def kaust_table(records: Sequence[Record]) -> Table | None:
    shown = studies(records, "kaust")
    measures = [
        _reconstruction("rmse", "RMSE"),
        _reconstruction("covfrob", "CovFrob"),
        _reconstruction("sv_score", "SV score"),
        *_prediction("gaps", "Gap"),
    ]
    titles = ROW_TITLES | {"reg": "Adapter (reg., tuned on RMSE)"}
    caption = "The KAUST field, by the validation criterion that chose the penalties."
    rows = [score_rows(study, measures, titles) for study in shown]
    return _gap_table(caption, shown, measures, rows)


def time_split_table(records: Sequence[Record]) -> Table | None:
    shown = [*studies(records, "weather2k_80_10_10"), *studies(records, "weather2k_10_10_80")]
    measures = [
        _reconstruction("rmse", "RMSE"),
        _reconstruction("mae", "MAE"),
        _reconstruction("r2_per_site", "R² (%)", digits=2, scale=100),
        _reconstruction("covfrob", "CovFrob"),
        *_prediction("gaps", "Gap"),
    ]
    rows = []
    for study in shown:
        split = split_title(study.first)
        rows.append(
            [
                replace(
                    row, key=f"{split.replace('/', '-')} {row.key}", group=f"{split}: {row.group}"
                )
                for row in score_rows(study, measures)
            ]
        )
    caption = (
        f"Weather stations{_in_units(shown)}, all observed, by the split of time into training, "
        "validation and test. R² is the mean over the stations."
    )
    return _gap_table(caption, shown, measures, rows)


def holdout_table(records: Sequence[Record]) -> Table | None:
    shown = studies(records, "weather2k_holdout")
    if not shown:
        return None
    rmse, *intervals = _prediction("held_out", "Held-out")
    measures = [
        replace(rmse, column=replace(rmse.column, key="rmse")),
        *intervals,
        Measure("observed", "rmse", Column("observed_rmse", "Reconstruction RMSE")),
    ]
    return Table(
        f"Prediction at held-out weather stations{_in_units(shown)}, given the other stations' "
        f"readings at the same step. {_SPREAD}",
        [_RANK, *(measure.column for measure in measures)],
        [row for study in shown for row in score_rows(study, measures)],
        [
            f"Held-out stations are hidden from all fitting and tuning. {_INTERVALS}",
            "The last column scores the observed stations, whose readings the model is shown. It "
            "is not a prediction.",
            *credits(shown),
        ],
    )


def split_title(record: Record) -> str:
    """Such as "80/10/10"."""
    return "/".join(f"{100 * share:g}" for share in record.config["protocol"]["split"])


def _reconstruction(metric: str, title: str, digits: int = 3, scale: float = 1) -> Measure:
    return Measure("observed", metric, Column(metric, f"Recon. {title}", digits, scale))


def _prediction(task: str, title: str, scale: float = 1) -> list[Measure]:
    return [
        Measure(task, "rmse", Column(f"{task}_rmse", f"{title} RMSE", scale=scale, best="min")),
        Measure(task, "coverage", Column(f"{task}_coverage", "Coverage")),
        Measure(task, "width", Column(f"{task}_width", "Width", digits=2, scale=scale)),
        Measure(task, "crps", Column(f"{task}_crps", "CRPS", scale=scale, best="min")),
    ]


def _gap_table(
    caption: str, shown: Sequence[Study], measures: Sequence[Measure], groups: Sequence[list[Row]]
) -> Table | None:
    if not shown:
        return None
    shares = sorted({study.first.config["protocol"]["gap_share"] for study in shown})
    gaps = (
        f"From Gap RMSE on, prediction: {' or '.join(f'{share:.0%}' for share in shares)} of the "
        f"test cells are hidden at random and predicted from the rest of their step. {_INTERVALS}"
    )
    return Table(
        f"{caption} {_SPREAD}",
        [_RANK, *(measure.column for measure in measures)],
        [row for rows in groups for row in rows],
        [_RECONSTRUCTION, gaps, *epoch_limits(shown), *credits(shown)],
    )


def _in_units(shown: Sequence[Study]) -> str:
    units = {study.first.data["units"] for study in shown}
    return f" ({units.pop()})" if len(units) == 1 and "" not in units else ""


TABLES = {
    "weather2k_holdout": holdout_table,
    "weather2k": time_split_table,
    "temporal_results": synthetic_table,
    "ablation_val": kaust_table,
}
