"""The four figures of the synthetic benchmark."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import ROW_TITLES
from spadapt.scripts.report.studies import Study, papers_first
from spadapt.scripts.report.style import BLUE, GREY, ORANGE, new_figure
from spadapt.scripts.report.table import Column, Estimate, Table

# The too weak and the too strong penalty that are shown, as multiples of the best.
_TOO_WEAK, _TOO_STRONG = 1e-5, 1e4
_ROLLING_WINDOW = 25


@dataclass(frozen=True)
class PenaltyPath:
    """Every seed's fits along the path. The first penalty is 0."""

    study: Study
    records: list[Record]

    @classmethod
    def find(cls, records: Sequence[Record]) -> "PenaltyPath | None":
        found = papers_first(records, "synthetic_path")
        return cls(found[0], found[0].rows[found[0].first.adapter]) if found else None

    @property
    def penalties(self) -> np.ndarray:
        return np.array(self.records[0].details["penalty"])

    def measured(self, name: str) -> np.ndarray:
        """(seeds, penalties)."""
        return np.array([record.details[name] for record in self.records])

    @property
    def best(self) -> int:
        """The position of λ*. It is an oracle: choosing it takes the true mode."""
        return 1 + int(np.median(self.measured("alignment"), axis=0)[1:].argmax())

    def regimes(self) -> dict[str, int]:
        """The positions of a too weak, the best and a too strong penalty."""
        decades = np.log10(self.penalties[1:] / self.penalties[self.best])
        weak, strong = (
            1 + int(np.abs(decades - np.log10(factor)).argmin())
            for factor in (_TOO_WEAK, _TOO_STRONG)
        )
        return {"Too weak": weak, "Oracle optimum": self.best, "Too strong": strong}

    def figure_record(self) -> Record | None:
        seed = self.study.first.config["protocol"]["figure_seed"]
        return next((record for record in self.records if record.seed == seed), None)

    def median_record(self) -> Record:
        """The seed whose alignment at λ* is the median."""
        order = np.argsort(self.measured("alignment")[:, self.best], kind="stable")
        return self.records[order[len(order) // 2]]

    def title(self, record: Record) -> str:
        return f"{self.study.source()}, seed {record.seed}"


def mechanism_figure(records: Sequence[Record]) -> Figure | None:
    path = PenaltyPath.find(records)
    if path is None or (record := path.figure_record()) is None:
        return None
    figure = new_figure(11, 5.2)
    grid = figure.add_gridspec(1, 2, width_ratios=[1.1, 1])
    left, right = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    left.suptitle(f"{path.title(record)}: covariance")
    upper = record.arrays()["first_stage_covariance"].astype(float)
    sample_title = f"First-stage residuals\nCovFrob {record.details['first_stage_covfrob']:.3f}"
    panels = dict(
        [
            _true_covariance(record),
            (sample_title, upper + upper.T),
            _fitted_covariance(record, "Unregularised", 0),
            _fitted_covariance(record, "Oracle optimum", path.best),
        ]
    )
    _draw_covariances(left, record, panels, rows=2)
    right.suptitle(f"Median and quartiles over seeds (n = {len(path.records)})")
    _draw_path(right.add_subplot(), path)
    return figure


def covariance_path_figure(records: Sequence[Record]) -> Figure | None:
    if (path := PenaltyPath.find(records)) is None:
        return None
    record = path.median_record()
    figure = new_figure(11, 3.4, f"{path.title(record)} (the median seed)")
    fitted = [_fitted_covariance(record, *regime) for regime in path.regimes().items()]
    _draw_covariances(figure, record, dict([_true_covariance(record), *fitted]), rows=1)
    return figure


def basis_path_figure(records: Sequence[Record]) -> Figure | None:
    path = PenaltyPath.find(records)
    if path is None or (record := path.figure_record()) is None:
        return None
    figure = new_figure(10, 3.3, path.title(record))
    arrays, panels = record.arrays(), figure.subplots(1, 3, sharey=True)
    for axes, (name, position) in zip(panels, path.regimes().items(), strict=True):
        basis = arrays["bases"][position].astype(float)
        basis *= np.copysign(1, basis @ arrays["mode"])
        axes.plot(arrays["coords"], arrays["mode"], "--", color=GREY, label="True mode")
        axes.plot(arrays["coords"], basis, color=BLUE, label="Learned basis")
        alignment = record.details["alignment"][position]
        title = f"{name}, λ = {path.penalties[position]:.2g}\nalignment {alignment:.3f}"
        axes.set(title=title, xlabel="s")
    panels[0].set_ylabel("φ(s)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def convergence_figure(records: Sequence[Record]) -> Figure | None:
    found = papers_first(records, "synthetic_convergence")
    if not found:
        return None
    study, seed = found[0], found[0].first.seed
    figure = new_figure(10, 4, f"{study.source()}, seed {seed}")
    primal, dual = figure.subplots(1, 2, sharex=True)
    for adapter, colour in (("unreg", ORANGE), ("reg", BLUE)):
        for record in (r for r in study.rows.get(adapter, []) if r.seed == seed):
            trace, label = record.arrays(), study.title(adapter, ROW_TITLES)
            iterations = np.arange(len(trace["primal"])) + 1
            primal.plot(iterations, trace["primal"], color=colour, label=label)
            rolling = pd.Series(trace["dual"]).rolling(_ROLLING_WINDOW, 1, center=True)
            dual.plot(iterations, trace["dual"], color=colour, alpha=0.25)
            dual.plot(iterations, rolling.median(), color=colour)
            stop = record.fit["iterations"]
            for axes, curve in ((primal, trace["primal"]), (dual, rolling.median())):
                axes.plot(stop, curve[stop - 1], "o", color=colour, mec="black", zorder=3)
    primal.plot([], [], "o", color="white", mec="black", label="The stopping rule ends the fit")
    freeze = study.first.config["adapter"]["schedule"]["freeze_after"]
    for axes in (primal, dual):
        axes.axvline(freeze, color=GREY, linestyle=":", label="Basis frozen")
        axes.set(xlabel="Iteration", yscale="log")
    primal.set(title="(a) Primal residual", ylabel=r"$\|Z - R\|_F$")
    dual.set_title("(b) Dual residual: raw, and its rolling median")
    dual.set_ylabel(r"$\rho\,\|Z^{(k)} - Z^{(k-1)}\|_F$")
    figure.legend(*primal.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def path_table(records: Sequence[Record]) -> Table | None:
    if (path := PenaltyPath.find(records)) is None:
        return None
    blank = path.study.row(path.study.first.adapter, "", {})
    sample = Estimate(np.median(path.measured("first_stage_covfrob")))
    rows = [
        replace(blank, key="Sample", title="None: sample covariance", cells={"covfrob": sample})
    ]
    for name, position in ({"Unregularised": 0} | path.regimes()).items():
        cells: dict[str, Estimate | str] = {"penalty": f"{path.penalties[position]:.2g}"}
        for measure in ("alignment", "covfrob"):
            cells[measure] = Estimate(np.median(path.measured(measure)[:, position]))
        rows.append(replace(blank, key=name, title=name, cells=cells))
    return Table(
        "Points of the synthetic regularisation path, λ₁ = λ₂ = λ, with all training steps in "
        "one batch. Medians over seeds.",
        [Column("penalty", "λ"), Column("alignment", "Alignment"), Column("covfrob", "CovFrob")],
        rows,
        [
            "Alignment is the cosine between the basis and the true mode. CovFrob compares the "
            "fitted covariance with the true one. The optimum has the best median alignment: "
            "it is chosen with the truth, not by validation."
        ],
        row_title="Penalty",
    )


def _true_covariance(record: Record) -> tuple[str, np.ndarray]:
    mode = record.arrays()["mode"].astype(float)
    return "Truth", record.details["true_score_variance"] * np.outer(mode, mode)


def _fitted_covariance(record: Record, name: str, position: int) -> tuple[str, np.ndarray]:
    """A panel's title, and the covariance without the noise on its diagonal."""
    penalty, variance, covfrob = (
        record.details[key][position] for key in ("penalty", "score_variance", "covfrob")
    )
    basis = record.arrays()["bases"][position].astype(float)
    return f"{name}, λ = {penalty:.2g}\nCovFrob {covfrob:.3f}", variance * np.outer(basis, basis)


def _draw_covariances(
    figure: FigureBase, record: Record, panels: dict[str, np.ndarray], rows: int
) -> None:
    """On one colour scale, set by the first panel."""
    grid = figure.subplots(rows, len(panels) // rows, sharex=True, sharey=True)
    limit = 1.2 * next(iter(panels.values())).max()
    low, high = record.arrays()["coords"][[0, -1]].astype(float)
    for axes, (title, covariance) in zip(grid.flat, panels.items(), strict=True):
        masked = np.where(np.eye(len(covariance), dtype=bool), np.nan, covariance)
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        image = axes.imshow(masked, extent=(low, high, low, high), origin="lower", **colours)
        axes.set(title=title, xlabel="s", ylabel="s′")
        axes.label_outer()
    figure.colorbar(image, ax=grid, extend="both", shrink=0.85, label="Covariance, diagonal masked")


def _draw_path(axes: Axes, path: PenaltyPath) -> None:
    penalties, best = path.penalties[1:], path.penalties[path.best]
    for side, measure, colour, label in (
        (axes, "alignment", BLUE, r"Alignment $|\langle\hat\phi, \phi\rangle|$"),
        (axes.twinx(), "covfrob", ORANGE, "CovFrob against the true covariance"),
    ):
        low, median, high = np.percentile(path.measured(measure)[:, 1:], [25, 50, 75], axis=0)
        side.plot(penalties, median, ".-", color=colour)
        side.fill_between(penalties, low, high, color=colour, alpha=0.25, linewidth=0)
        side.set_ylabel(label, color=colour)
        side.set_ylim(bottom=0)
    axes.axvline(best, color=GREY, linestyle=":")
    axes.set(
        xscale="log", xlabel="λ₁ = λ₂ = λ", title=f"Dotted: the oracle optimum λ* = {best:.2g}"
    )


TABLES = {"synthetic-path": path_table}
FIGURES = {
    "synth": mechanism_figure,
    "spatial_reg_effect": covariance_path_figure,
    "spatial_basis_evo": basis_path_figure,
    "admm-convergence": convergence_figure,
}
