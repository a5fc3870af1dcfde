"""The form of the autoregression: which terms a record can support."""

from dataclasses import replace

import numpy as np

from spadapt import sizes
from spadapt.data.calendar import Clock
from spadapt.mean.residuals import Residuals
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.time.cycles import fit_cycles, waves
from spadapt.time.dynamics import Dynamics, Innovations
from spadapt.time.frame import Frame
from spadapt.time.inputs import UsualInputs
from spadapt.time.memory import PHASES, Terms
from spadapt.time.volatility import Volatility
from spadapt.time.weeks import Week

LEVEL_RATES = (1 / 8, 1 / 40, 1 / 200)  # five-fold apart, so that they can be told apart
CYCLE_RATES = (0.6, 0.1)  # about the last cycle alone, and the last ten
START_WEIGHT = 0.25  # a new panel's levels leave the training biases sooner than they would move
SPANS_FOR_A_LEVEL = 2.5
KNOT_SPACING = 1.2  # about a threefold change in a mode's variance
MOST_KNOTS = 8
STRIDE = 3  # site spacings; a slope over less would be mostly noise
THINNEST = 0.15  # a network has no slope across an axis that is this much thinner than its longest


def blank_model(
    frames: list[Frame],
    clock: Clock,
    bridge: int,
    record: Residuals,
    completed: np.ndarray,
    n_rows: int,
    drifts: bool = False,
) -> Dynamics:
    """The model's form and its fixed cycles, with every coefficient at 0; see `Training`."""
    n_sites, timeline = completed.shape[1], record.timeline
    order = next((order for most, order in sizes.LAGS if n_sites <= most), 1)
    period = clock.period if n_rows >= 8 * clock.period > 0 else 0
    # A level is used once the record is long enough to tell it from the record's mean.
    rates = [rate for rate in LEVEL_RATES if rate * len(timeline) >= SPANS_FOR_A_LEVEL]
    start_weight = [START_WEIGHT] * len(rates)
    if len(rates) < len(LEVEL_RATES):
        rates, start_weight = [*rates, 1 / len(timeline)], [*start_weight, 1.0]
    terms = Terms(
        max(1, min(order, n_rows // 15)), tuple(rates), period, CYCLE_RATES * bool(period)
    )
    scales = np.concatenate([frame.spectrum[0] for frame in frames])
    count = int(np.clip(np.ptp(scales) / KNOT_SPACING + 1.5, 1, MOST_KNOTS))
    knots = np.linspace(scales.min(), scales.max(), count)
    layers = (replace(record, baseline=0 * record.baseline) if drifts else record).layers
    inputs, readings = UsualInputs.fit(layers, timeline), record.values + record.baseline
    points = frames[0].model.sites.points
    extents = np.ptp(points.cpu().numpy(), axis=0)
    axes = np.eye(len(extents))[extents > THINNEST * extents.max()]
    strides = min(STRIDE * Neighbourhoods(points).spacing(), 1 / 3) * axes
    reporting = ~np.isnan(record.values).all(1)
    cycles = fit_cycles(timeline.elapsed[reporting], completed[reporting], ~record.gaps[reporting])
    # Wells whose levels lie metres apart may move by millimetres: no further than the anomalies.
    still = frames[0].anomaly_covariance.trace()
    room = still / max(frames[0].marginal.trace() - still, still)
    return Dynamics(
        clock=clock,
        bridge=bridge,
        instants=np.zeros(0),
        terms=terms,
        start_weight=np.array(start_weight),
        readings=(~np.isnan(record.values)).sum(0),
        knots=knots,
        gains=np.zeros((1 + len(inputs), 1 + len(terms), count)),
        strides=strides,
        advection=np.zeros((min(1, len(strides)), len(strides), count)),
        links=np.zeros((0, 0, 0)),
        cycles=cycles,
        week=Week.fit(clock, timeline, record.values - waves(timeline.elapsed) @ cycles),
        inputs=inputs,
        start_gains=np.zeros(len(inputs)),
        local_gains=np.zeros(len(inputs)),
        innovations=Innovations(np.zeros(count), 0.0, np.zeros((0, 0))),
        room=float(room),
        # Where gaps are the rule, as under clouds, a silence must stand out from them.
        nudging_onset=float(1 + np.median(record.gaps[reporting].mean(0)[~record.gaps.all(0)])) / 2,
        volatility=Volatility(None, float(np.nanstd(readings)) or 1.0),
    )


def regressor_groups(blank: Dynamics) -> np.ndarray:
    """(1 + q, 1 + terms) penalty group of each regressor, or -1 if it is not used."""
    terms = blank.terms
    counts = [1, terms.order, len(terms.level_rates), PHASES * len(terms.cycle_rates)]
    groups = np.empty(blank.gains.shape[:2], dtype=int)
    groups[0], groups[1:] = np.repeat([1, 0, 1, 2], counts), np.repeat([3, 4, 4, 5], counts)
    # A covariate enters as itself, one lag and the levels: all its terms would be too many.
    covariates = 1 + np.flatnonzero(blank.inputs.layers > 0)
    groups[covariates] = np.repeat([6, -1, 7, -1], counts)
    groups[covariates, 1] = 7
    if (column := running_mean(blank)) is not None:
        groups[:, column] = -1
    groups[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)[1]
    return groups


def running_mean(dynamics: Dynamics) -> int | None:
    """The column of the level that carries a short record's mean on, if there is one."""
    terms = dynamics.terms
    return terms.order + len(terms.level_rates) if dynamics.start_weight[-1] == 1 else None
