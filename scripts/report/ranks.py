"""What the cumulative-variance rule picks, and how much of the basis each fit keeps."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from spadapt.experiments.records import Record
from spadapt.scripts.report.paper_runs import TunedRun, tuned_runs
from spadapt.scripts.report.studies import credits
from spadapt.scripts.report.style import BLUE, GREY, ORANGE, new_figure
from spadapt.scripts.report.table import Cell, Column, Estimate, Row, Table

_PANELS_ACROSS = 4


def rank_table(records: Sequence[Record]) -> Table | None:
    if not (runs := _runs(records)):
        return None
    return Table(
        "Rank selection for the regularised adapter. Mean over seeds.",
        [
            Column("sites", "N"),
            Column("variance_rank", "K by the rule", digits=1),
            Column("entropy_rank", "Entropy rank", digits=1),
            Column("all_variance_rank", "K by the rule, all steps", digits=1),
            Column("all_entropy_rank", "Entropy rank, all steps", digits=1),
            Column("seeds", "Seeds", added=True),
            Column("rank", "K used", digits=1, added=True),
            Column("effective_rank", "Retained rank", digits=1, added=True),
        ],
        [_row(run) for run in runs],
        [
            "The rule takes the fewest eigenvalues that hold the configured share of the training "
            "residuals' variance. The entropy rank is the exponential of the entropy of their "
            "whole spectrum. The columns for all steps include the test period, as the paper's "
            "KAUST row does, and choose nothing.",
            *credits([run.study for run in runs]),
        ],
        row_title="Experiment",
        added_caption=(
            "The rank of the regularised adapter's basis, and how many of its directions survive "
            "the covariance estimator's threshold. Mean over seeds."
        ),
    )


def rank_figure(records: Sequence[Record]) -> Figure | None:
    runs = _runs(records)
    halves = {
        "(a) Regression": [run for run in runs if run.experiment != "wheat"],
        "(b) Wheat heads": [run for run in runs if run.experiment == "wheat"],
    }
    heights = {title: -(-len(half) // _PANELS_ACROSS) for title, half in halves.items() if half}
    if not heights:
        return None
    across = min(max(map(len, halves.values())), _PANELS_ACROSS)
    figure = new_figure(max(3 * across, 5.5), 3.4 * sum(heights.values()))
    grid = figure.add_gridspec(len(heights), height_ratios=list(heights.values()))
    for position, (title, rows) in enumerate(heights.items()):
        part, half = figure.add_subfigure(grid[position]), halves[title]
        part.suptitle(
            f"{title}: training residuals, median and range over seeds", x=0.005, ha="left"
        )
        for place, run in enumerate(half, start=1):
            axes = part.add_subplot(rows, across, place)
            _draw_curve(axes, run)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _runs(records: Sequence[Record]) -> list[TunedRun]:
    """The synthetic rank is known, and so is not selected."""
    return [run for run in tuned_runs(records) if run.experiment != "synthetic"]


def _mean(run: TunedRun, name: str) -> float:
    return Estimate.of(record.fit[name] for record in run.records).mean


def _row(run: TunedRun) -> Row:
    sizes = run.records[0].sizes
    cells: dict[str, Cell] = {"sites": sizes["sites"] - sizes.get("held_out", 0)}
    for name in ("rank", "variance_rank", "effective_rank", "entropy_rank"):
        for prefix, found in (
            ("", [record.fit[name] for record in run.records]),
            ("all_", [record.details.get("all_steps", {}).get(name) for record in run.records]),
        ):
            cells[prefix + name] = None if None in found else Estimate.of(found).mean
    return run.row(cells)


def _draw_curve(axes: Axes, run: TunedRun) -> None:
    curves = [record.fit["explained_variance"] for record in run.records]
    used, rule = _mean(run, "rank"), _mean(run, "variance_rank")
    length = min(*map(len, curves), round(2.5 * max(used, rule)))
    shares, ranks = np.array([curve[:length] for curve in curves]), np.arange(length) + 1
    axes.plot(ranks, np.median(shares, axis=0), color=BLUE)
    axes.fill_between(ranks, shares.min(axis=0), shares.max(axis=0), color=BLUE, alpha=0.2, lw=0)
    share = run.records[0].config["adapter"]["basis"]["variance_share"]
    axes.axhline(share, color=GREY, linewidth=0.7, label="The rule's share")
    axes.axvline(rule, color=ORANGE, label="K by the rule")
    axes.axvline(used, color="black", linestyle=":", label="K used")
    axes.set(
        xlabel="Rank",
        ylabel="Cumulative share of variance",
        xlim=(0, 2.5 * max(used, rule)),
        ylim=(0, 1.02),
    )
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    source = textwrap.fill(run.study.source(), 36)
    chosen = f"{share:.0%} rule: K = {round(rule, 1):g}; used: {round(used, 1):g}"
    title = run.study.title("reg", {"reg": run.title})
    axes.set_title(f"{title}\n{source}\n{chosen}", size=8.5, parse_math=False)


TABLES = {"rank-selection": rank_table}
FIGURES = {"rank-selection": rank_figure}
