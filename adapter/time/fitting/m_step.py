"""The M step: the stable autoregression that best fits a completed record."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spadapt import sizes
from spadapt.time.dynamics import Dynamics, interpolation_weights
from spadapt.time.fitting.boundary import Completed
from spadapt.time.fitting.form import regressor_groups, running_mean
from spadapt.time.fitting.regression import (
    FOLDS,
    LARGEST_GAIN,
    Design,
    GainRegression,
    fit_links,
    regressors,
)
from spadapt.time.frame import Frame
from spadapt.time.system import inverse

MOST_DESIGN_ENTRIES = 2e7
LEAST_RATIO = 1e-6  # keeps the algebra defined for a field that the past predicts exactly
# A term that costs time must remove this share of the held-out error, and more than chance would.
LEAST_GAIN, LEAST_EVIDENCE = 2e-4, 2.0
# Slopes and cycles of wandering levels seem to help by chance, and then bend every long gap.
EVIDENCE_ON_LEVELS = 10.0
TRIAL_STEPS = 400
LOOSE_START = 1.0  # by this log of a variance, a later panel may start further out than is usual


class Fits(NamedTuple):
    """The model from all training steps, and one that has not seen the last fifth of them."""

    final: Dynamics
    trial: Dynamics


class MStep:
    """EM's M step, on whatever the pieces' gaps hold."""

    def __init__(self, blank: Dynamics, pieces: list[Completed], rows: np.ndarray) -> None:
        self._blank, self._pieces = blank, pieces
        for piece in pieces:
            piece.series = blank.series(piece.frame, piece.record)
        self._layout = regressor_groups(blank)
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
        error = regression.held_out_error(choice)

        def needless(dropped: np.ndarray, evidence: float = EVIDENCE_ON_LEVELS) -> bool:
            bearable = error + max(LEAST_GAIN * cells, evidence)
            return regression.held_out_error(choice, dropped) <= bearable

        lags = np.where(column <= terms.order, column, 0)
        order = next(p for p in range(1, terms.order + 1) if needless(lags > p, LEAST_EVIDENCE))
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
        # The spatial model's variances count only up to a factor, and among dry hours it is vast.
        found = self._weigh([design.target for design in designs])[1]
        start = np.clip(2 * (found + LOOSE_START), found, 0.0) * (found < 0)
        fits = Fits(
            *(replace(self._with(g), innovations=innovations, start_ratios=start) for g in both)
        )
        if len(self._pieces[0].frame) == len(self._blank.cycles.T):
            fits = self._with_site_detail(fits, designs[0], errors[0])
        return fits

    def _design(self, number: int) -> Design:
        piece, blank = self._pieces[number], self._blank
        modes = piece.frame.spectrum[1]
        anomalies = piece.completed - piece.series.mean + piece.frame.biases
        fields = np.concatenate([anomalies[None], piece.series.input_anomalies]) @ modes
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
        return Design(terms, target, interpolation_weights(piece.frame, blank.knots))

    def _weigh(self, errors: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
        """Inverse variances of the errors (n, R), and `Innovations.log_ratios`."""
        knot_weights = [interpolation_weights(p.frame, self._blank.knots) for p in self._pieces]
        variances = [piece.frame.mode_variances for piece in self._pieces]
        ratios = [(each**2).mean(1) / usual for each, usual in zip(errors, variances, strict=True)]
        log_ratios = _smooth_logs(np.vstack(knot_weights), np.concatenate(ratios), len(self._rows))
        weights = []
        for each, usual, hat in zip(errors, variances, knot_weights, strict=True):
            precision = 1 / (usual * np.exp(hat @ log_ratios))
            # As under a multivariate t, a stormy step counts for less.
            weights.append(np.outer(precision, 2 / (1 + precision @ each**2 / len(each))))
        return weights, log_ratios

    def _with(self, coefficients: np.ndarray) -> Dynamics:
        gains = np.zeros_like(self._blank.gains)
        gains[self._used], moving = np.split(coefficients, [self._used.sum()])
        advection = moving.reshape(self._blank.advection.shape)
        if (column := running_mean(self._blank)) is not None:
            # The other terms were measured from this one; see `regressors`.
            gains[:, column] = -gains.sum(1)
            rest = 1 + gains[0, column] + gains[0, 0]
            gains[0, column] = np.clip(
                rest + gains[0, 0], 0, np.maximum(rest - (1 - LARGEST_GAIN), 0)
            )
        return replace(self._blank, gains=gains, advection=advection)

    def _with_site_detail(self, fits: Fits, design: Design, errors: np.ndarray) -> Fits:
        """What only a network in one piece can have: links, and the innovations' own covariance."""
        frame, n_rows = self._pieces[0].frame, len(self._rows)
        modes, n = frame.spectrum[1], len(frame)
        at_sites, links = errors.T @ modes.T, [fits.final.links] * 2
        count = min(self._blank.terms.order, sizes.LINK_CELLS // n, n_rows // (2 * n))
        if count and self._weights is not None:
            lags = design.terms[:, :, 1 : 1 + count].transpose(1, 2, 0) @ modes.T
            precision = inverse(fits.final.innovations.covariance(frame, design.knot_weights))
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


def _smooth_logs(knot_weights: np.ndarray, ratios: np.ndarray, n_rows: int) -> np.ndarray:
    """(knots,) by a gamma regression of the modes' variance ratios, kept smooth by a prior."""
    ratios, change = np.maximum(ratios, LEAST_RATIO), np.diff(np.eye(knot_weights.shape[1]), axis=0)
    prior = 8 / n_rows * change.T @ change  # a change from knot to knot of about a half
    logs = np.full(knot_weights.shape[1], np.log(ratios.mean()))
    for _ in range(30):
        slope = knot_weights.T @ (ratios * np.exp(-knot_weights @ logs) - 1) - prior @ logs
        logs += np.clip(np.linalg.solve(knot_weights.T @ knot_weights + prior, slope), -1, 1)
    return logs


def stabilised(dynamics: Dynamics, frame: Frame) -> Dynamics:
    """Lag k is scaled by ρᵏ, which scales every root by ρ, if a root lies beyond the limit."""
    order = dynamics.terms.order
    ratio = LARGEST_GAIN / max(_largest_root(dynamics, frame), LARGEST_GAIN)
    kept = ratio ** (1 + np.arange(order))
    gains = dynamics.gains.copy()
    gains[:, 1 : 1 + order] *= kept[:, None]
    links = dynamics.links * kept[: len(dynamics.links), None, None]
    return replace(dynamics, gains=gains, links=links, advection=dynamics.advection * kept[0])


def _largest_root(dynamics: Dynamics, frame: Frame) -> float:
    """By power iteration: the rate at which a disturbance grows once its faster parts are gone."""
    order = dynamics.terms.order
    if len(dynamics.links) or dynamics.advection.any():
        system = dynamics.system(frame)
        lags = np.vstack([system.transition(lag) for lag in range(order)])
    else:  # the modes are independent, so one at each knot stands for all
        lags = np.vstack([np.diag(gains) for gains in dynamics.gains[0, 1 : 1 + order]])
    state, growth = np.random.default_rng(0).standard_normal(len(lags)), np.empty(TRIAL_STEPS)
    for step in range(TRIAL_STEPS):
        state = np.concatenate([state @ lags, state])[: len(lags)]
        growth[step] = np.linalg.norm(state) + 1e-300
        state /= growth[step]
    return float(np.exp(np.log(growth[TRIAL_STEPS // 2 :]).mean()))
