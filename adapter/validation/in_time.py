"""The validation of a model in time, which sets its leaning on rivals and its spread.

A trial model is scored on steps that it has not seen. Those are too few for long gaps, and all of
one season, so the final model is also scored on its own steps, with its optimism allowed for.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch

from spadapt import sizes
from spadapt.data.calendar import Instants, UnusableTimesError, joined
from spadapt.mean.residuals import Residuals
from spadapt.response.scale import Scale
from spadapt.rivals.gaps import longest_gap
from spadapt.rivals.leaning import Leaning
from spadapt.rivals.methods import Rivals, cells_of, periods_of
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Neighbourhoods, Tiling
from spadapt.time.cycles import fit_cycles, waves
from spadapt.time.dynamics import Dynamics
from spadapt.time.fitting.em import frames_of
from spadapt.time.fitting.m_step import Fits
from spadapt.time.frame import Frame
from spadapt.training import Training, last_fifth
from spadapt.validation.hiding import own_gaps, reserved, usual_gaps
from spadapt.validation.innovations import choose_innovations, optimism_of
from spadapt.validation.trials import Subject, Trials
from spadapt.warning import warn

MOST_SCORED_STEPS, MOST_SCORED_CELLS = 1000, 50_000
WARM_UP_STEPS, WARM_UP_CELLS = 200, 10_000  # the steps are those of the slowest level
# The training steps are tried in windows, so that the cost stays a part of the fit's.
WINDOW_STEPS, WINDOW_CELLS, LEAST_WINDOW = 1000, 30_000, 60
WINDOWS_IN_ALL, MOST_WINDOWS, MOST_FRAMES = 2.3, 4, 4
BY_HEART = 50.0  # an optimism from which, in simulations, 95% intervals held under 90%


def validated(
    fits: Fits, training: Training, frames: list[Frame], trial: FieldModel | None, scale: Scale
) -> tuple[Dynamics, float]:
    """The final model, with all that hidden readings say, and its optimism where it was tried.

    `scale` made the latent readings.
    """
    train, rng = training.train, np.random.default_rng(0)
    assert train.times is not None
    instants = Instants.of(train.times).values
    whole = train.along(replace(fits.final, instants=instants).timeline(train.times))
    most, fitted_frames = most_sites_tried_whole(fits.final), frames
    if len(frames) > 1 or len(train.sites) > most:
        frames = _tried_frames(frames[0].model, most)
    trial = trial if training.validation is None else None
    trial_frames = _tried_frames(trial, most) if trial else frames
    held, scored, is_unseen, counted = _held_period(
        fits.final, training, whole, sum(map(len, frames))
    )
    fits = Fits(fits.final, fits.final) if is_unseen else _with_earlier_cycles(fits, whole)
    fits = choose_innovations(fits, trial_frames[::2], held, scored)
    optimism = optimism_of(fits, trial_frames, frames, held, scored, is_unseen)
    volatility = replace(fits.final.volatility, optimism=optimism[0], step_optimism=optimism[1])
    final, earlier = (replace(each, volatility=volatility) for each in fits)

    rivals = partial(Rivals.fit, periods=periods_of(final.clock), scale=scale, unit=train.scale)
    longest, order, free = longest_gap(whole.gaps)[1], final.terms.order, _free(whole, train)

    def hidings(tile: int) -> Iterator[tuple[Subject, np.ndarray]]:
        trial_frame, frame = trial_frames[tile], frames[tile]
        hidden, start = np.zeros((len(held), len(frame)), bool), scored.argmax()
        hidden[start:] = usual_gaps(hidden[start:].shape, order, rng)
        yield Subject(earlier, trial_frame, held, counted, rivals), hidden
        missing = whole.gaps[:, frame.ids]
        windows = list(enumerate(_windows(missing, len(frames))))
        for number, steps in windows[tile :: len(frames)]:
            if number % 2 or not (hidden := own_gaps(missing[steps], rng)).any():
                hidden = usual_gaps(missing[steps].shape, order, rng)
            yield Subject(final, frame, whole.during(steps), free[steps], rivals, True), hidden

    every = (hiding for tile in range(len(frames)) for hiding in hidings(tile))
    trials, leaning = Trials.of(every, max(final.reach, longest)), None
    if (weights := trials.weights()).any():
        points = train.sites.points.cpu().numpy()
        leaning = Leaning.of(rivals(cells_of(whole), points), weights, longest)
    volatility = trials.spread(volatility, weights)
    if len(fitted_frames) < len(frames):
        # It will predict from all its sites at once, and the more they are, the better they recall
        # a training step. The spread follows the errors, so it needs only this to allow for that.
        both = frames_of(trial) if trial else fitted_frames, fitted_frames
        at_once = optimism_of(fits, *both, held, scored, is_unseen)[0]
        volatility = replace(volatility, optimism=at_once)
    if volatility.optimism > BY_HEART and train.gaps.any():
        warn(
            "with so few steps for its sites, the fit has all but learned them by heart; in this "
            "panel's own gaps, the intervals and the summary may be too hopeful"
        )
    return replace(final, volatility=volatility, leaning=leaning, instants=instants), optimism[0]


def most_sites_tried_whole(dynamics: Dynamics | None) -> int:
    """Links were fitted together, so a tile cannot stand for a network that has them."""
    return sizes.LINK_CELLS if dynamics and len(dynamics.links) else sizes.WHOLE_VALIDATION


def _tried_frames(model: FieldModel, whole_up_to: int) -> list[Frame]:
    """The whole network, or so few tiles of it that the cost has a bound."""
    points = model.sites.points
    if len(points) > model.tiling.dense_limit:  # as it will be predicted
        pieces = Neighbourhoods(points, model.tiling).pieces(most=MOST_FRAMES // 2)
    else:
        network = Neighbourhoods(points, Tiling(tile_size=sizes.VALIDATION_TILE))
        pieces = network.pieces(whole_up_to, MOST_FRAMES)
    return [Frame(model, model.patch(members), model.sites[members]) for members, _ in pieces]


def _with_earlier_cycles(fits: Fits, whole: Residuals) -> Fits:
    """A mean of a few days or weeks holds much of each reading, so the trial needs its own."""
    elapsed, held = whole.timeline.elapsed, last_fifth(whole)
    filled = pd.DataFrame(whole.values).interpolate(limit_direction="both").fillna(0.0).to_numpy()
    rows = np.flatnonzero(~whole.gaps.all(1))
    # The gaps are filled more crudely than in the fit, which cancels in the difference.
    earlier, every = (
        fit_cycles(elapsed[part], filled[part], ~whole.gaps[part])
        for part in (rows[rows < held[0]], rows)
    )
    cycles = fits.final.cycles + (earlier - every) * earlier.any(1, keepdims=True)
    anomalies = whole.values - waves(elapsed) @ cycles
    anomalies[held] = np.nan
    week = fits.final.week and fits.final.week.refitted(whole.timeline, anomalies)
    return Fits(fits.final, replace(fits.trial, cycles=cycles, week=week))


def _held_period(
    final: Dynamics, training: Training, whole: Residuals, n_sites: int
) -> tuple[Residuals, np.ndarray, bool, np.ndarray]:
    """The held steps that can be afforded, after some for the levels to settle.

    With them come the mask of those that are held, whether the final model has not seen those
    either, and the mask of the cells that count.
    """
    train, later, record, held = training.train, training.validation, whole, last_fifth(whole)
    if later is not None and later.times is not None and train.times is not None:
        try:
            timeline = final.timeline(joined(train.times, later.times))
        except UnusableTimesError as error:
            message = "so the last training steps validate the model in time"
            warn(f"with the validation panel {error}, {message}")
        else:
            # A site that the validation panel lacks has no inputs there.
            later = later.on(later.sites[torch.from_numpy(~later.gaps.all(0))]).on(train.sites)
            record, held = train.along(timeline, later), np.sort(timeline.rows[len(train) :])
    first = max(held[0], held[-1] - min(MOST_SCORED_STEPS, MOST_SCORED_CELLS // n_sites))
    start = max(0, first - min(WARM_UP_STEPS, WARM_UP_CELLS // n_sites))
    steps = np.arange(start, held[-1] + 1)
    part, is_held = record.during(slice(start, held[-1] + 1)), np.isin(steps, held)
    part = replace(part, order=replace(part.timeline, trained=~is_held))
    scored = is_held & (steps >= first)
    return part, scored, record is not whole, _free(record, train)[steps] & scored[:, None]


def _free(record: Residuals, train: Residuals) -> np.ndarray:
    """(S, N) the cells that are not kept for the summary. The record's first rows are `train`."""
    free = np.ones(record.values.shape, bool)
    free[record.timeline.rows[: len(train)]] = ~reserved(*train.values.shape)
    return free


def _windows(missing: np.ndarray, n_tiles: int) -> list[slice]:
    """Spread over the record, and long enough to hide its longest gap, which the first holds."""
    (n_steps, n_sites), (middle, longest) = missing.shape, longest_gap(missing)
    usual = int(np.clip(WINDOW_CELLS // (n_tiles * n_sites), LEAST_WINDOW, WINDOW_STEPS))
    length = min(n_steps, int(np.clip(3 * longest, usual, 3 * usual)))
    count = int(np.clip(round(WINDOWS_IN_ALL * usual / length), max(2, n_tiles), MOST_WINDOWS))
    starts = np.linspace(0, n_steps - length, count).astype(int)
    starts = np.roll(starts, -np.abs(starts + length // 2 - middle).argmin())
    return [slice(start, start + length) for start in starts]
