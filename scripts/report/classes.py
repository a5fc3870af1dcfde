"""Prediction of hidden cells in the simulated three-class field."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import DEFAULT_TITLE
from spadapt.scripts.report.studies import studies
from spadapt.scripts.report.style import new_figure
from spadapt.scripts.report.table import Column, Estimate, Table

_TITLES = {
    "none": "First stage alone",
    "unreg": "Adapter (basis alone, unreg.)",
    "reg": "Adapter (basis alone, reg.)",
    "full": DEFAULT_TITLE,
}
_COLUMNS = {
    (task, metric): Column(f"{task}_{metric}", f"{place} {title}", *style)
    for task, place in {"gaps": "Gap", "held_out": "New-site"}.items()
    for metric, title, *style in (
        ("accuracy", "accuracy (%)", 1, 100, "max"),
        ("log_loss", "log loss", 3, 1, "min"),
        ("coverage", "coverage", 3, 1, None),
    )
}
_HIDDEN = "0.75"


def class_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "multiclass")):
        return None
    rows = [
        study.row(name, study.title(name, _TITLES), _cells(study.rows[name]))
        for study in shown
        for name in study.names(_TITLES)
    ]
    shares = dict.fromkeys(f"{s.first.config['protocol']['revealed']:.0%}" for s in shown)
    return Table(
        "Prediction of hidden cells in a field of three classes. Mean (standard error) over seeds.",
        list(_COLUMNS.values()),
        rows,
        [
            f"At each test step {' or '.join(shares)} of the known sites show their class, and "
            "the others are the gaps. New sites show no class in any period.",
            "Coverage is the share of the simulation's true class probabilities that lie inside "
            "their 95% intervals.",
        ],
    )


def class_figure(records: Sequence[Record]) -> Figure | None:
    for study in studies(records, "multiclass"):
        seed = study.first.config["protocol"]["figure_seed"]
        kept = {name: r for name, run in study.rows.items() for r in run if r.seed == seed}
        if {"none", "full"} <= kept.keys():
            return _maps(kept["none"].arrays(), kept["full"].arrays(), study.source())
    return None


def _cells(run: Sequence[Record]) -> dict[str, Estimate]:
    return {
        column.key: Estimate.of(record.metric(task, metric) for record in run)
        for (task, metric), column in _COLUMNS.items()
        if metric in run[0].scores[task]["metrics"]
    }


def _maps(
    first_stage: dict[str, np.ndarray], adapter: dict[str, np.ndarray], source: str
) -> Figure:
    n_classes = adapter["truth"].shape[1]
    revealed = np.eye(n_classes)[adapter["classes"].astype(int)]
    revealed[adapter["hidden"]] = np.nan
    maps = {
        "True probabilities": adapter["truth"],
        "Revealed classes": revealed,
        _TITLES["none"]: first_stage["predicted"],
        _TITLES["full"]: adapter["predicted"],
    }
    figure = new_figure(8.6, 1.9 * n_classes + 0.8, f"The first test step. {source}")
    side = len(np.unique(adapter["coords"][:, 0]))
    grid = figure.subplots(n_classes, len(maps), subplot_kw={"xticks": [], "yticks": []})
    colours = colormaps["viridis"].with_extremes(bad=_HIDDEN)
    for column, (title, chances) in zip(grid.T, maps.items(), strict=True):
        column[0].set_title(title)
        for axes, chance in zip(column, chances.T, strict=True):
            image = axes.imshow(chance.reshape(side, side), cmap=colours, vmin=0, vmax=1)
    for number, axes in enumerate(grid[:, 0]):
        axes.set_ylabel(f"Class {number}")
    figure.colorbar(image, ax=grid, label="Probability of the row's class", shrink=0.6)
    figure.legend(handles=[Patch(color=_HIDDEN, label="Hidden")], loc="outside lower center")
    return figure


TABLES = {"multiclass": class_table}
FIGURES = {"multiclass": class_figure}
