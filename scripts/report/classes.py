"""Prediction of hidden cells in the simulated three-class field."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import ROW_TITLES
from spadapt.scripts.report.studies import studies
from spadapt.scripts.report.style import BLUE, GREEN, ORANGE, new_figure
from spadapt.scripts.report.table import Column, Estimate, Row, Table

_TITLES = {
    "none": "First stage alone",
    "unreg": "Adapter (basis alone, unreg.)",
    "reg": "Adapter (basis alone, reg.)",
    "full": ROW_TITLES["full"],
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
_COLOURS = np.array([to_rgb(colour) for colour in (BLUE, ORANGE, GREEN)])


def class_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "multiclass")):
        return None
    rows = [
        Row(name, _TITLES.get(name, name), _cells(study.rows[name]), study.describe())
        for study in shown
        for name in dict.fromkeys([*filter(study.rows.__contains__, _TITLES), *study.rows])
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
    revealed = _COLOURS[adapter["classes"].astype(int)]
    revealed[adapter["hidden"]] = 1.0
    maps = {
        "True probabilities": adapter["truth"] @ _COLOURS,
        "Revealed classes": revealed,
        _TITLES["none"]: first_stage["predicted"] @ _COLOURS,
        _TITLES["full"]: adapter["predicted"] @ _COLOURS,
    }
    figure = new_figure(9.2, 3.0, f"The first test step. {source}")
    side = len(np.unique(adapter["coords"][:, 0]))
    for axes, (title, colours) in zip(figure.subplots(1, len(maps)), maps.items(), strict=True):
        axes.imshow(colours.reshape(side, side, 3).clip(0, 1))
        axes.set(title=title, xticks=[], yticks=[])
    key = [Patch(color=tuple(rgb), label=f"Class {number}") for number, rgb in enumerate(_COLOURS)]
    key.append(Patch(color="none", label="Colours are mixed in proportion to probability"))
    figure.legend(handles=key, loc="outside lower center", ncols=len(key))
    return figure


TABLES = {"multiclass": class_table}
FIGURES = {"multiclass": class_figure}
