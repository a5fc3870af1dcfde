"""Figures of a fitted adapter and its predictions. None touches pyplot's global state."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from spadapt import maps
from spadapt.files.messages import time_label

if TYPE_CHECKING:
    from spadapt import Panel, Prediction
    from spadapt.core import Adapter

__all__ = ["plot_basis", "plot_convergence", "plot_prediction"]

# More dots than this would hide the map beneath them.
_MOST_DOTS = 1000


def plot_basis(adapter: Adapter, *, modes: int = 6, units: str | None = None) -> Figure:
    """Maps of the leading `modes` of an `adapter`, each at one sd of its score, in `units`."""
    count = min(modes, adapter.basis_.shape[1])
    if count < 1:
        raise ValueError("there is no basis function to draw; fit with a rank of at least 1")
    figure, panels = maps.map_figure(adapter.coords_, adapter.lonlat_, count)
    for mode, axes in enumerate(panels):
        # The fit may give a mode no variance at all, and its shape is still worth seeing.
        size = np.sqrt(np.nanmean(adapter.scores_[:, mode] ** 2))
        pattern = adapter.basis_[:, mode] * (size or 1)
        label = _with_units("at 1 sd", units) if size else "loading (no variance)"
        limit = np.abs(pattern).max()
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        maps.draw_field(axes, adapter.coords_, pattern, adapter.lonlat_, label, **colours)
        axes.set_title(f"Mode {mode + 1}")
    return figure


def plot_prediction(
    prediction: Prediction,
    *,
    step: int = -1,
    observed: Panel | None = None,
    name: str = "value",
    units: str | None = None,
) -> Figure:
    """Maps of the mean and standard deviation of a `prediction`, at the position `step`.

    The readings of `observed`, a panel over the same steps, are drawn on top as dots. `name` and
    `units` label the colours.
    """
    if prediction.mean.ndim != 2:
        raise ValueError("a prediction with several classes has no single map; plot one class")
    if observed is not None and observed.n_steps != len(prediction.mean):
        raise ValueError(
            f"observed has {observed.n_steps} steps and the prediction {len(prediction.mean)}; "
            "pass the panel that the prediction was made from"
        )
    coords, lonlat, mean = prediction.coords, prediction.lonlat, prediction.mean[step]
    if np.isnan(mean).all():
        raise ValueError("nothing is predicted at this step; choose another")
    places, readings = coords[:0], mean[:0]
    if observed is not None and np.isfinite(observed.values[step]).sum() <= _MOST_DOTS:
        seen = np.isfinite(observed.values[step])
        places, readings = observed.coords[seen], observed.values[step, seen]
    together = maps.unwrapped(np.r_[coords, places], lonlat)
    coords, places = together[: len(coords)], together[len(coords) :]
    shown = np.r_[mean, readings]
    colours: dict[str, Any] = {
        "cmap": "viridis",
        "vmin": np.nanmin(shown),
        "vmax": np.nanmax(shown),
    }

    figure, (left, right) = maps.map_figure(together, lonlat, 2)
    maps.draw_field(left, coords, mean, lonlat, _with_units(name, units), **colours)
    spread = f"standard deviation ({units or name})"
    maps.draw_field(right, coords, prediction.std[step], lonlat, spread, cmap="magma_r")
    if coords.shape[1] == 1:
        left.plot(places[:, 0], readings, "k.")
    elif len(places):
        dots = maps.dot_style(3 * len(places))
        left.scatter(places[:, 0], places[:, 1], c=readings, **dots, **colours)
        right.scatter(places[:, 0], places[:, 1], c="white", **dots | {"s": dots["s"] / 3})
    when = "" if prediction.times is None else f", {time_label(prediction.times[step])}"
    left.set_title(maps.literal(f"Prediction{when}"))
    right.set_title("Uncertainty")
    return figure


def plot_convergence(adapter: Adapter) -> Figure:
    """The primal and dual residuals at each iteration of the ADMM that fitted `adapter`."""
    if adapter.trace_ is None:
        raise ValueError('this fit did not iterate; fit with solver="admm" to record a trace')
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    for label, residuals in (("primal", adapter.trace_.primal), ("dual", adapter.trace_.dual)):
        axes.plot(np.arange(1, len(residuals) + 1), residuals, label=label)
    axes.set(xlabel="iteration", ylabel="residual", yscale="log", title="Convergence of ADMM")
    axes.legend(frameon=False)
    return figure


def _with_units(label: str, units: str | None) -> str:
    return f"{label} ({units})" if units and units not in label else label
