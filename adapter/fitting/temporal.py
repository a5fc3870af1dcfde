"""The default model's second stage: the autoregression, by stochastic EM."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from spadapt.fitting.input_weights import local_gains, new_site_memory, start_gains
from spadapt.fitting.regression import FOLDS, Design, GainRegression, fit_links, regressors
from spadapt.fitting.stability import stabilised
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.time.clock import Clock
from spadapt.time.cycles import fit_cycles
from spadapt.time.dynamics import Dynamics, Innovations, hat_functions
from spadapt.time.frame import Frame
from spadapt.time.inputs import UsualInputs
from spadapt.time.memory import PHASES, Terms
from spadapt.time.record import Record
from spadapt.time.recursions import draw_gaps, run_filter
from spadapt.time.system import inverse
from spadapt.time.volatility import Volatility

LEVEL_RATES = (1 / 8, 1 / 40, 1 / 200)  # five-fold apart, so that they can be told apart
CYCLE_RATES = (0.6, 0.1)  # about the last cycle alone, and the last ten
START_WEIGHT = 0.25
SPANS_FOR_A_LEVEL = 2.5
ORDERS = (
    (64, 6),
    (200, 3),
    (700, 2),
)  # sites and lags: a blackout costs (lags × sites)³
MOST_TILES = 4
MOST_DESIGN_ENTRIES = 2e7
MOST_LINK_COLUMNS = 450
BURN_IN = 3  # steps before the mean of the past means anything
KNOT_SPACING = 1.2
MOST_KNOTS = 8
STRIDE = 3  # site spacings; a slope over less would be mostly noise
LEAST_GAIN = 2e-4  # share of the held-out error that a costly term must remove
LEAST_EVIDENCE = 2.0
THINNEST = 0.15  # a network has no slope across an axis that is this much thinner than its longest


class Fits(NamedTuple):
    """The model from all training steps, and one that has not seen the last fifth of them."""

    final: Dynamics
    trial: Dynamics


class _Piece:
    """A frame's share of the training record, with its gaps at their latest draw."""

    def __init__(self, frame: Frame, record: Record, completed: np.ndarray) -> None:
        self.frame, self.record = frame, record.part(sites=frame.ids)
        self.completed = completed[:, frame.ids]
        self.seen = ~np.isnan(self.record.residuals)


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
    dynamics = _blank(frames, clock, bridge, record, completed, len(rows))
    pieces = [_Piece(frame, record, completed) for frame in frames]
    estimator = _Estimator(_Estimator(dynamics, pieces, rows).pruned(), pieces, rows)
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
    """Each round of EM leaves about the missing share of the last one's error."""
    return int(np.searchsorted([0.005, 0.05, 0.3, 0.4, 0.5, 0.6], missing_share))


def _blank(
    frames: list[Frame],
    clock: Clock,
    bridge: int,
    record: Record,
    completed: np.ndarray,
    n_rows: int,
) -> Dynamics:
    """The model's form and its fixed cycles, with every coefficient at 0."""
    n_sites, timeline = completed.shape[1], record.timeline
    order = next((order for most, order in ORDERS if n_sites <= most), 1)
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
    inputs, readings = UsualInputs.fit(record.layers, timeline), record.residuals + record.layers[0]
    points = frames[0].model.anchors.sites.points
    extents = np.ptp(points.cpu().numpy(), axis=0)
    axes = np.eye(len(extents))[extents > THINNEST * extents.max()]
    strides = min(STRIDE * Neighbourhoods(points).spacing(), 1 / 3) * axes
    reporting = ~np.isnan(record.residuals).all(1)
    return Dynamics(
        clock=clock,
        bridge=bridge,
        instants=np.zeros(0),
        terms=terms,
        start_weight=np.array(start_weight),
        readings=(~np.isnan(record.residuals)).sum(0),
        knots=knots,
        gains=np.zeros((1 + len(inputs), 1 + len(terms), count)),
        strides=strides,
        advection=np.zeros((1, len(strides), count)),
        links=np.zeros((0, 0, 0)),
        cycles=fit_cycles(timeline.turns[reporting], completed[reporting]),
        inputs=inputs,
        start_gains=np.zeros(len(inputs)),
        local_gains=np.zeros(len(inputs)),
        innovations=Innovations(np.zeros(count), 0.0, np.zeros((0, 0))),
        volatility=Volatility(float(np.nanmean(readings)), float(np.nanstd(readings)) or 1.0),
    )


