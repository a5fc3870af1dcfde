"""From a fitted spatial model and the panels' times to the model in space and time."""

from dataclasses import replace

import numpy as np

from spadapt.data.instants import Instants, UnusableTimesError, joined
from spadapt.fitting.solution import Solution
from spadapt.fitting.task import VALIDATION_SHARE, Task
from spadapt.fitting.temporal.em import fit_autoregression, frames_of, usable_steps
from spadapt.fitting.temporal.estimator import Fits
from spadapt.fitting.temporal.validation import choose_innovations, scale_variances, with_optimism
from spadapt.space.field import FieldModel
from spadapt.time.clock import Clock
from spadapt.time.dynamics import Dynamics
from spadapt.time.record import Record
from spadapt.time.timeline import Timeline
from spadapt.warning import warn

LEAST_STEPS = 10  # fewer cannot tell persistence from chance
MOST_SCORED_STEPS = 1500
MOST_SCORED_CELLS = 100_000
WARM_UP_CELLS = 20_000


def fit_dynamics(
    task: Task, solution: Solution, times: np.ndarray | None, validation_times: np.ndarray | None
) -> Dynamics | None:
    """None if the steps have to stand alone."""
    model, trend = solution.model, solution.fit.trend
    assert isinstance(model, FieldModel)
    if times is None or len(times) <= LEAST_STEPS:
        return None
    try:
        clock = Clock.of(times)
    except UnusableTimesError as error:
        warn(f"{error}, so each step is taken alone")
        return None
    # An absent step costs the cube of the sites, so a large network bridges few.
    bridge = int(np.clip(5e6 / len(task.anchors) ** 2, 3, 100))
    cells = task.train.cells(trend)
    timeline = Timeline.of(clock.ticks(times), clock.turns(times), bridge)
    record = Record.of(timeline, *cells)
    completed = solution.completed.cpu().numpy()
    if len(usable_steps(record)) < LEAST_STEPS or np.nanmax(np.ptp(completed, axis=0)) < 1e-9:
        return None
    empty = np.isnan(cells[0]).all(1, keepdims=True)
    completed = timeline.spread(np.where(empty, np.nan, completed))
    frames = trial_frames = frames_of(model)
    fits = fit_autoregression(frames, clock, bridge, record, completed, task.seed)

    reporting = np.flatnonzero(~np.isnan(record.residuals).all(1))
    held = reporting[-max(1, round(VALIDATION_SHARE * len(reporting))) :]
    is_unseen = False  # whether the final model has not been fitted to the held steps
    if task.validation is not None and validation_times is not None:
        try:
            both, later = joined(times, validation_times), task.validation.cells(trend)
            timeline = Timeline.of(clock.ticks(both), clock.turns(both), bridge)
        except UnusableTimesError as error:
            message = "so the last training steps validate the model in time"
            warn(f"with the validation panel {error}, {message}")
        else:
            # A site that the validation panel lacks has no inputs there.
            layers = np.where(np.isnan(later[0]).all(0), np.nan, later[1])
            every = np.vstack([cells[0], later[0]]), np.concatenate([cells[1], layers], 1)
            record, held = Record.of(timeline, *every), np.sort(timeline.rows[len(times) :])
            fits, is_unseen = Fits(fits.final, fits.final), True
    elif task.validation is None and solution.trial is not None:
        trial_frames = frames_of(solution.trial)
    record, scored = _scored_part(record, held, len(frames[0]))
    fits = choose_innovations(fits, trial_frames[0], record, scored)
    fits = with_optimism(fits, trial_frames[0], frames[0], record, scored, is_unseen)
    final = scale_variances(fits, trial_frames, record, scored)
    return replace(final, instants=Instants.of(times).values)


def _scored_part(record: Record, held: np.ndarray, n_sites: int) -> tuple[Record, np.ndarray]:
    """The held steps that can be afforded, after some for the levels to settle, and their mask."""
    first = max(held[0], held[-1] - min(MOST_SCORED_STEPS, MOST_SCORED_CELLS // n_sites))
    start = max(0, first - WARM_UP_CELLS // n_sites)
    steps = np.arange(start, held[-1] + 1)
    part, is_held = record.part(slice(start, held[-1] + 1)), np.isin(steps, held)
    part = replace(part, timeline=replace(part.timeline, trained=~is_held))
    return part, is_held & (steps >= first)
