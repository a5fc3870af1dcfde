"""Minimising within bounds by the method of scoring: Newton steps on an approximate curvature."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

MOST_EVALUATIONS = 60  # a guard; about fifteen are usual
LONGEST_STEP = 1.0  # in a logarithm; the quadratic model means little beyond a factor of e


class Local(NamedTuple):
    """A function's value, gradient and positive definite curvature at one point."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray


def minimise(
    function: Callable[[np.ndarray], Local], start: np.ndarray, bounds: np.ndarray, tolerance: float
) -> tuple[np.ndarray, Local]:
    """The point, within (2, p) bounds, from which a step promises less than `tolerance`."""
    point, reach = start.clip(*bounds), LONGEST_STEP
    here = function(point)
    curvature = here.curvature
    for _ in range(MOST_EVALUATIONS):
        step = _step(here.gradient, curvature, (bounds - point).clip(-reach, reach))
        promised = -step @ (here.gradient + curvature @ step / 2)
        if not promised > tolerance:
            break
        there = function(point + step)
        gained, length = here.value - there.value, np.abs(step).max()
        # The usual rule of a trust region.
        if not gained > promised / 4:
            reach = length / 3
        elif gained > 3 * promised / 4:
            reach = min(max(reach, 2 * length), LONGEST_STEP)
        change = there.gradient - here.gradient
        if gained > 0:
            point, here = point + step, there
        curvature = _with_secant(here.curvature, step, change)
    return point, here


def _step(gradient: np.ndarray, curvature: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The quadratic model's least point within a box."""
    values, vectors = np.linalg.eigh(curvature)
    roots = np.sqrt(values.clip(1e-12 * values[-1]))
    return lsq_linear((vectors * roots).T, -(gradient @ vectors) / roots, tuple(box), "bvls").x


def _with_secant(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update, which makes the curvature true along the last step."""
    expected = curvature @ step
    # Powell's damping keeps it positive definite.
    least, found = 0.2 * step @ expected, step @ change
    if found < least:
        change = change + (expected - change) * (least - found) / (step @ expected - found)
    removed = np.outer(expected, expected) / (step @ expected)
    return curvature - removed + np.outer(change, change) / (step @ change)
