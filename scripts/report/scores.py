"""The tables of scores of the regression experiments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import sqrt
from statistics import fmean, median

from spadapt.experiments.records import Record
from spadapt.scripts.report.pairs import pair_columns, paired
from spadapt.scripts.report.studies import Study, credits, studies
from spadapt.scripts.report.table import Cell, Column, Estimate, Row, Table

ROW_TITLES = {
    "none": "{backbone} alone",
    "control": "Smoothest modes (no data)",
    "unreg": "Adapter (unreg.)",
    "reg": "Adapter (reg.)",
    "reg_covfrob": "Adapter (reg., tuned on CovFrob)",
    "reg_sv": "Adapter (reg., tuned on SV score)",
    "kriging": "Kriging of the residuals",
    "full": "Default model, each step alone",
    "spacetime": "Default model, space-time",
}
# Where `full` is the library's default in every respect: on labels, and in forecasts.
DEFAULT_TITLE = "Adapter (library default)"
_RANK = Column("rank", "K", digits=0, added=True)
_SPREAD = "Mean (standard error) over seeds."
_RECONSTRUCTION = (
    "Reconstruction: the model is shown the very cells that are scored, so these columns reward "
    "a model for copying its input, and do not rank predictors. Only the first stage alone does "
    "not see them."
)
_INTERVALS = (
    "K is the mean rank of the basis. Coverage and width are those of 95% intervals. The best "
    "prediction is in bold. The difference from kriging is taken seed by seed."
)
_RIVALS = {"kriging": "kriging", "none": "first stage"}
_FAR_OUT = 3  # times the median over the seeds


@dataclass(frozen=True)
class Measure:
    """A column, and the task and metric of the records that fill it.

    Attributes:
        rival: The adapter that the other rows are compared with, seed by seed, in two more columns.
    """

    task: str
    metric: str
    column: Column
    rival: str | None = None

    def paired_columns(self) -> tuple[Column, ...]:
        return pair_columns(self.column, _RIVALS[self.rival]) if self.rival else ()


def columns_of(measures: Sequence[Measure]) -> list[Column]:
    return [column for each in measures for column in (each.column, *each.paired_columns())]


def score_rows(
    study: Study, measures: Sequence[Measure], titles: Mapping[str, str] = ROW_TITLES
) -> list[Row]:
    """A row for each adapter, in the order of `titles`; others follow under their own names."""
    rows = []
    for name in study.names(titles):
        run, title = study.rows[name], study.title(name, titles)
        cells: dict[str, Cell] = {
            measure.column.key: Estimate.of(r.metric(measure.task, measure.metric) for r in run)
            for measure in measures
            if measure.task in run[0].scores
        }
        for measure in measures:
            cells |= _paired_cells(study, name, measure)
        if "rank" in run[0].fit:
            cells[_RANK.key] = Estimate(fmean(record.fit["rank"] for record in run))
        if len(run) < max(map(len, study.rows.values())):
            title += f", n = {len(run)}"
        rows.append(study.row(name, title, cells))
    return rows


def _paired_cells(study: Study, name: str, measure: Measure) -> dict[str, Cell]:
    if name == measure.rival or measure.rival not in study.rows:
        return {}
    pairing = paired(study.rows[name], study.rows[measure.rival], measure.task, measure.metric)
    if pairing is None:
        return {}
    difference, wins = measure.paired_columns()
    return {difference.key: pairing.difference, wins.key: pairing.wins}


def closest_race(
    shown: Sequence[Study], measure: Measure, titles: Mapping[str, str] = ROW_TITLES
) -> list[str]:
    """For each study, a note that compares its two rows of lowest score seed by seed."""
    task, metric, notes = measure.task, measure.metric, []
    for study in shown:
        means = {
            name: fmean(record.metric(task, metric) for record in run)
            for name, run in study.rows.items()
            if task in run[0].scores
        }
        best = sorted(means, key=means.__getitem__)[:2]
        runs = [study.rows[name] for name in best]
        if len(runs) == 2 and (pairing := paired(runs[0], runs[1], task, metric)):
            first, second = (study.title(name, titles) for name in best)
            source = f" ({study.source()})" if len(shown) > 1 else ""
            notes.append(
                f"{measure.column.title}, seed by seed{source}: “{first}” less “{second}” is "
                f"{measure.column.text(pairing.difference)}, and it wins {pairing.wins}."
            )
    return notes


def _far_out(shown: Sequence[Study], measure: Measure) -> str:
    """Sentences on the seeds that by themselves move a row's mean."""
    found = ""
    for study in shown:
        for name, run in study.rows.items():
            scored = (record for record in run if measure.task in record.scores)
            scores = {record.seed: record.metric(measure.task, measure.metric) for record in scored}
            for seed, score in scores.items():
                if score > _FAR_OUT * (usual := median(scores.values())):
                    found += (
                        f" Seed {seed} of “{study.title(name, ROW_TITLES)}” scores {score:#.3g} "
                        f"there, against a median of {usual:#.3g}."
                    )
    return found


