"""How much of a record bears on its last step."""

from dataclasses import replace

import numpy as np

from spadapt.data.calendar import as_numbers
from spadapt.data.panel import Panel, check_readings
from spadapt.data.prediction import Prediction
from spadapt.model.model import Model


def remembered(model: Model, panel: Panel, *, with_biases: bool = True) -> np.ndarray:
    """(T,) the rows that a causal prediction of the last step draws on.

    Only steps with a reading count toward the model's reach, since it forgets little in a silence.
    The bias of a site that the fit hardly saw is a mean over all of that site's readings.
    """
    check_readings(panel)
    if any(process.dynamics is None for process in model.processes):
        return np.ones(panel.n_steps, bool)  # a forecast from scores has memories of its own
    ticks = as_numbers(panel.times)
    ticks = np.arange(panel.n_steps) if ticks is None else ticks
    is_read = ~np.isnan(panel.values)
    reporting = np.sort(ticks[is_read.any(1)])
    if len(reporting) <= model.reach:
        return np.ones(panel.n_steps, bool)
    first = reporting[-model.reach - 1]
    if with_biases:
        first = ticks[is_read[:, _unlearned(model, panel)].any(1)].min(initial=first)
    return ticks >= first


def forecast_after(model: Model, history: Panel, steps: int | Panel) -> Prediction:
    """A forecast that neither screens nor transforms what the model has forgotten."""
    kept = remembered(model, history, with_biases=False)
    if kept.all():
        return model.condition(history).forecast(steps)
    return of_whole(model.condition(history.select(steps=kept)).forecast(steps), kept)


def of_whole(forecast: Prediction, kept: np.ndarray) -> Prediction:
    """With `set_aside` in the shape of the history whose `kept` rows it was made from."""
    if forecast.set_aside is None:
        return forecast
    set_aside = np.zeros((len(kept), forecast.set_aside.shape[1]), bool)
    set_aside[kept] = forecast.set_aside
    return replace(forecast, set_aside=set_aside)


def _unlearned(model: Model, panel: Panel) -> np.ndarray:
    """(n,) the sites of which `Dynamics.evidence` is kept."""
    ids = model.network.locate(panel, model.device).ids.cpu().numpy()
    learned = np.ones(len(model.network), bool)
    for dynamics in filter(None, (process.dynamics for process in model.processes)):
        counts = dynamics.readings
        learned &= counts >= np.median(counts[counts > 0]) * dynamics.learned_share
    return ~np.isin(ids, np.flatnonzero(learned))
