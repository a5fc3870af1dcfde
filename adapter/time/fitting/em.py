"""Fitting the autoregression by stochastic EM: draw the gaps, regress, and draw again."""

from dataclasses import replace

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
from spadapt.time.frame import Frame
from spadapt.time.kalman import draw_gaps, kalman_filter
from spadapt.training import Training
from spadapt.warning import warn

MOST_TILES = 4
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
    first_guess = pd.DataFrame(record.timeline.spread(kriged)).interpolate(limit_direction="both")
    blank = blank_model(frames, clock, bridge, record, first_guess.to_numpy(), len(rows))
    pieces = [Completed(frame, record, first_guess.to_numpy()) for frame in frames]
    return _stochastic_em(blank, pieces, rows, np.random.default_rng(training.seed))


def _stochastic_em(
    blank: Dynamics, pieces: list[Completed], rows: np.ndarray, rng: np.random.Generator
) -> Fits:
    m_step = MStep(MStep(blank, pieces, rows).pruned(), pieces, rows)
    fits = m_step.maximise()
    for _ in range(_rounds(1 - np.mean([piece.seen[rows[0] :].mean() for piece in pieces]))):
        for piece in pieces:
            series = fits.final.series(piece.frame, piece.record)
            filtered = kalman_filter(fits.final.system(piece.frame), series)
            anomalies = series.values.copy()
            for step, drawn in draw_gaps(filtered, 1, rng):
                anomalies[step, ~piece.seen[step]] = drawn[:, 0]
            piece.completed = series.mean + anomalies
        fits = m_step.maximise()
    fits = fits._replace(final=stabilised(fits.final, pieces[0].frame))
    start, local = start_gains(pieces), local_gains(pieces)
    final, trial = (replace(each, start_gains=start, local_gains=local) for each in fits)
    share, persistence = new_site_memory(pieces)
    return Fits(replace(final, lasting_share=share, persistence=persistence), trial)


def _rounds(missing_share: float) -> int:
    """Each round of EM leaves about three times the missing share of the last one's error."""
    return int(np.searchsorted([0.005, 0.04, 0.08, 0.12, 0.3, 0.5], missing_share))