def worse_than_a_constant(shown: Sequence[Study], task: str, row: str | None = "none") -> list[str]:
    """Warnings about first stages with a negative R², read from `row` or else from any row."""
    found = []
    for study in shown:
        run = study.rows.get(row or next(iter(study.rows)), [])
        if not run or "r2_pooled" not in run[0].scores.get(task, {}).get("metrics", {}):
            continue
        errors = [(r.metric(task, "rmse"), r.metric(task, "r2_pooled")) for r in run]
        if fmean(r2 for _, r2 in errors) < 0:
            own = fmean(rmse for rmse, _ in errors)
            constant = fmean(rmse / sqrt(1 - r2) for rmse, r2 in errors)
            label = f"{split_title(study.first)}, {study.source()}"
            found.append(f"{own:#.3g} against {constant:#.3g} ({label})")
    if not found:
        return []
    seasons = "" if shown[0].first.experiment in ("synthetic", "kaust") else " into other seasons"
    return [
        "The first stage is worse than a constant, the mean of the scored readings: its RMSE is "
        f"{' and '.join(found)}. It extrapolates from its training period{seasons}. Any correction "
        "removes that error, which inflates the adapter's gain, so compare the corrected rows with "
        "each other."
    ]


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
        f"Weather stations{in_units(shown)}, all observed, by the split of time into training, "
        "validation and test. R² is the mean over the stations."
    )
    return _gap_table(caption, shown, measures, rows)


def holdout_table(records: Sequence[Record]) -> Table | None:
    shown = studies(records, "weather2k_holdout")
    if not shown:
        return None
    rmse, *intervals = _prediction("held_out", "Held-out")
    papers = Measure("held_out", "rmse", replace(rmse.column, key="rmse", added=False))
    observed = Measure("observed", "rmse", Column("observed_rmse", "Recon. RMSE", added=True))
    measures = [papers, rmse, *intervals, observed]
    columns = [column for column in columns_of(measures) if column != rmse.column]
    return Table(
        f"Prediction at held-out weather stations{in_units(shown)}, given the other stations' "
        f"readings at the same step. {_SPREAD}",
        [_RANK, *columns],
        [row for study in shown for row in score_rows(study, measures)],
        [
            *closest_race(shown, papers),
            "Held-out stations are hidden from all fitting and tuning.",
            *_neighbours(shown),
            *credits(shown),
        ],
        warnings=worse_than_a_constant(shown, "held_out"),
        added_caption=(
            f"Intervals at held-out weather stations{in_units(shown)}. {_INTERVALS} The "
            "last column scores the observed stations, whose readings the model is shown; it is "
            "not a prediction. An adapter projects them on its basis alone, and the default model "
            "chooses its basis for prediction, not for that score."
            f"{_far_out(shown, observed)} {_SPREAD}"
        ),
    )


def split_title(record: Record) -> str:
    """Such as "80/10/10"."""
    return "/".join(f"{100 * share:g}" for share in record.config["protocol"]["split"])


def _reconstruction(metric: str, title: str, digits: int = 3, scale: float = 1) -> Measure:
    return Measure("observed", metric, Column(metric, f"Recon. {title}", digits, scale))


def _prediction(task: str, title: str, scale: float = 1) -> list[Measure]:
    columns = {
        "rmse": Column(f"{task}_rmse", f"{title} RMSE", scale=scale, best="min"),
        "coverage": Column(f"{task}_coverage", "Coverage"),
        "width": Column(f"{task}_width", "Width", digits=2, scale=scale),
        "crps": Column(f"{task}_crps", "CRPS", scale=scale, best="min"),
    }
    return [
        Measure(task, name, replace(column, added=True), "kriging" if name == "rmse" else None)
        for name, column in columns.items()
    ]


def _neighbours(shown: Sequence[Study]) -> list[str]:
    if not any("spacetime" in study.rows for study in shown):
        return []
    return ["The space-time row alone also sees the readings of earlier and later steps."]


def _gap_table(
    caption: str, shown: Sequence[Study], measures: Sequence[Measure], groups: Sequence[list[Row]]
) -> Table | None:
    if not shown:
        return None
    shares = sorted({study.first.config["protocol"]["gap_share"] for study in shown})
    units = " (units of 10⁻²)" if measures[0].column.scale == 100 else in_units(shown)
    gaps = (
        f"Prediction of gaps{units}: "
        f"{' or '.join(f'{share:.0%}' for share in shares)} of the test cells are hidden at random "
        f"and predicted from the rest of their step. {_INTERVALS} {_SPREAD}"
    )
    return Table(
        f"{caption} {_SPREAD}",
        [_RANK, *columns_of(measures)],
        [row for rows in groups for row in rows],
        [_RECONSTRUCTION, *credits(shown)],
        warnings=worse_than_a_constant(shown, "observed"),
        added_caption=" ".join([gaps, *_neighbours(shown)]),
    )


def in_units(shown: Sequence[Study]) -> str:
    units = {study.first.data["units"] for study in shown}
    return f" ({units.pop()})" if len(units) == 1 and "" not in units else ""


TABLES = {
    "weather2k_holdout": holdout_table,
    "weather2k": time_split_table,
    "temporal_results": synthetic_table,
    "ablation_val": kaust_table,
}
