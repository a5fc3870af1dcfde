"""Fitting the autoregression by stochastic EM: draw the gaps, regress, and draw again."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from spadapt import sizes
from spadapt.data.calendar import Clock, UnusableTimesError
from spadapt.data.timeline import Timeline
from spadapt.mean.residuals import Residuals
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.time.dynamics import Dynamics
from spadapt.time.fitting.boundary import Completed, local_gains, new_site_memory, start_gains
from spadapt.time.fitting.form import blank_model
from spadapt.time.fitting.m_step import Fits, MStep, stabilised
from spadapt.time.fitting.regression import LARGEST_GAIN
from spadapt.time.frame import Frame
from spadapt.time.kalman import draw_gaps, kalman_filter, rts_smoother
from spadapt.training import Training
from spadapt.warning import warn

MOST_TILES = 4
SLOW_ROUNDS = 5  # from here on, the gaps are too many to start at their means
SMOOTH = 0.95  # from this memory on, a step changes by under a tenth of the variance
BURN_IN = 3  # steps before the mean of the past means anything


def frames_of(model: FieldModel) -> list[Frame]:
    """The whole network, or a sample of a large one's tiles with their surroundings."""
    anchors = model.sites
    pieces = Neighbourhoods(anchors.points).pieces(most=MOST_TILES)
    return [Frame(model, model.patch(members), anchors[members]) for members, _ in pieces]


def usable_steps(record: Residuals) -> np.ndarray:
    """Steps that follow another, and have a fair part of the usual number of readings."""
    counts = (~np.isnan(record.values)).sum(1)
    usable = (counts > 0.3 * np.median(counts[counts > 0])) & (record.timeline.age > 0)
    usable[: np.flatnonzero(counts)[0] + BURN_IN] = False
    return np.flatnonzero(usable)


def fit_dynamics(training: Training, completed: np.ndarray, frames: list[Frame]) -> Fits | None:
    """From the residuals with their gaps kriged; None if the steps have to stand alone."""
    train = training.train
    if train.times is None or len(train) <= sizes.STEPS_FOR_TIME:
        return None
    try:
        clock = Clock.of(train.times)
    except UnusableTimesError as error:
        warn(f"{error}, so each step is taken alone")
        return None
    bridge = int(np.clip(sizes.BRIDGED_CELLS / len(train.sites) ** 2, 3, 100))
    record = train.along(Timeline.of(clock.ticks(train.times), clock.elapsed(train.times), bridge))
    is_constant = np.nanmax(np.ptp(completed, axis=0)) < 1e-9
    if len(rows := usable_steps(record)) < sizes.STEPS_FOR_TIME or is_constant:
        return None
    kriged = np.where(train.gaps.all(1, keepdims=True), np.nan, completed)
    lines = pd.DataFrame(record.timeline.spread(kriged)).interpolate(limit_direction="both")
    guess, rng = lines.to_numpy(copy=True), np.random.default_rng(training.seed)
    form = partial(blank_model, frames, clock, bridge, record, guess, len(rows), training.drifts)
    blank = form()
    pieces = [Completed(frame, record, guess) for frame in frames]
    rounds = _rounds(1 - np.mean([piece.seen[rows[0] :].mean() for piece in pieces]))
    memory = _memory(blank, pieces) if record.gaps.any() else 0.0
    if rounds >= SLOW_ROUNDS or memory > SMOOTH:
        # EM soon adds the noise that a few means lack, but is slow to take out what is too much.
        _fill(_separable(blank, memory), pieces, rng if rounds >= SLOW_ROUNDS else None)
        for piece in pieces:
            guess[:, piece.frame.ids] = piece.completed
        blank, rounds = form(), rounds - (rounds > 1)
    if len(pieces) > 1:  # a round costs seconds, and without links there is less to settle
        rounds = -(-rounds // 2)
    fits = _stochastic_em(blank, pieces, rows, rounds, rng)
    if training.weighs_baseline:  # the mean has given the local weights
        return fits
    local = local_gains(pieces)
    return Fits(*(replace(each, local_gains=local) for each in fits))


def _stochastic_em(
    blank: Dynamics,
    pieces: list[Completed],
    rows: np.ndarray,
    rounds: int,
    rng: np.random.Generator,
) -> Fits:
    m_step = MStep(MStep(blank, pieces, rows).pruned(), pieces, rows)
    fits = m_step.maximise()
    for _ in range(rounds):
        _fill(fits.final, pieces, rng)
        fits = m_step.maximise()
    fits = fits._replace(final=stabilised(fits.final, pieces[0].frame))
    start = start_gains(pieces)
    final, trial = (replace(each, start_gains=start) for each in fits)
    share, persistence = new_site_memory(pieces)
    return Fits(replace(final, lasting_share=share, persistence=persistence), trial)


def _fill(dynamics: Dynamics, pieces: list[Completed], rng: np.random.Generator | None) -> None:
    """The E step: a draw of the gaps, or without `rng` their means."""
    for piece in pieces:
        series = dynamics.series(piece.frame, piece.record)
        system = dynamics.system(piece.frame)
        filtered = kalman_filter(system, series, variances=False, errors=False)
        anomalies = series.values.copy() if rng else rts_smoother(filtered).mean
        for step, drawn in draw_gaps(filtered, 1, rng) if rng else ():
            anomalies[step, ~piece.seen[step]] = drawn[:, 0]
        piece.completed = series.mean + anomalies


def _separable(blank: Dynamics, memory: float) -> Dynamics:
    """One AR(1) for all modes.

    Gaps that are filled from their own steps have no memory. EM would take very long to find it
    where they are many, as at a slow station, or where the series are smooth.
    """
    gains = np.zeros_like(blank.gains)
    gains[0, 1] = memory
    log_ratios = np.full(len(blank.knots), np.log(1 - memory**2))
    innovations = replace(blank.innovations, log_ratios=log_ratios)
    return replace(blank, gains=gains, innovations=innovations)


def _memory(blank: Dynamics, pieces: list[Completed]) -> float:
    """The correlation from step to step, by the changes between each site's successive readings."""
    apart, changes, variance = [], 0.0, 0.0
    for piece in pieces:
        series = blank.series(piece.frame, piece.record)
        sites, rows = np.nonzero(piece.seen.T)
        values, same = series.values[rows, sites], np.diff(sites) == 0
        apart.append(np.diff(series.timeline.ticks[rows])[same])
        changes += (np.diff(values)[same] ** 2).sum()
        variance += (values[1:] ** 2 + values[:-1] ** 2)[same].sum()
    steps, counts = np.unique(np.concatenate(apart), return_counts=True)
    tried = 1 - np.geomspace(1, 1 - LARGEST_GAIN, 100)
    lost = (1 - tried[:, None] ** steps) @ counts / max(counts.sum(), 1)
    return float(tried[np.abs(lost * variance - changes).argmin()])


def _rounds(missing_share: float) -> int:
    """Each round of EM leaves about three times the missing share of the last one's error."""
    return int(np.searchsorted([0.005, 0.04, 0.08, 0.12, 0.3, 0.5], missing_share))
