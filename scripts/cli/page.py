"""The HTML page of `spadapt evaluate --report`: one file, with its figures inside."""

import base64
import io
from importlib import resources
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from spadapt import maps, metrics
from spadapt.atomic import atomic_path
from spadapt.data.geometry import on_sphere
from spadapt.plots import plot_basis
from spadapt.scripts.cli.evaluation import Evaluation, Task
from spadapt.scripts.cli.inputs import describe_columns, describe_panel

_COLOURS = {"baseline": "0.5", "kriging": "#E69F00", "adapter": "#0072B2"}
_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_EARTH_RADIUS_KM = 6371.0
_VARIOGRAM_SITES = 1000
_VARIOGRAM_BINS = 15
_LISTED_SITES = 500


def write_page(evaluation: Evaluation, path: Path, title: str, level: float) -> None:
    readings, adapter = evaluation.readings, evaluation.model.adapter
    units = readings.units or f"units of {readings.columns.value}"
    sites = pd.concat([_site_scores(name, task, level) for name, task in evaluation.tasks.items()])
    figures = {
        "stations": _station_map(evaluation),
        "basis": plot_basis(adapter, units=units) if adapter.rank_ else None,
        "variogram": _variogram(evaluation, units),
        "calibration": _calibration(evaluation),
        "errors": _error_maps(evaluation, sites, units),
    }
    source = resources.files("spadapt.scripts.cli").joinpath("page.html").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=title,
        data=describe_panel(readings),
        columns=describe_columns(readings.columns),
        units=units,
        split=evaluation.split.describe(),
        scores=evaluation.formatted_scores(level),
        legend=[line.replace("`", "").split(": ", 1) for line in evaluation.legend()],
        figures={name: figure and _embedded(figure) for name, figure in figures.items()},
        n_sites=len(sites),
        sites=sites.nlargest(_LISTED_SITES, "adapter").to_dict("records"),
        level=level,
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _site_scores(name: str, task: Task, level: float) -> pd.DataFrame:
    truth = task.truth
    places = [", ".join(f"{x:g}" for x in place) for place in truth.coords]
    errors = {
        method: np.sqrt(np.nanmean((truth.values - prediction.mean) ** 2, axis=0))
        for method, prediction in task.predictions.items()
    }
    lower, upper = task.predictions["adapter"].interval(level)
    counts = (~np.isnan(truth.values)).sum(axis=0)
    return pd.DataFrame(
        {
            "site": places if truth.sites is None else truth.sites,
            "where": name,
            "readings": counts,
            "coverage": ((lower <= truth.values) & (truth.values <= upper)).sum(axis=0) / counts,
            **errors,
        }
    )


def _station_map(evaluation: Evaluation) -> Figure:
    panel, split = evaluation.readings.panel, evaluation.split
    places = maps.unwrapped(panel.coords, panel.lonlat)
    figure, (axes,) = maps.map_figure(places, panel.lonlat, 1)
    roles = {
        "always seen": (
            np.setdiff1d(range(panel.n_sites), [*split.new, *split.silent]),
            "white",
            "o",
        ),
        "new sites": (split.new, "#D55E00", "^"),
        "gaps": (split.silent, "#0072B2", "s"),
    }
    flat = np.c_[places, np.zeros(len(places))][:, :2]
    for role, (sites, colour, marker) in roles.items():
        if len(sites):
            style = maps.dot_style(panel.n_sites // 2) | {"c": colour, "marker": marker}
            axes.scatter(*flat[sites].T, label=f"{role} ({len(sites):,})", **style)
    if places.shape[1] > 1:
        maps.frame_map(axes, places, panel.lonlat)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _variogram(evaluation: Evaluation, units: str) -> Figure:
    """Half the mean squared difference of two sites' residuals, measured and as modelled."""
    train, adapter = evaluation.train, evaluation.model.adapter
    chosen = np.sort(np.random.default_rng(0).permutation(train.n_sites)[:_VARIOGRAM_SITES])
    train = train.select(sites=chosen)
    seen = (~np.isnan(train.values)).astype(float)
    residuals = np.nan_to_num(train.values - train.baseline)
    pairs = np.triu_indices(train.n_sites, 1)
    squares = (residuals**2).T @ seen
    measured = (squares + squares.T - 2 * residuals.T @ residuals)[pairs] / 2
    shared_steps = (seen.T @ seen)[pairs]
    covariance = adapter.covariance(train)
    modelled = (np.add.outer(*[np.diag(covariance)] * 2) / 2 - covariance)[pairs] * shared_steps
    distance = pdist(on_sphere(train.coords) if train.lonlat else train.coords)
    if train.lonlat:
        distance = 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(distance / 2, 1))
    edges = np.linspace(0, np.quantile(distance, 0.9), _VARIOGRAM_BINS + 1)
    count, *sums = (
        np.histogram(distance, edges, weights=weights)[0]
        for weights in (shared_steps, distance * shared_steps, measured, modelled)
    )
    middle, measured, modelled = (total[count > 0] / count[count > 0] for total in sums)

    figure = Figure(figsize=(6.9, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(middle, measured, "o", color="0.25", label="training residuals")
    axes.plot(middle, modelled, color=_COLOURS["adapter"], label="adapter")
    axes.set(xlabel="distance (km)" if train.lonlat else "distance", xlim=0, ylim=0)
    axes.set_ylabel(maps.literal(f"semivariance ({units}, squared)"))
    axes.legend(frameon=False)
    return figure


def _calibration(evaluation: Evaluation) -> Figure:
    count = len(evaluation.tasks)
    figure = Figure(figsize=(4.2 * count, 4.1), layout="constrained")
    for position, (name, task) in enumerate(evaluation.tasks.items()):
        axes = figure.add_subplot(1, count, position + 1, title=name.capitalize(), aspect=1)
        axes.plot([0, 100], [0, 100], ":", color="black", linewidth=0.8)
        for method, prediction in task.predictions.items():
            held = [metrics.coverage(task.truth.values, *prediction.interval(p)) for p in _LEVELS]
            axes.plot(100 * _LEVELS, 100 * np.array(held), ".-", c=_COLOURS[method], label=method)
        axes.set(
            xlabel="stated level (%)", ylabel="readings inside (%)", xlim=(0, 100), ylim=(0, 101)
        )
        axes.legend(frameon=False)
    return figure


def _error_maps(evaluation: Evaluation, sites: pd.DataFrame, units: str) -> Figure:
    coords = np.concatenate([task.truth.coords for task in evaluation.tasks.values()])
    lonlat = evaluation.train.lonlat
    figure, (left, right) = maps.map_figure(coords, lonlat, 2)
    error, change = sites["adapter"].to_numpy(), (sites["adapter"] - sites["kriging"]).to_numpy()
    limit = np.abs(change).max() or 1.0
    maps.draw_field(left, coords, error, lonlat, f"RMSE ({units})", cmap="magma_r", vmin=0)
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    maps.draw_field(right, coords, change, lonlat, f"difference ({units})", **colours)
    left.set_title("Error of the adapter")
    right.set_title("Adapter minus kriging (blue is better)")
    return figure


def _embedded(figure: Figure) -> dict[str, object]:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, bbox_inches="tight")
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    # One scale for all figures gives their text one size.
    return {"source": source, "width": round(88 * figure.get_figwidth())}
