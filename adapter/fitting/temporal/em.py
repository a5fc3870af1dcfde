"""Fitting the autoregression by stochastic EM: draw the gaps, regress, and draw again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.fitting.temporal.borders import local_gains, new_site_memory, start_gains
from spadapt.fitting.temporal.estimator import Estimator, Fits, Piece
from spadapt.fitting.temporal.form import blank_model
from spadapt.fitting.temporal.stability import stabilised
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.time.clock import Clock
from spadapt.time.frame import Frame
from spadapt.time.record import Record
from spadapt.time.recursions import draw_gaps, run_filter

MOST_TILES = 4
BURN_IN = 3  # steps before the mean of the past means anything


def frames_of(model: FieldModel) -> list[Frame]:
    """The whole network, or a sample of a large one's tiles with their surroundings."""
    anchors = model.anchors.sites
    pieces = Neighbourhoods(anchors.points).pieces(most=MOST_TILES)
    return [Frame(model, model.patch(members), anchors[members]) for members, _ in pieces]


def usable_steps(record: Record) -> np.ndarray:
    """Steps that follow another, and have a fair part of the usual number of readings."""
    counts = (~np.isnan(record.residuals)).sum(1)
    usable = (counts > 0.3 * np.median(counts[counts > 0])) & (record.timeline.age > 0)
    usable[: np.flatnonzero(counts)[0] + BURN_IN] = False
    return np.flatnonzero(usable)


def fit_autoregression(
    frames: list[Frame], clock: Clock, bridge: int, record: Record, completed: np.ndarray, seed: int
) -> Fits:
    """`completed` (S, N) has the gaps filled from their own steps, and NaN in empty steps."""
    completed = pd.DataFrame(completed).interpolate(limit_direction="both").to_numpy()
    rows, rng = usable_steps(record), np.random.default_rng(seed)
    dynamics = blank_model(frames, clock, bridge, record, completed, len(rows))
    pieces = [Piece(frame, record, completed) for frame in frames]
    estimator = Estimator(Estimator(dynamics, pieces, rows).pruned(), pieces, rows)
    fits = estimator.maximise()
    for _ in range(_rounds(1 - np.mean([piece.seen[rows[0] :].mean() for piece in pieces]))):
        for piece in pieces:
            laid = fits.final.lay(piece.frame, piece.record)
            filtered = run_filter(fits.final.system(piece.frame), laid.series)
            anomalies = laid.series.values.copy()
            for step, drawn in draw_gaps(filtered, 1, rng):
                anomalies[step, ~piece.seen[step]] = drawn[:, 0]
            piece.completed = laid.mean + anomalies
        fits = estimator.maximise()
    final_draw = [
        (piece.frame, laid, piece.completed, piece.seen)
        for piece, laid in zip(pieces, estimator.laid, strict=True)
    ]
    fits = fits._replace(final=stabilised(fits.final, frames[0]))
    start, local = start_gains(final_draw), local_gains(final_draw)
    final, trial = (replace(each, start_gains=start, local_gains=local) for each in fits)
    share, persistence = new_site_memory(final_draw)
    return Fits(replace(final, lasting_share=share, persistence=persistence), trial)


def _rounds(missing_share: float) -> int:
    """Each round of EM leaves about three times the missing share of the last one's error."""
    return int(np.searchsorted([0.005, 0.04, 0.08, 0.12, 0.3, 0.5], missing_share))
