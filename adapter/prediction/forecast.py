"""Forecasting: the causal prediction of steps that have no readings yet."""

import warnings

import numpy as np
import torch

from spadapt.data.instants import UnusableTimesError
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.prediction.fitted import Fitted, unread
from spadapt.prediction.horizon import LONGEST_HORIZON, future_of
from spadapt.prediction.space_time import Request, moved
from spadapt.stepwise.forecast import forecast_from_scores
from spadapt.time.dynamics import Dynamics
from spadapt.time.record import Record
from spadapt.time.timeline import Timeline

SPANS = 7  # the history is cut where the slowest term has forgotten all but a thousandth of it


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
    return history.select(slice(-round(SPANS * dynamics.terms.ages.max()), None))


def _timeline(dynamics: Dynamics, history: Panel, future: Panel, leads: np.ndarray) -> Timeline:
    """Of the history's rows and the targets', with every step up to those put in."""
    bridge = np.repeat([dynamics.bridge, LONGEST_HORIZON], [history.n_steps, future.n_steps])
    if history.times is not None:
        try:
            if future.times is None:
                return dynamics.timeline(history.times).continued(leads, dynamics.clock.turn)
            timeline = dynamics.timeline(np.concatenate([history.times, future.times]), bridge)
        except (UnusableTimesError, TypeError) as error:
            warnings.warn(f"{error}, so the rows are taken as successive steps", stacklevel=2)
        else:
            past, ahead = np.split(timeline.ticks[timeline.rows], [history.n_steps])
            if ahead.min() <= past.max() or ahead.max() > past.max() + LONGEST_HORIZON:
                raise ValueError(
                    f"the targets' times must lie from 1 to {LONGEST_HORIZON} steps after the "
                    f"history's last, {history.times[-1]}"
                )
            return timeline
    ticks = np.concatenate([np.arange(history.n_steps), history.n_steps - 1 + leads])
    return Timeline.of(ticks, np.full((len(ticks), 2), np.nan), bridge)
