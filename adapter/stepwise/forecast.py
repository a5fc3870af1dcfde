"""Forecasting the steps after a history."""

from numbers import Integral

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.data.sites import Sites
from spadapt.prediction.fitted import Fitted
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.space.projection import align, complete
from spadapt.stepwise.autoregression import LEAST_STEPS, RECENT_STEPS

LONGEST_HORIZON = 10_000


def forecast(fitted: Fitted, history: Panel, steps: int | Panel) -> Prediction:
    dynamics, model, anchors = fitted.autoregression, fitted.model, fitted.anchors
    if dynamics is None:
        raise ValueError(
            f"forecasting needs an adapter fitted on at least {LEAST_STEPS} successive steps"
        )
    residuals = fitted.residuals(history)
    future, leads = _future(history, steps)
    sources, targets = fitted.network.locate_pair(history, future, fitted.device)
    empty = residuals.isnan().all(1)
    if empty.all():
        raise ValueError("the history has no readings to forecast from")
    # Empty steps at the end of the history lengthen the horizon.
    end = int((~empty).nonzero()[-1]) + 1
    horizons = torch.as_tensor(leads + len(residuals) - end, device=fitted.device)
    window = slice(max(0, end - dynamics.memory), end)
    recent = residuals[window]
    field = complete(model, anchors, sources, recent).masked_fill_(empty[window, None], torch.nan)
    missing = align(recent, sources, anchors).isnan()

    basis, longest = fitted.basis, int(horizons.max())
    mean = dynamics.means(field, basis, longest)[horizons - 1]
    variance = dynamics.variances(basis, longest)[horizons - 1]
    variance *= dynamics.volatility(field, missing, basis)
    if missing[-1].any():
        # A gap in the last step was filled in, and the error of that lingers.
        _, gap_variance = model.predict(sources, recent[-1:], anchors[missing[-1]])
        lingering = gap_variance * dynamics.persistence ** (2 * horizons[:, None])
        variance[:, missing[-1]] = torch.maximum(variance[:, missing[-1]] + lingering, gap_variance)

    known, position = anchors.find(targets)
    at_mean, at_variance = mean.new_empty(2, len(mean), len(targets))
    at_mean[:, known], at_variance[:, known] = mean[:, position], variance[:, position]
    if not known.all():
        new = targets[~known]
        at_mean[:, ~known], _ = model.predict(anchors, mean, new)
        at_variance[:, ~known] = _variance_at_new_sites(fitted, field, variance, new)
    return fitted.prediction(future, at_mean, at_variance)


def _variance_at_new_sites(fitted: Fitted, field: Tensor, variance: Tensor, new: Sites) -> Tensor:
    """The kriging error, plus the forecast error of the part that kriging carries over.

    The kriging error is that of recent steps: a forecast is smoother than the field will be.
    """
    recent = field[~field[:, 0].isnan()][-RECENT_STEPS // 3 :]
    kriging = fitted.model.predict(fitted.anchors, recent, new)[1].mean(0)
    _, prior = fitted.model.predict(fitted.anchors, torch.full_like(recent[:1], torch.nan), new)
    nearest = Neighbourhoods(fitted.anchors.points).nearest(new.points)
    return kriging + (1 - kriging / prior).clamp_min(0.0) * variance[:, nearest]


def _future(history: Panel, steps: int | Panel) -> tuple[Panel, np.ndarray]:
    """The targets, and how many steps after the history each of their rows lies."""
    past = _clock(history.times)
    if past is not None and not (past[1:] > past[:-1]).all():
        raise ValueError("the history's times must increase; sort its steps")
    if isinstance(steps, Panel):
        return steps, _leads(past, steps)
    if not isinstance(steps, Integral) or not 1 <= steps <= LONGEST_HORIZON:
        raise ValueError(
            f"steps must be a whole number from 1 to {LONGEST_HORIZON}, or a Panel, not {steps!r}"
        )
    held = history.select(steps=np.full(steps, -1))
    # A file has no baseline where it has no row, so each site holds the last one that it has.
    baseline = pd.DataFrame(history.baseline).ffill().to_numpy()[np.full(steps, -1)]
    future = held.replace(values=None, baseline=baseline, times=_later_times(past, steps))
    return future, np.arange(1, steps + 1)


def _leads(past: np.ndarray | None, future: Panel) -> np.ndarray:
    """By the times where both panels have them; otherwise the rows follow the history."""
    if future.n_steps == 0:
        raise ValueError("the panel of targets has no steps")
    ahead = _clock(future.times)
    if past is None or ahead is None or len(past) < 2:
        return np.arange(1, future.n_steps + 1)
    if (past.dtype.kind == "M") != (ahead.dtype.kind == "M"):
        raise ValueError("give the times of the history and the targets both as dates or numbers")
    # Rounding each interval by itself allows for months of unequal length.
    intervals = np.rint(np.diff(np.concatenate([past[-1:], ahead])) / np.median(np.diff(past)))
    if not (intervals >= 1).all() or intervals.sum() > LONGEST_HORIZON:
        raise ValueError(
            f"the targets' times must increase, and lie from 1 to {LONGEST_HORIZON} steps after "
            f"the history's last, {past[-1]}; they run from {ahead[0]} to {ahead[-1]}"
        )
    return intervals.cumsum().astype(int)


def _clock(times: np.ndarray | None) -> np.ndarray | None:
    """The times, unless they are mere labels."""
    return times if times is not None and times.dtype.kind in "iufM" else None


def _later_times(times: np.ndarray | None, n_steps: int) -> np.ndarray | None:
    if times is None or len(times) < 2:
        return None
    if times.dtype.kind == "M" and (frequency := pd.DatetimeIndex(times[-12:], freq="infer").freq):
        return pd.date_range(times[-1], periods=n_steps + 1, freq=frequency)[1:].to_numpy()
    return times[-1] + np.diff(times[-12:]).min() * np.arange(1, n_steps + 1)
