"""Forecasting the steps after a history."""

from numbers import Integral

import numpy as np
import pandas as pd

from spadapt.covariance.neighbourhoods import Neighbourhoods
from spadapt.covariance.projection import align, complete
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.extensions.dynamics import LEAST_STEPS, RECENT_STEPS
from spadapt.fitted import Fitted


def forecast(fitted: Fitted, history: Panel, steps: int | Panel) -> Prediction:
    dynamics, model, anchors = fitted.dynamics, fitted.model, fitted.anchors
    if dynamics is None:
        raise ValueError(f"forecasting needs an adapter fitted on at least {LEAST_STEPS} steps")
    residuals = fitted.residuals(history)
    future = steps if isinstance(steps, Panel) else _continuation(history, steps)
    sources, targets = fitted.network.locate_pair(history, future, fitted.device)
    reporting = (~residuals.isnan()).any(1).nonzero()[:, 0]
    if len(reporting) == 0:
        raise ValueError("the history has no readings to forecast from")
    # Empty steps at the end of the history lengthen the horizon.
    end = int(reporting[-1]) + 1
    recent, idle = residuals[max(0, end - RECENT_STEPS - 1) : end], len(residuals) - end
    field = complete(model, anchors, sources, recent)
    observed = ~align(recent, sources, anchors).isnan()

    mean, variance = dynamics.forecast(field[-1], fitted.basis, idle + future.n_steps)
    mean, variance = (
        mean[idle:],
        variance[idle:] * dynamics.volatility(field, observed, fitted.basis),
    )

    known, position = anchors.find(targets)
    at_mean, at_variance = mean.new_empty(2, len(mean), len(targets))
    at_mean[:, known], at_variance[:, known] = mean[:, position], variance[:, position]
    if not known.all():
        # A new site has the kriging error on top of its nearest neighbour's forecast error.
        new = targets[~known]
        at_mean[:, ~known], kriging = model.predict(anchors, mean, new)
        nearest = Neighbourhoods(anchors.points).nearest(new.points)
        at_variance[:, ~known] = variance[:, nearest] + kriging[0]
    return fitted.prediction(future, at_mean, at_variance)


def _continuation(history: Panel, n_steps: int) -> Panel:
    """Targets at the history's sites, with its last baseline and covariates held."""
    if not isinstance(n_steps, Integral) or n_steps < 1:
        raise ValueError(f"steps must be a whole number from 1, or a Panel, not {n_steps!r}")
    future = history.select(steps=np.full(n_steps, -1))
    return future.replace(values=None, times=_later_times(history.times, n_steps))


def _later_times(times: np.ndarray | None, n_steps: int) -> np.ndarray | None:
    if times is None or len(times) < 2 or times.dtype.kind not in "iufM":
        return None
    if times.dtype.kind == "M" and len(times) > 2 and (frequency := pd.infer_freq(times[-12:])):
        return pd.date_range(times[-1], periods=n_steps + 1, freq=frequency)[1:].to_numpy()
    return times[-1] + np.diff(times[-12:]).min() * np.arange(1, n_steps + 1)
