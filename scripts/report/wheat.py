"""The paper's wheat tables, and its picture of one refined image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.patches import Rectangle

from spadapt.datasets.gwhd import GRID_SIZE, IMAGE_SIZE
from spadapt.experiments.records import Record
from spadapt.scripts.report.scores import DEFAULT_TITLE, ROW_TITLES, Measure, score_rows
from spadapt.scripts.report.settings import as_overrides
from spadapt.scripts.report.studies import Study, backbone_title, credits, studies
from spadapt.scripts.report.style import RED, new_figure
from spadapt.scripts.report.table import Cell, Column, Estimate, Row, Table

_TARGETS = {
    "bce_variance": "(A) Variance only",
    "bce_taylor": "(B) Full Taylor",
    "bce_irls": "(C) IRLS working response",
}
_FRAME = (0, IMAGE_SIZE, IMAGE_SIZE, 0)


def image_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "wheat")):
        return None
    columns = [
        Column("accuracy", "Accuracy (%)", digits=2, scale=100),
        Column("auc", "AUC", digits=5),
        Column("f1", "F1", digits=4),
    ]
    measures = [Measure("observed", column.key, column) for column in columns]
    rows = []
    for study in shown:
        for row in score_rows(study, measures, ROW_TITLES | {"full": DEFAULT_TITLE}):
            run = study.rows[row.key]
            cells: dict[str, Cell] = {"kind": run[0].scores["observed"]["kind"], **row.cells}
            if run[0].fit:
                cells["rank"] = Estimate.of(record.fit["rank"] for record in run).mean
            rows.append(replace(row, key=f"{study.first.backbone}/{row.key}", cells=cells))
    return Table(
        "Wheat-head patches of the test images. Mean (standard error) over seeds.",
        [Column("kind", "Kind"), Column("rank", "K", digits=1), *columns],
        rows,
        [
            "A reconstruction projects each test image's own labels on the basis, so it measures "
            "how much of them the basis spans and says nothing of prediction. The smoothest "
            "modes are the control: they see no photograph and are not learned from any label.",
            *credits(shown),
        ],
    )


def ablation_table(records: Sequence[Record]) -> Table | None:
    return _ablation(
        records,
        "Targets of the Bernoulli basis step: reconstruction of the test images.",
        [
            Column("accuracy", "Accuracy (%)", digits=2, scale=100, best="max"),
            Column("mpiw", "MPIW", digits=4),
            Column("ece", "ECE", digits=4, best="min"),
            Column("cp", "CP (%)", digits=2, scale=100),
            Column("ms_per_sweep", "ms a sweep", digits=1),
            Column("ms_per_basis_step", "ms a basis step", digits=1, added=True),
        ],
        "MPIW and CP are the width and the coverage of one 95% interval a site, for its share of "
        "positive patches among the test images. Times are processor time.",
    )


def diagnostics_table(records: Sequence[Record]) -> Table | None:
    return _ablation(
        records,
        "Targets of the Bernoulli basis step: the consensus Z at the end of training.",
        [
            Column("off_basis_max", "Largest off-basis entry", digits=2),
            Column("off_basis_share", "Off-basis share of the norm", digits=4),
            Column("basis_steps", "Basis steps", digits=0),
        ],
        "The off-basis part is Z P⊥, in logits; the norm is Frobenius's.",
    )


def _ablation(
    records: Sequence[Record], caption: str, columns: list[Column], note: str
) -> Table | None:
    if not (shown := studies(records, "wheat_ablation")):
        return None
    rows = []
    for study in shown:
        # With no measures, score_rows gives just the titles and their order.
        for row in score_rows(study, [], _TARGETS):
            seeds = [_ablation_numbers(record) for record in study.rows[row.key]]
            cells = {c.key: Estimate.of((seed[c.key] for seed in seeds), "sd") for c in columns}
            rows.append(replace(row, key=row.key.removeprefix("bce_"), cells=cells))
    caption += " Mean (standard deviation) over seeds."
    added = "The cost of each target's basis step. Mean (standard deviation) over seeds."
    return Table(caption, columns, rows, [note, *credits(shown)], "Target", added_caption=added)


def _ablation_numbers(record: Record) -> dict[str, float]:
    fit, stage = record.fit, record.seconds["stage2"]
    # The solver times itself by the wall clock, which other work on the machine inflates.
    to_milliseconds = 1000 * stage["cpu"] / stage["wall"]
    return record.scores["observed"]["metrics"] | {
        "ms_per_sweep": to_milliseconds * fit["seconds_per_sweep"],
        "ms_per_basis_step": to_milliseconds * fit["basis_seconds"] / fit["basis_steps"],
        "off_basis_max": fit["off_basis_max"],
        "off_basis_share": fit["off_basis_relative"],
        "basis_steps": fit["basis_steps"],
    }


def parameter_table(records: Sequence[Record]) -> Table | None:
    if not (shown := studies(records, "wheat_parameters")):
        return None
    return Table(
        "Parameters of the frozen first stage and of the adapter, counted from the modules.",
        [
            Column("frozen", "Frozen total (M)", digits=2, scale=1e-6),
            Column("added", "Stage 2 added"),
            Column("ratio", "Ratio (%)", scale=100),
            Column("backbone", "Encoder (M)", digits=2, scale=1e-6),
            Column("head", "Head"),
            Column("trend", "Trend"),
            Column("basis", "Basis"),
            Column("rank", "K"),
        ],
        sorted(map(_parameter_row, shown), key=lambda row: (row.stand_in, row.key)),
        [
            "Encoders are counted without their ImageNet classifier, and SAM by its image encoder "
            "alone. The counts need no data and no weights; K is set to the paper's."
        ],
        row_title="Backbone",
    )


def _parameter_row(study: Study) -> Row:
    record = study.first
    counts = record.details["parameters"]
    frozen, added = counts["backbone"] + counts["head"], counts["trend"] + counts["basis"]
    totals = {"frozen": frozen, "added": added, "ratio": added / frozen}
    title = backbone_title(record.backbone) + " (stand-in)" * study.stand_in
    cells = counts | totals | {"rank": record.details["rank"]}
    row = study.row(record.adapter, study.title(record.adapter, {record.adapter: title}), cells)
    return replace(row, key=record.backbone, group=", ".join(as_overrides(study.settings)))


def refinement_figure(records: Sequence[Record]) -> Figure | None:
    """Drawn only where the run's copy of the photograph lies beside the records."""
    for study in studies(records, "wheat"):
        for record in study.rows.get("reg", []):
            if arrays := record.arrays():
                photograph = record.path.parents[3] / "photographs" / str(arrays["photograph"])
                if photograph.is_file():
                    return _draw_refinement(study, imread(photograph), arrays)
    return None


