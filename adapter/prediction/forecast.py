"""Forecasting: the causal prediction of steps that have no readings yet."""

from contextlib import suppress

import numpy as np
import torch

from spadapt.data.horizon import LONGEST_HORIZON, future_of
from spadapt.data.instants import UnusableTimesError, joined
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.prediction.fitted import Fitted, unread
from spadapt.prediction.space_time import Request, moved
from spadapt.stepwise.forecast import forecast_from_scores
from spadapt.time.dynamics import Dynamics
from spadapt.time.record import Record
from spadapt.time.timeline import Timeline
from spadapt.warning import warn


def forecast(fitted: Fitted, history: Panel, steps: int | Panel) -> Prediction:
    residuals = fitted.residuals(history)
    if residuals.isnan().all():
        raise ValueError("the history has no readings to forecast from")
    future, leads = future_of(history, steps)
    sources, targets = fitted.network.locate_pair(history, future, fitted.device)
    if fitted.dynamics is None:
        model = fitted.autoregression, fitted.model, fitted.anchors
        moments = forecast_from_scores(*model, sources, residuals, targets, leads)
        return fitted.prediction(future, *moments)

    history = _recent(fitted.dynamics, history)
    timeline = _timeline(fitted.dynamics, history, future, leads)
    past, ahead = fitted.cells(history), fitted.cells(unread(future))
    # The inputs of the coming steps are those of the targets, at whichever sites they stand for.
    known = targets[targets.ids < len(fitted.network)]
    sites = sources.joined(known[~torch.isin(known.ids, sources.ids)])
    sites = sites[sites.ids.argsort()]
    parts = [
        moved(Record(timeline.part(slice(len(cells[0]))), *cells), own, sites)
        for cells, own in ((past, sources), (ahead, targets))
    ]
    layers = np.concatenate([part.layers for part in parts], 1)
    record = Record.of(timeline, np.vstack([part.residuals for part in parts]), layers)
    request = Request(
        sites, record, timeline.rows[history.n_steps :], targets, ahead[1], causal=True
    )
    return fitted.prediction(future, *fitted.timed_moments(request))


def _recent(dynamics: Dynamics, history: Panel) -> Panel:
    return history.select(slice(-dynamics.reach, None))


def _timeline(dynamics: Dynamics, history: Panel, future: Panel, leads: np.ndarray) -> Timeline:
    """Of the history's rows and the targets', with every step up to those put in."""
    bridge = np.repeat([dynamics.bridge, LONGEST_HORIZON], [history.n_steps, future.n_steps])
    if history.times is not None:
        try:
            if future.times is None:
                return dynamics.timeline(history.times).continued(leads, dynamics.clock.turn)
            timeline = dynamics.timeline(joined(history.times, future.times), bridge)
            past, ahead = np.split(timeline.ticks[timeline.rows], [history.n_steps])
            if past.max() < ahead.min() <= ahead.max() <= past.max() + LONGEST_HORIZON:
                return timeline
            cause = f"the targets do not lie from 1 to {LONGEST_HORIZON} steps after the history"
        except UnusableTimesError as error:
            cause = str(error)
        warn(f"{cause}, so the rows are taken as successive steps")
    ticks = np.concatenate([np.arange(history.n_steps), history.n_steps - 1 + leads])
    return Timeline.of(ticks, _turns(dynamics, future, ticks - ticks[history.n_steps]), bridge)


def _turns(dynamics: Dynamics, future: Panel, ticks: np.ndarray) -> np.ndarray:
    """The time of day and of year, counted from the first target's, if that is known."""
    first = np.full(2, np.nan)
    if future.times is not None:
        with suppress(UnusableTimesError):
            first = dynamics.clock.turns(future.times[:1])[0]
    if np.isnan(first).all() and dynamics.cycles.any():
        message = "without dates, the forecast lacks the daily or yearly cycle; give the times"
        warn(message)
    return first + np.outer(ticks, dynamics.clock.turn)
