"""What is fitted where the autoregression does not reach: first steps, and new sites."""

import numpy as np

from spadapt.mean.residuals import Residuals
from spadapt.time.frame import Frame
from spadapt.time.kalman import Series
from spadapt.time.system import inverse

MOST_STEPS = 200
BLOCKS = 10


class Completed:
    """A frame's share of the training record, with its gaps at their latest draw."""

    series: Series

    def __init__(self, frame: Frame, record: Residuals, completed: np.ndarray) -> None:
        self.frame, self.record = frame, record.on(frame.sites)
        self.completed, self.seen = completed[:, frame.ids], ~self.record.gaps


def start_gains(pieces: list[Completed]) -> np.ndarray:
    """(q,) generalised least squares of the anomalies on the inputs', each step alone."""
    blocks = []
    for piece in pieces:
        if len((series := piece.series).inputs):
            steps, precision = _sample(piece.seen), inverse(piece.frame.marginal)
            cells = np.concatenate([series.input_anomalies, [piece.completed - series.mean]])
            weighted = cells[:, steps] @ precision * piece.seen[steps]
            products = np.einsum("atn,btn->tab", weighted, cells[:, steps])
            blocks += [part.sum(0) for part in np.array_split(products, BLOCKS)]
    return _shrunk_regression(blocks)


def local_gains(pieces: list[Completed]) -> np.ndarray:
    """(q,) regression of the residuals' kriging errors on the inputs', with each site as new."""
    blocks = []
    for piece in pieces:
        if len((series := piece.series).inputs):
            steps, precision = _sample(piece.seen), piece.frame.stationary_precision
            cells = np.concatenate([series.inputs[:, steps], piece.completed[None, steps]])
            errors = (cells - cells.mean(2, keepdims=True)) @ precision * piece.seen[steps]
            blocks += list(np.einsum("atn,btn->nab", errors / precision.diagonal(), errors))
    return _shrunk_regression(blocks)


def new_site_memory(pieces: list[Completed]) -> tuple[float, float]:
    """`Dynamics.lasting_share` and `persistence`, from the errors of each site as a new one."""
    errors = []
    for piece in pieces:
        centred = piece.completed - piece.frame.model.offset
        precision = piece.frame.stationary_precision
        scores = centred @ precision / np.sqrt(precision.diagonal())
        errors.append(np.ma.masked_array(scores, ~piece.seen))
    stacked = np.ma.hstack(errors)
    rest = stacked - stacked.mean(0)
    variance = max(float(np.ma.mean(rest**2)), 1e-12)
    lagged = float(np.ma.filled(np.ma.mean(rest[1:] * rest[:-1]), 0.0))
    share = 1 - variance / max(float(np.ma.mean(stacked**2)), variance)
    return share, float(np.clip(lagged / variance, 0.0, 0.999))


def _sample(seen: np.ndarray) -> np.ndarray:
    steps = np.flatnonzero(seen.any(1))
    return np.sort(np.random.default_rng(0).permutation(steps)[:MOST_STEPS])


def _shrunk_regression(blocks: list[np.ndarray]) -> np.ndarray:
    """From independent blocks' products of (regressors, target), each shrunk by its own t-value."""
    if not blocks:
        return np.zeros(0)
    products = np.array(blocks)
    grams, moments = products[:, :-1, :-1], products[:, :-1, -1]
    # The ridge is a unit prior on each coefficient, for a target of the size that it has.
    ridge = (products[:, -1, -1].mean() / MOST_STEPS + 1e-12) * np.eye(moments.shape[1])
    bread = np.linalg.inv(grams.sum(0) + ridge)
    estimate = bread @ moments.sum(0)
    noise = (((moments - grams @ estimate) @ bread) ** 2).sum(0)
    return estimate * np.clip(1 - 2 * noise / np.maximum(estimate**2, 1e-300), 0, 1)
