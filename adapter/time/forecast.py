"""Forecasting: the causal prediction of steps that have no readings yet."""

from contextlib import suppress

import numpy as np
import torch

from spadapt.data.calendar import UnusableTimesError, joined
from spadapt.data.distribution import Normal
from spadapt.data.horizon import LONGEST_HORIZON
from spadapt.data.timeline import Timeline
from spadapt.mean.residuals import Residuals
from spadapt.time.dynamics import Dynamics
from spadapt.time.posterior import SeriesPosterior, SpaceTime
from spadapt.warning import warn


def forecast(model: SpaceTime, history: Residuals, future: Residuals, leads: np.ndarray) -> Normal:
    """The rows of `future` lie `leads` steps after the history, unless their times say more."""
    history = history.during(slice(-model.dynamics.reach, None))
    timeline = _timeline(model.dynamics, history, future, leads)
    # The inputs of the coming steps are those of the targets, at whichever sites they stand for.
    known = future.sites[future.sites.ids < len(model.space.sites)]
    sites = history.sites.joined(known[~torch.isin(known.ids, history.sites.ids)])
    sites = sites[sites.ids.argsort()]
    record = history.on(sites).along(timeline, future.on(sites))
    steps, reports = timeline.rows[len(history) :], ~np.all(record.gaps, axis=0)
    return SeriesPosterior(model, record, steps, reports, causal=True).at(future)


def _timeline(
    dynamics: Dynamics, history: Residuals, future: Residuals, leads: np.ndarray
) -> Timeline:
    """Of the history's rows and the targets', with every step up to those put in."""
    bridge = np.repeat([dynamics.bridge, LONGEST_HORIZON], [len(history), len(future)])
    if history.times is not None:
        try:
            if future.times is None:
                return dynamics.timeline(history.times).continued(leads, dynamics.clock.pace)
            timeline = dynamics.timeline(joined(history.times, future.times), bridge)
            past, ahead = np.split(timeline.ticks[timeline.rows], [len(history)])
            if past.max() < ahead.min() <= ahead.max() <= past.max() + LONGEST_HORIZON:
                return timeline
            cause = f"the targets do not lie from 1 to {LONGEST_HORIZON} steps after the history"
        except UnusableTimesError as error:
            cause = str(error)
        warn(f"{cause}, so the rows are taken as successive steps")
    ticks = np.concatenate([np.arange(len(history)), len(history) - 1 + leads])
    return Timeline.of(ticks, _elapsed(dynamics, future, ticks - ticks[len(history)]), bridge)


def _elapsed(dynamics: Dynamics, future: Residuals, ticks: np.ndarray) -> np.ndarray:
    """The time of day and of year, counted from the first target's, if that is known."""
    first = np.full(2, np.nan)
    if future.times is not None:
        with suppress(UnusableTimesError):
            first = dynamics.clock.elapsed(future.times[:1])[0]
    if np.isnan(first).all() and (dynamics.cycles.any() or dynamics.week):
        message = "without dates, the forecast lacks the daily or yearly cycle; give the times"
        warn(message)
    return first + np.outer(ticks, dynamics.clock.pace)
