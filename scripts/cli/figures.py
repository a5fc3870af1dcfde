"""The figures of the HTML page."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

from spadapt import maps
from spadapt.data.geometry import on_sphere
from spadapt.evaluation.hold_out import Evaluation
from spadapt.evaluation.scores import hidden_readings
from spadapt.files.messages import time_label

_COLOURS = {"baseline": "0.5", "kriging": "#E69F00", "adapter": "#0072B2"}
_HIDDEN = "#D55E00"
_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
_EARTH_RADIUS_KM = 6371.0
_VARIOGRAM_SITES = 1000
_VARIOGRAM_BINS = 15
_SERIES_STEPS = 120


def station_map(evaluation: Evaluation) -> Figure:
    panel, split = evaluation.panel, evaluation.split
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
            style: dict[str, Any] = maps.dot_style(panel.n_sites // 2) | {
                "c": colour,
                "marker": marker,
            }
            axes.scatter(*flat[sites].T, label=f"{role} ({len(sites):,})", **style)
    if places.shape[1] > 1:
        maps.frame_map(axes, places, panel.lonlat)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def variogram(evaluation: Evaluation, units: str) -> Figure:
    """Half the mean squared difference of two sites' residuals, measured and as modelled."""
    train, adapter = evaluation.train, evaluation.adapter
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


def calibration(evaluation: Evaluation) -> Figure:
    count = len(evaluation.tasks)
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(3.6 * columns, 3.6 * rows), layout="constrained")
    for position, (name, task) in enumerate(evaluation.tasks.items()):
        axes = figure.add_subplot(rows, columns, position + 1, title=name.capitalize(), aspect=1)
        axes.plot([0, 100], [0, 100], ":", color="black", linewidth=0.8)
        for method, prediction in task.predictions.items():
            if not np.isnan(prediction.std).all():
                cells = (
                    hidden_readings(task, prediction, p, evaluation.adapter.period) for p in _LEVELS
                )
                held = [100 * each["inside"].mean() for each in cells]
                axes.plot(100 * _LEVELS, held, ".-", c=_COLOURS[method], label=method)
        axes.set(
            xlabel="stated level (%)", ylabel="readings inside (%)", xlim=(0, 100), ylim=(0, 101)
        )
    figure.axes[0].legend(frameon=False)
    return figure


def error_maps(evaluation: Evaluation, sites: pd.DataFrame, units: str) -> Figure:
    coords = np.concatenate(
        [task.truth.coords for task in evaluation.tasks.values() if task.lengths is None]
    )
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


def series(evaluation: Evaluation, level: float, units: str) -> Figure | None:
    """Three sites through gaps that were hidden: a well filled one, a typical one and the worst."""
    task = evaluation.tasks.get("outages") or evaluation.tasks.get("short gaps")
    if task is None:
        return None
    prediction = task.predictions["adapter"]
    cells = hidden_readings(task, prediction, level, evaluation.adapter.period)
    ranked = (cells["error"] ** 2).groupby(cells["site"]).mean().sort_values().index
    shown = {ranked[len(ranked) // 10]: "well filled", ranked[len(ranked) // 2]: "typical"}
    shown[ranked[-1]] = "worst"
    readings = evaluation.panel.select(evaluation.split.test_steps, evaluation.split.known)
    lower, upper = prediction.interval(level)
    times = readings.times
    if times is None or times.dtype == object:
        times = evaluation.split.test_steps
    figure = Figure(figsize=(11, 2.2 * len(shown) + 0.5), layout="constrained")
    for position, (site, quality) in enumerate(shown.items()):
        own = cells[cells["site"] == site]
        middle = own["step"].to_numpy()[own["error"].abs().argmax()]
        start = max(min(middle - _SERIES_STEPS // 2, len(times) - _SERIES_STEPS), 0)
        window = slice(start, start + _SERIES_STEPS)
        layers = readings.values, task.truth.values, prediction.mean, lower, upper
        axes = figure.add_subplot(len(shown), 1, position + 1)
        _draw_series(
            axes, times[window], [x[window, site] for x in layers], evaluation.adapter.period
        )
        name = site_label(readings.sites, readings.coords, site)
        title = f"{name} ({quality}), from {time_label(times[start])}"
        axes.set_title(maps.literal(title), loc="left", fontsize="medium")
        axes.set_ylabel(maps.literal(units))
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure


def site_label(sites: np.ndarray | None, coords: np.ndarray, site: int) -> str:
    return ", ".join(f"{x:g}" for x in coords[site]) if sites is None else str(sites[site])


def _draw_series(axes: Axes, times: np.ndarray, layers: list, period: float | None) -> None:
    readings, hidden, mean, lower, upper = layers
    is_gap = np.isnan(readings) | ~np.isnan(hidden)
    if period is not None:  # an interval across north is drawn past the end of the scale
        lower, upper = mean - (mean - lower) % period, mean + (upper - mean) % period
    colour = _COLOURS["adapter"]
    width = 500 / max(len(times), 40)
    band = times[is_gap], lower[is_gap], upper[is_gap]
    axes.vlines(*band, label="interval", color=colour, alpha=0.25, linewidth=width)
    seen = np.where(is_gap, np.nan, readings)
    axes.plot(times, seen, ".-", color="0.25", linewidth=0.7, markersize=3, label="readings seen")
    axes.plot(times, np.where(is_gap, mean, np.nan), ".-", color=colour, label="filled")
    axes.plot(times, hidden, "x", color=_HIDDEN, markersize=5, label="readings hidden")
    if times.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