class _Estimator:
    """EM's M step, on whatever the pieces' gaps hold."""

    def __init__(self, blank: Dynamics, pieces: list[_Piece], rows: np.ndarray) -> None:
        self._blank, self._pieces = blank, pieces
        self.laid = [blank.lay(piece.frame, piece.record) for piece in pieces]
        self._layout = _regressor_groups(blank)
        self._used = self._layout >= 0
        width = self._used.sum() * sum(len(piece.frame) for piece in pieces)
        most = max(50, int(MOST_DESIGN_ENTRIES / width))
        # A random sample, since an even one could meet the same few hours of every day.
        self._rows = np.sort(np.random.default_rng(0).permutation(rows)[:most])
        self._choice: tuple[int, ...] | None = None
        self._weights: list[np.ndarray] | None = None

    def pruned(self) -> Dynamics:
        """The blank model without the lags, cycle's memory or advection that add nothing."""
        blank, terms = self._blank, self._blank.terms
        designs, regression, choice = self._regression()
        column = np.nonzero(self._used)[1]
        column = np.append(column, np.full(designs[0].terms.shape[2] - len(column), -1))
        cells = sum(design.target.size for design in designs)
        bearable = regression.held_out_error(choice) + max(LEAST_GAIN * cells, LEAST_EVIDENCE)

        def needless(dropped: np.ndarray) -> bool:
            return regression.held_out_error(choice, dropped) <= bearable

        lags = np.where(column <= terms.order, column, 0)
        order = next(p for p in range(1, terms.order + 1) if needless(lags > p))
        kept = replace(terms, order=order)
        if needless(column > terms.order + len(terms.level_rates)):
            kept = replace(kept, period=0, cycle_rates=())
        gains = np.zeros((len(blank.gains), 1 + len(kept), len(blank.knots)))
        advection = blank.advection[: 0 if needless(column < 0) else order]
        return replace(blank, terms=kept, gains=gains, advection=advection)

    def _regression(self) -> tuple[list[Design], GainRegression, tuple[int, ...]]:
        designs = [self._design(number) for number in range(len(self._pieces))]
        if self._weights is None:
            weights = self._weigh([design.target for design in designs])[0]
            first = GainRegression(designs, weights, self._layout, self._blank.terms)
            rough = first.solve(first.start)
            self._weights = self._weigh([design.errors(rough) for design in designs])[0]
        regression = GainRegression(designs, self._weights, self._layout, self._blank.terms)
        self._choice = regression.tune(self._choice)
        return designs, regression, self._choice

    def maximise(self) -> Fits:
        designs, regression, choice = self._regression()
        gains = regression.solve(choice)
        errors = [design.errors(gains) for design in designs]
        self._weights, log_ratios = self._weigh(errors)
        innovations = replace(self._blank.innovations, log_ratios=log_ratios)
        both = gains, regression.solve(choice, FOLDS - 1)
        fits = Fits(*(replace(self._with(each), innovations=innovations) for each in both))
        if len(self._pieces[0].frame) == len(self._blank.cycles.T):
            fits = self._with_site_detail(fits, designs[0], errors[0])
        return fits

    def _design(self, number: int) -> Design:
        piece, laid, blank = self._pieces[number], self.laid[number], self._blank
        modes = piece.frame.spectrum[1]
        anomalies = piece.completed - laid.mean + piece.frame.biases
        fields = np.concatenate([anomalies[None], laid.anomalies]) @ modes
        terms, target = regressors(
            blank.terms, piece.record.timeline, fields, self._rows, self._used
        )
        if len(blank.advection):
            slopes = modes.T @ piece.frame.slopes(blank.strides) @ modes
            moving = [
                slope @ terms[..., 1 + lag]
                for lag in range(len(blank.advection))
                for slope in slopes
            ]
            terms = np.concatenate([terms, np.stack(moving, axis=2)], axis=2)
        return Design(terms, target, hat_functions(piece.frame, blank.knots))

    def _weigh(self, errors: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        """Inverse variances of the errors (n, R), and `Innovations.log_ratios`."""
        hats = [hat_functions(piece.frame, self._blank.knots) for piece in self._pieces]
        variances = [piece.frame.mode_variances for piece in self._pieces]
        ratios = [(each**2).mean(1) / usual for each, usual in zip(errors, variances, strict=True)]
        log_ratios = _smooth_logs(np.vstack(hats), np.concatenate(ratios), len(self._rows))
        weights = []
        for each, usual, hat in zip(errors, variances, hats, strict=True):
            precision = 1 / (usual * np.exp(hat @ log_ratios))
            # As under a multivariate t, a stormy step counts for less.
            weights.append(np.outer(precision, 2 / (1 + precision @ each**2 / len(each))))
        return weights, log_ratios

    def _with(self, coefficients: np.ndarray) -> Dynamics:
        gains = np.zeros_like(self._blank.gains)
        gains[self._used], moving = np.split(coefficients, [self._used.sum()])
        advection = moving.reshape(self._blank.advection.shape)
        if (column := _running_mean(self._blank)) is not None:
            # The other terms were measured from this one; see `regressors`.
            gains[:, column] = -gains.sum(1)
            gains[0, column] = np.clip(1 + gains[0, column] + 2 * gains[0, 0], 0, None)
        return replace(self._blank, gains=gains, advection=advection)

    def _with_site_detail(self, fits: Fits, design: Design, errors: np.ndarray) -> Fits:
        """What only a network in one piece can have: links, and the innovations' own covariance."""
        frame, n_rows = self._pieces[0].frame, len(self._rows)
        modes, n = frame.spectrum[1], len(frame)
        at_sites, links = errors.T @ modes.T, [fits.final.links] * 2
        count = min(self._blank.terms.order, MOST_LINK_COLUMNS // n, n_rows // (2 * n))
        if count and self._weights is not None:
            lags = design.terms[:, :, 1 : 1 + count].transpose(1, 2, 0) @ modes.T
            precision = inverse(fits.final.innovations.covariance(frame, design.hats))
            step_weights = self._weights[0][0] / self._weights[0][0].mean()
            if found := fit_links(lags.reshape(n_rows, -1), at_sites, step_weights, precision):
                at_sites = found.errors
                links = [each.reshape(count, n, n) for each in (found.links, found.trial)]
        earlier = at_sites[: n_rows - n_rows // FOLDS]
        detailed = []
        for dynamics, own_links, steps in zip(fits, links, (at_sites, earlier), strict=True):
            # A weight of its own waits for validation; this one serves the next E step.
            weight = n_rows / (n_rows + 10 * n)
            sample = steps.T @ steps / len(steps)
            innovations = replace(dynamics.innovations, weight=weight, sample=sample)
            detailed.append(replace(dynamics, links=own_links, innovations=innovations))
        return Fits(*detailed)


def _regressor_groups(blank: Dynamics) -> np.ndarray:
    """(1 + q, 1 + terms) penalty group of each regressor, or -1 if it is not used."""
    terms = blank.terms
    counts = [1, terms.order, len(terms.level_rates), PHASES * len(terms.cycle_rates)]
    groups = np.empty(blank.gains.shape[:2], dtype=int)
    groups[0], groups[1:] = np.repeat([1, 0, 1, 2], counts), np.repeat([3, 4, 4, 5], counts)
    # A covariate enters as itself, one lag and the levels: all its terms would be too many.
    covariates = 1 + np.flatnonzero(blank.inputs.layers > 0)
    groups[covariates] = np.repeat([7, -1, 8, -1], counts)
    groups[covariates, 1] = 8
    if (column := _running_mean(blank)) is not None:
        groups[:, column] = -1
    groups[groups >= 0] = np.unique(groups[groups >= 0], return_inverse=True)[1]
    return groups


def _running_mean(dynamics: Dynamics) -> int | None:
    """The column of the level that carries a short record's mean on, if there is one."""
    terms = dynamics.terms
    return terms.order + len(terms.level_rates) if dynamics.start_weight[-1] == 1 else None


def _smooth_logs(hats: np.ndarray, ratios: np.ndarray, n_rows: int) -> np.ndarray:
    """(knots,) by a gamma regression of the modes' variance ratios, kept smooth by a prior."""
    ratios, change = np.maximum(ratios, 1e-12), np.diff(np.eye(hats.shape[1]), axis=0)
    prior = 8 / n_rows * change.T @ change  # a change from knot to knot of about a half
    logs = np.full(hats.shape[1], np.log(ratios.mean()))
    for _ in range(30):
        slope = hats.T @ (ratios * np.exp(-hats @ logs) - 1) - prior @ logs
        logs += np.clip(np.linalg.solve(hats.T @ hats + prior, slope), -1, 1)
    return logs