def _draw_refinement(study: Study, pixels: np.ndarray, arrays: dict[str, np.ndarray]) -> Figure:
    figure = new_figure(12, 3.4, f"The first test image of one seed: {study.source()}")
    panels = figure.subplots(1, 4, subplot_kw={"xticks": [], "yticks": []})
    _draw_photograph(panels[0], pixels, arrays["boxes"])
    titles = {
        "labels": "(b) Patch labels",
        "backbone": "(c) First stage: a prediction",
        "refined": "(d) Adapter: a reconstruction of (b)",
    }
    for axes, (name, title) in zip(panels[1:], titles.items(), strict=True):
        grid = axes.imshow(arrays[name].reshape(GRID_SIZE, -1), vmin=0, vmax=1, extent=_FRAME)
        axes.set_title(title)
    figure.colorbar(grid, ax=panels, label="Probability of a wheat head", shrink=0.85, pad=0.01)
    return figure


def _draw_photograph(axes: Axes, pixels: np.ndarray, boxes: np.ndarray) -> None:
    axes.imshow(pixels, extent=_FRAME)
    for left, top, right, bottom in boxes:
        axes.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, color=RED))
    axes.set_title("(a) Photograph and labelled boxes")


TABLES = {
    "image": image_table,
    "wheat-param-efficiency": parameter_table,
    "bce-ablation-primary": ablation_table,
    "bce-ablation-diag": diagnostics_table,
}
FIGURES = {"wheat_head_refinement": refinement_figure}
