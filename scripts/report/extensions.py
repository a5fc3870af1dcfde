"""Forecasts, joint uncertainty and fine-tuning."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import (
    DEFAULT_TITLE,
    ROW_TITLES,
    Measure,
    closest_race,
    score_rows,
    worse_than_a_constant,
)
from spadapt.scripts.report.studies import Study, credits, studies
from spadapt.scripts.report.style import BLUE, GREEN, GREY, ORANGE, RED, SKY, new_figure
from spadapt.scripts.report.table import Column, Estimate, Table

_SPREAD = "Mean (standard error) over seeds."
_FORECASTERS = {
    "none": "First stage alone",
    "persistence": "Persistence of its residuals",
    **{name: ROW_TITLES[name] for name in ("unreg", "reg")},
    "full": DEFAULT_TITLE,
}
_COLOURS = dict(zip(_FORECASTERS, (GREY, ORANGE, GREEN, SKY, BLUE), strict=True))
_BANDS = {
    "pointwise": "Pointwise intervals",
    "bonferroni": "Bonferroni",
    "band": "Band",
    "calibrated_band": "Band, calibrated",
}
_MEANS = {"independent_mean": "Mean, as if independent", "regional_mean": "Regional mean"}


def forecast_table(records: Sequence[Record]) -> Table | None:
    if not (shown := _forecast_studies(records)):
        return None
    last = max(map(_horizon, shown))
    tasks = {"lead_1": "1 step", f"lead_{last}": f"{last} step{'s' * (last > 1)}"}
    measures = [
        measure
        for task, title in (tasks | {"held_out_lead_1": "held out"}).items()
        for measure in (
            Measure(task, "rmse", Column(f"{task}_rmse", f"RMSE, {title}", best="min")),
            Measure(task, "coverage", Column(f"{task}_coverage", f"Coverage, {title}")),
        )
    ]
    return Table(
        f"Forecasts of the test period, by how far ahead they look. {_SPREAD}",
        [measure.column for measure in measures],
        [row for study in shown for row in score_rows(study, measures, _FORECASTERS)],
        [
            *(note for each in measures[:-2:2] for note in closest_race(shown, each, _FORECASTERS)),
            "Coverage is that of 95% intervals. The held-out columns look one step ahead at sites "
            "that were never shown. Seeds differ in those sites and in the forecasts' origins, "
            "and share one test period. OLS fits a plane that follows an annual sine wave.",
            *credits(shown),
        ],
        warnings=worse_than_a_constant(shown, "lead_1"),
    )


def forecast_figure(records: Sequence[Record]) -> Figure | None:
    if not (shown := _forecast_studies(records)):
        return None
    figure = new_figure(5.2 * len(shown), 5.8, "Forecasts at the observed sites: mean over seeds")
    grid = figure.subplots(2, len(shown), sharex="col", squeeze=False, height_ratios=(3, 2))
    for study, (upper, lower) in zip(shown, grid.T, strict=True):
        leads = range(1, _horizon(study) + 1)
        for name in filter(study.rows.__contains__, _FORECASTERS):
            for axes, metric in ((upper, "rmse"), (lower, "coverage")):
                curve = [_values(study.rows[name], f"lead_{h}", metric).mean() for h in leads]
                line = "o--" if name == "full" else "o-"  # it would hide the other adapters
                axes.plot(leads, curve, line, ms=3, color=_COLOURS[name], label=_FORECASTERS[name])
        _set_title(upper, study)
        upper.set(ylabel=_with_units("RMSE", study), ylim=(0, 1.05 * upper.get_ylim()[1]))
        lower.axhline(0.95, color="black", lw=0.6, ls=":")
        lower.set(xlabel="Steps ahead", ylabel="Coverage of 95% intervals", xticks=leads)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def bands_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "bands")):
        return None
    rows = [
        replace(
            study.row(
                name,
                title,
                {m: Estimate.of(_values(study.rows[name], task, m)) for m in ("coverage", "width")},
            ),
            key=f"{name} {task}",
            group=f"{study.describe()}: {study.title(name, ROW_TITLES)}",
        )
        for study in shown
        for name in study.names(ROW_TITLES)
        for task, title in (_BANDS | _MEANS).items()
    ]
    return Table(
        f"95% statements about all the held-out sites of a test step. {_SPREAD}",
        [Column("coverage", "Share of steps covered"), Column("width", "Width", digits=2)],
        rows,
        [
            "In the first four rows a step is covered if every held-out reading lies inside. The "
            "last two give an interval for the mean of those readings, without and with their "
            "correlation. Calibration uses the observed sites in the validation period.",
            *credits(shown),
        ],
        row_title="Statement",
    )


def bands_figure(records: Sequence[Record]) -> Figure | None:
    if not (shown := [study for study in studies(records, "bands") if "full" in study.rows]):
        return None
    figure = new_figure(9.6, 3.3 * len(shown), "The default model at all held-out sites at once")
    grid = figure.subplots(len(shown), 2, squeeze=False, width_ratios=(3, 2))
    titles = _BANDS | _MEANS
    for study, (left, right) in zip(shown, grid, strict=True):
        _draw_step(left, study)
        for place, task in enumerate(titles):
            covered = _values(study.rows["full"], task, "coverage")
            right.plot(covered, np.full(len(covered), place), "o", ms=4, color=BLUE, alpha=0.5)
        right.axvline(0.95, color="black", lw=0.6, ls=":")
        right.set_yticks(range(len(titles)), titles.values())
        right.set(xlabel="Share of steps covered; a dot for each seed", xlim=(0, 1))
        right.invert_yaxis()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def fine_tuning_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "fine_tuning")):
        return None
    columns = [
        Column("frozen", "RMSE, frozen"),
        Column("tuned", "RMSE, tuned"),
        Column("change", "Change (%)", digits=2),
        Column("better", "Seeds improved"),
        Column("frozen_coverage", "Coverage, frozen"),
        Column("tuned_coverage", "Coverage, tuned"),
    ]
    rows = []
    for study in shown:
        for title, (name, suffix) in _comparisons(study).items():
            run = study.rows[name]
            change = _change(run, suffix)
            cells: dict[str, Estimate | str] = {
                "change": Estimate.of(change),
                "better": f"{np.sum(change < 0)} of {len(change)}",
            }
            for task in ("frozen", "tuned"):
                cells[task] = Estimate.of(_values(run, task + suffix, "rmse"))
                if not suffix:
                    cells[f"{task}_coverage"] = Estimate.of(_values(run, task, "coverage"))
            rows.append(replace(study.row(name, title, cells), key=title))
    return Table(
        f"Prediction at held-out stations, before and after joint fine-tuning. {_SPREAD}",
        columns,
        rows,
        ["The change in RMSE is taken seed by seed; below zero, tuning helped.", *credits(shown)],
        warnings=worse_than_a_constant(shown, "frozen_alone", row=None),
    )


def fine_tuning_figure(records: Sequence[Record]) -> Figure | None:
    if not (shown := studies(records, "fine_tuning")):
        return None
    figure = new_figure(8, 2.8 * len(shown))
    for study, axes in zip(shown, figure.subplots(len(shown), squeeze=False)[:, 0], strict=True):
        comparisons = _comparisons(study)
        for place, (name, suffix) in enumerate(comparisons.values()):
            change = _change(study.rows[name], suffix)
            axes.plot(change, np.full(len(change), place), "o", ms=4, color=BLUE, alpha=0.5)
            axes.plot(change.mean(), place, "|", ms=16, mew=2, color=RED)
        axes.axvline(0, color="black", lw=0.6, ls=":")
        axes.set_yticks(range(len(comparisons)), comparisons)
        axes.set_ylim(len(comparisons) - 0.5, -0.5)
        axes.set_xlabel("Change in held-out RMSE from tuning (%): each seed, and the mean")
        _set_title(axes, study)
    return figure


def _draw_step(axes: Axes, study: Study) -> None:
    """One step's errors inside its band, with the sites ordered by the band's width."""
    _set_title(axes, study)
    axes.set(xlabel="Held-out sites at one step", ylabel=_with_units("Value − prediction", study))
    if not (step := next(filter(None, (record.arrays() for record in study.rows["full"])), None)):
        return
    order = step["band"].argsort()
    axes.use_sticky_edges = False
    sites = np.arange(1, len(order) + 1)
    for task, alpha in (("band", 0.2), ("pointwise", 0.45)):
        half = step[task][order]
        axes.bar(sites, 2 * half, 1, -half, color=SKY, alpha=alpha, label=_BANDS[task])
    samples = step["samples"][:, order]
    places = np.tile(sites, len(samples))
    axes.plot(places, samples.ravel(), ".", ms=2, color=GREY, label="Conditional samples")
    axes.plot(sites, step["error"][order], "o", ms=4, color=RED, label="Reading")


def _comparisons(study: Study) -> dict[str, tuple[str, str]]:
    """By title, the row's name and the suffix of its tasks."""
    found = {}
    for name in study.names(ROW_TITLES):
        found[study.title(name, ROW_TITLES)] = name, ""
        found[f"First stage alone, tuned with {study.title(name, {})}"] = name, "_alone"
    return found


def _change(run: Sequence[Record], suffix: str) -> np.ndarray:
    frozen, tuned = (_values(run, task + suffix, "rmse") for task in ("frozen", "tuned"))
    return 100 * (tuned / frozen - 1)


def _forecast_studies(records: Sequence[Record]) -> list[Study]:
    return [*studies(records, "forecast_seasonal"), *studies(records, "forecast")]


def _horizon(study: Study) -> int:
    return study.first.config["protocol"]["horizon"]


def _values(run: Sequence[Record], task: str, metric: str) -> np.ndarray:
    return np.array([record.metric(task, metric) for record in run])


def _set_title(axes: Axes, study: Study) -> None:
    axes.set_title(study.describe(), parse_math=False)


def _with_units(label: str, study: Study) -> str:
    units = study.first.data["units"]
    return f"{label} ({units})" if units else label


TABLES = {"forecast": forecast_table, "bands": bands_table, "fine_tuning": fine_tuning_table}
FIGURES = {"forecast": forecast_figure, "bands": bands_figure, "fine_tuning": fine_tuning_figure}
