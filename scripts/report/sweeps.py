"""A plot for each numeric setting that was swept."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from spadapt.experiments.records import Record
from spadapt.scripts.report.settings import as_overrides, as_text, is_number
from spadapt.scripts.report.studies import Study, studies
from spadapt.scripts.report.style import new_figure
from spadapt.scripts.report.table import Estimate

_MOST_TASKS, _MOST_TICKS = 3, 8
_METRICS = {"rmse": "RMSE"}


@dataclass(frozen=True)
class Line:
    """Runs that differ in one number alone, by that number."""

    source: str
    label: str
    runs: dict[float, list[Record]]


def sweep_figures(records: Sequence[Record]) -> Iterator[tuple[str, Figure]]:
    """Each figure with its label, such as "sweep-kaust-adapter.smoothness"."""
    for experiment in dict.fromkeys(record.experiment for record in records if record.scores):
        for key, lines in _lines(studies(records, experiment)).items():
            yield f"sweep-{experiment}-{key}", _draw(experiment, key, lines)


def _lines(shown: Sequence[Study]) -> dict[str, list[Line]]:
    points: dict[tuple[str, str, str], dict[float, list[Record]]] = defaultdict(dict)
    for study in shown:
        source = Study(study.rows, {}).source()
        for name in study.names([]):
            settings = study.settings | study.varied(name)
            for key, value in settings.items():
                if is_number(value):
                    others = as_overrides({k: v for k, v in settings.items() if k != key})
                    label = ", ".join([f"adapter={study.adapter(name)}", *others])
                    points[key, source, label][value] = study.rows[name]
    lines = defaultdict(list)
    for (key, source, label), runs in points.items():
        if len(runs) > 1:
            lines[key].append(Line(source, label, dict(sorted(runs.items()))))
    return lines


def _draw(experiment: str, key: str, lines: Sequence[Line]) -> Figure:
    sources = list(dict.fromkeys(line.source for line in lines))
    runs = [run for line in lines for run in line.runs.values()]
    scores = {task: score for run in runs for task, score in run[0].scores.items()}
    tasks = list(scores)[:_MOST_TASKS]
    title = f"{experiment}: mean and standard error over seeds, on the test data"
    height = 3.2 + 0.2 * (len(lines) + len(sources))
    figure = new_figure(max(4 * len(tasks), 6), height, "\n".join([title, *sources]))
    panels = figure.subplots(1, len(tasks), squeeze=False)[0]
    for axes, task in zip(panels, tasks, strict=True):
        metric = next(iter(scores[task]["metrics"]))
        for number, line in enumerate(lines):
            label = line.label if len(sources) == 1 else f"{line.source}: {line.label}"
            _draw_line(axes, line, task, metric, label=label, color=f"C{number}")
        _scale(axes, sorted({value for line in lines for value in line.runs}))
        axes.set(xlabel=key, ylabel=_METRICS.get(metric, metric.replace("_", " ")))
        axes.set_title(f"{task} ({scores[task]['kind']})")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center")
    return figure


def _draw_line(axes: Axes, line: Line, task: str, metric: str, label: str, color: str) -> None:
    points = {
        value: Estimate.of(record.metric(task, metric) for record in run)
        for value, run in line.runs.items()
        if task in run[0].scores
    }
    means, errors = [p.mean for p in points.values()], [p.spread or 0 for p in points.values()]
    axes.errorbar(list(points), means, errors, marker="o", ms=4, label=label, color=color)


def _scale(axes: Axes, values: list[float]) -> None:
    least = min(abs(value) for value in values if value)
    if np.abs(values).max() >= 50 * least:
        if values[0] > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=least)
    if len(values) <= _MOST_TICKS:
        axes.set_xticks(values, map(as_text, values))
        axes.xaxis.set_minor_locator(NullLocator())
