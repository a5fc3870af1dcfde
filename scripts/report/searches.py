"""The search over λ₁ and λ₂, for each experiment whose records keep their trials."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import ROW_TITLES
from spadapt.scripts.report.studies import Study, papers_first
from spadapt.scripts.report.style import GREY, RED, new_figure

_COLUMNS, _MOST_PANELS = 3, 12
_EXCESS = SymLogNorm(0.1, vmin=0, vmax=100)  # percent


def search_figures(records: Sequence[Record]) -> Iterator[tuple[str, Figure]]:
    """Each figure with its label, such as "search-kaust"."""
    for experiment in dict.fromkeys(record.experiment for record in records):
        tuned = [
            (study, name)
            for study in papers_first(records, experiment)
            for name in study.names(ROW_TITLES)
            if _tries_penalties(study.rows[name][0])
        ]
        if tuned:
            yield f"search-{experiment}", _draw(experiment, tuned[:_MOST_PANELS])


def _tries_penalties(record: Record) -> bool:
    trials = record.details.get("trials", ())
    return len({(trial["smoothness"], trial["sparsity"]) for trial in trials}) > 1


def _draw(experiment: str, tuned: Sequence[tuple[Study, str]]) -> Figure:
    columns = min(len(tuned), _COLUMNS)
    rows = -(-len(tuned) // columns)
    sources = list(dict.fromkeys(study.source() for study, _ in tuned))
    title = "\n".join(
        [f"{experiment}: the search for the penalties", *sources[: len(sources) == 1]]
    )
    figure = new_figure(max(3.3 * columns + 1, 6), 3.3 * rows + 0.9, title)
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(tuned))]
    for axes, (study, name) in zip(panels, tuned, strict=True):
        run = study.rows[name]
        _draw_search(axes, run)
        lines = [study.source()] * (len(sources) > 1)
        lines.append(f"{study.title(name, ROW_TITLES)}, seed {run[0].seed}")
        axes.set_title("\n".join(lines), parse_math=False, size=8.5)
    label = "Validation loss above the best trial's (%)"
    figure.colorbar(panels[0].collections[0], ax=panels, label=label, format="%g", extend="max")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_search(axes: Axes, run: Sequence[Record]) -> None:
    """The first seed's trials, and every seed's choice."""
    first, *others = run
    keys = ("smoothness", "sparsity")
    trials = np.array([[t[k] for k in (*keys, "loss")] for t in first.details["trials"]], float)
    scored = trials[np.isfinite(trials[:, 2])]
    scored = scored[np.argsort(-scored[:, 2])]  # of the ranks tried with no penalty, the best shows
    best = scored[:, 2].min(initial=np.inf)
    excess = 100 * (scored[:, 2] - best) / (abs(best) or 1)
    style = {"cmap": "viridis_r", "norm": _EXCESS, "edgecolors": "black", "linewidths": 0.3}
    axes.scatter(scored[:, 0], scored[:, 1], 32, excess, **style)  # type: ignore[arg-type]
    discarded = trials[np.isnan(trials[:, 2]), :2]
    axes.plot(*discarded.T, "x", color=GREY, ms=4, label="Discarded: no usable basis")
    axes.plot(*([first.fit[k]] for k in keys), "o", ms=11, mfc="none", mec=RED, label="Chosen")
    chosen = ([record.fit[key] for record in others] for key in keys)
    axes.plot(*chosen, "+", color=RED, ms=5, label="Chosen by other seeds")
    low, high = first.config["adapter"]["search"]["penalty_range"]
    decades = np.arange(np.ceil(np.log10(low)), np.log10(high) + 1e-9)
    ticks = [0, *10 ** decades[:: len(decades) // 5 + 1]]
    # A symmetric log scale has a place for the trials with no penalty.
    axes.set_xscale("symlog", linthresh=low, linscale=1.5)
    axes.set_yscale("symlog", linthresh=low, linscale=1.5)
    limits = (-low / 2, 5 * max(high, trials[:, :2].max()))
    axes.set(xlabel="Smoothness λ₁", ylabel="Sparsity λ₂", xticks=ticks, yticks=ticks)
    axes.set(xlim=limits, ylim=limits)
