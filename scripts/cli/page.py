"""The HTML page of `spadapt evaluate --report`: one file, with its figures inside."""

import base64
import io
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spadapt.atomic import atomic_path
from spadapt.evaluation.hold_out import Evaluation
from spadapt.evaluation.scores import breakdowns, hidden_readings
from spadapt.evaluation.scores import scores as tabulated
from spadapt.files.messages import time_label
from spadapt.plots import plot_basis
from spadapt.scripts.cli import figures, scores
from spadapt.scripts.cli.inputs import describe_columns, describe_panel
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.suspects import list_suspects

_LISTED_ROWS = 500


def write_page(evaluation: Evaluation, path: Path, title: str, level: float) -> None:
    panel, adapter = evaluation.panel, evaluation.adapter
    units = panel.origin.units or f"units of {panel.origin.columns.value}"
    whole_sites = [name for name, task in evaluation.tasks.items() if task.lengths is None]
    parts = [_site_scores(evaluation, name, level) for name in whole_sites]
    sites = pd.concat(parts) if parts else pd.DataFrame({"adapter": np.zeros(0)})
    # On another scale, the basis and the covariance are not in the readings' units.
    is_plain = adapter.power_ == 1 and evaluation.adapter.period is None
    basis_units = units if is_plain else "the model's scale"
    drawn = {
        "series": figures.series(evaluation, level, units),
        "stations": figures.station_map(evaluation),
        "basis": plot_basis(adapter, units=basis_units) if adapter.rank_ else None,
        "variogram": figures.variogram(evaluation, units) if is_plain and parts else None,
        "calibration": figures.calibration(evaluation),
        "errors": figures.error_maps(evaluation, sites, units) if parts else None,
    }
    suspects = list_suspects(Model(adapter), panel)
    listed = suspects.head(_LISTED_ROWS)
    table = tabulated(evaluation, level)
    source = resources.files("spadapt.scripts.cli").joinpath("page.html").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=title,
        data=describe_panel(panel),
        columns=describe_columns(panel.origin.columns),
        units=units,
        split=scores.describe_tasks(evaluation),
        scores=scores.formatted(table, level),
        best=set(table.groupby("where")["RMSE"].idxmin()),
        breakdowns=[scores.formatted(t, level) for t in breakdowns(evaluation, level)],
        legend={name: text.replace("`", "") for name, text in scores.legend(evaluation).items()},
        figures={name: figure and _embedded(figure) for name, figure in drawn.items()},
        n_sites=len(sites),
        sites=sites.nlargest(_LISTED_ROWS, "adapter").to_dict("records"),
        n_suspects=len(suspects),
        suspects=listed.assign(time=[time_label(time) for time in listed["time"].to_numpy()]),
        level=level,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _site_scores(evaluation: Evaluation, name: str, level: float) -> pd.DataFrame:
    task = evaluation.tasks[name]
    truth = task.truth
    labels = [figures.site_label(truth.sites, truth.coords, k) for k in range(truth.n_sites)]
    table = pd.DataFrame({"site": labels, "where": name})
    for method, prediction in task.predictions.items():
        cells = hidden_readings(task, prediction, level, evaluation.adapter.period)
        table[method] = np.sqrt((cells["error"] ** 2).groupby(cells["site"]).mean())
        if method == "adapter":
            inside = cells.groupby("site")["inside"]
            table["readings"], table["coverage"] = inside.size(), inside.mean()
    return table


def _embedded(figure: Figure) -> dict[str, object]:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, bbox_inches="tight")
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    # One scale for all figures gives their text one size.
    return {"source": source, "width": round(88 * figure.get_figwidth())}
