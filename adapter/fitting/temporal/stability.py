"""Keeping the lags from making a disturbance grow. The slow terms are held by `Dynamics.fading`."""

from dataclasses import replace

import numpy as np

from spadapt.fitting.temporal.regression import LARGEST_GAIN
from spadapt.time.dynamics import Dynamics
from spadapt.time.frame import Frame

TRIAL_STEPS = 400


def stabilised(dynamics: Dynamics, frame: Frame) -> Dynamics:
    """Lag k is scaled by ρᵏ, which scales every root by ρ, if a root lies beyond the limit."""
    order = dynamics.terms.order
    kept = (LARGEST_GAIN / max(_largest_root(dynamics, frame), LARGEST_GAIN)) ** (
        1 + np.arange(order)
    )
    gains = dynamics.gains.copy()
    gains[:, 1 : 1 + order] *= kept[:, None]
    links = dynamics.links * kept[: len(dynamics.links), None, None]
    return replace(dynamics, gains=gains, links=links, advection=dynamics.advection * kept[0])


def _largest_root(dynamics: Dynamics, frame: Frame) -> float:
    """By power iteration: the rate at which a disturbance grows once its faster parts are gone."""
    order = dynamics.terms.order
    if len(dynamics.links) or dynamics.advection.any():
        system = dynamics.system(frame)
        lags = np.vstack([system.transition(lag) for lag in range(order)])
    else:  # the modes are independent, so one at each knot stands for all
        lags = np.vstack([np.diag(gains) for gains in dynamics.gains[0, 1 : 1 + order]])
    state, growth = np.random.default_rng(0).standard_normal(len(lags)), np.empty(TRIAL_STEPS)
    for step in range(TRIAL_STEPS):
        state = np.concatenate([state @ lags, state])[: len(lags)]
        growth[step] = np.linalg.norm(state) + 1e-300
        state /= growth[step]
    return float(np.exp(np.log(growth[TRIAL_STEPS // 2 :]).mean()))
