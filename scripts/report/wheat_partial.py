"""Prediction of the hidden patches of partly labelled wheat images."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import DEFAULT_TITLE, Measure, closest_race, score_rows
from spadapt.scripts.report.studies import Study, credits, studies
from spadapt.scripts.report.style import BLUE, GREEN, GREY, ORANGE, new_figure
from spadapt.scripts.report.table import Column, Estimate, Table

_TITLES = {
    "none": "First stage alone",
    "blur": "Blur of the revealed labels",
    "blur_logistic": "Logistic regression on blurred errors",
    "full": DEFAULT_TITLE,
}
_COLOURS = dict(zip(_TITLES, (GREY, ORANGE, GREEN, BLUE), strict=True))


def partial_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "wheat_partial")):
        return None
    tasks = _tasks(shown)
    measures = [
        Measure(
            task,
            "accuracy",
            Column(f"accuracy_{share:g}", f"Accuracy at {share:g}%", 2, 100, "max"),
        )
        for task, share in tasks.items()
    ] + [
        Measure(
            task,
            "log_loss",
            Column(f"log_loss_{share:g}", f"Log loss at {share:g}%", 4, best="min"),
        )
        for task, share in tasks.items()
    ]
    return Table(
        "Prediction of the hidden wheat-head patches, by the share of each test image's patches "
        "that is revealed. Accuracy is in per cent. Mean (standard error) over seeds.",
        [measure.column for measure in measures],
        [row for study in shown for row in score_rows(study, measures, _TITLES)],
        [
            # The fewest revealed patches leave the least to tell the rows apart by.
            *closest_race(shown, measures[len(tasks)], _TITLES),
            "Only hidden patches are scored, and a seed's rows share their images and masks. Each "
            "blur's width and shrinkage are chosen for each share by log loss on the validation "
            "images.",
            *credits(shown),
        ],
    )


def partial_figure(records: Sequence[Record]) -> Figure | None:
    if not (shown := studies(records, "wheat_partial")):
        return None
    figure = new_figure(4.8 * len(shown), 6.2, "Hidden patches: mean and standard error over seeds")
    grid = figure.subplots(2, len(shown), sharex=True, squeeze=False)
    for study, (upper, lower) in zip(shown, grid.T, strict=True):
        _draw_curves(upper, study, "accuracy", scale=100)
        _draw_curves(lower, study, "log_loss", scale=1)
        upper.set_title(textwrap.fill(study.describe(), 52), parse_math=False)
        upper.set_ylabel("Accuracy (%)")
        lower.set(xlabel="Patches revealed (%)", ylabel="Log loss")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _tasks(shown: Sequence[Study]) -> dict[str, float]:
    """The percentage revealed in each task, smallest first."""
    tasks = {task for study in shown for task in study.first.scores}
    shares = {task: float(task.removeprefix("revealed_")) for task in tasks}
    return dict(sorted(shares.items(), key=lambda item: item[1]))


def _draw_curves(axes: Axes, study: Study, metric: str, scale: float) -> None:
    tasks = _tasks([study])
    shares = list(tasks.values())
    for name in filter(study.rows.__contains__, _TITLES):
        points = [Estimate.of(r.metric(task, metric) for r in study.rows[name]) for task in tasks]
        means, errors = scale * np.array([(point.mean, point.spread or 0) for point in points]).T
        axes.errorbar(
            shares, means, errors, color=_COLOURS[name], marker="o", ms=3, label=_TITLES[name]
        )
    axes.set_xticks(shares)


TABLES = {"wheat_partial": partial_table}
FIGURES = {"wheat_partial": partial_figure}
