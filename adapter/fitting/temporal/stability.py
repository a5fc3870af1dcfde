"""Keeping the autoregression's forecasts bounded."""

from dataclasses import replace

import numpy as np

from spadapt.fitting.temporal.regression import LARGEST_GAIN
from spadapt.time.dynamics import Dynamics
from spadapt.time.frame import Frame
from spadapt.time.memory import Memory
from spadapt.time.system import System

TRIAL_STEPS = 900
FIRST_DAMPING = 1e-4


def stabilised(dynamics: Dynamics, frame: Frame) -> Dynamics:
    """A nearby model in which a disturbance dies away.

    Too much weight on the past is taken from the slowest level, which changes the next steps
    least. If anything still grows, each term is damped by its age, which shrinks every root alike.
    """
    gains, terms = dynamics.gains.copy(), dynamics.terms
    excess = np.maximum(gains[0, 1:].sum(0) - LARGEST_GAIN, 0)
    gains[0, terms.order + len(terms.level_rates)] -= excess
    dynamics, damping = replace(dynamics, gains=gains), FIRST_DAMPING
    while _grows(dynamics, frame):
        kept = np.exp(-damping * terms.ages)
        dynamics = replace(
            dynamics,
            gains=dynamics.gains * np.append(1.0, kept)[:, None],
            links=dynamics.links * kept[: len(dynamics.links), None, None],
            advection=dynamics.advection * kept[0],
        )
        damping *= 2
    return dynamics


def _grows(dynamics: Dynamics, frame: Frame) -> bool:
    if len(dynamics.links) or dynamics.advection.any():
        system = dynamics.system(frame)
    else:  # the modes are independent, so one at each knot stands for all
        unit, none = np.eye(len(dynamics.knots)), np.zeros((0, *[len(dynamics.knots)] * 2))
        system = System(dynamics.terms, unit, dynamics.gains[0, 1:], none, unit, unit, 1.0)
    memory, sizes = Memory(system.terms, len(system), 1.0), np.empty(TRIAL_STEPS)
    field = np.random.default_rng(0).standard_normal(len(system))
    for step in range(TRIAL_STEPS):
        sizes[step] = np.abs(field).max()
        if sizes[step] > 1e3:
            return True
        if step > max(50, system.terms.period) and sizes[step - 50 : step + 1].max() < 1e-3:
            return False
        memory.learn(step, step, field)
        field = system.advance(memory.recall(step + 1, step + 1))
    middle, last = sizes.reshape(3, -1).max(1)[1:]
    return bool(last > 1.05 * middle)
