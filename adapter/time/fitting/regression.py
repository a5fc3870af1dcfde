"""Estimating the autoregression from completed fields, by cross-validated ridge regressions."""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import nnls

from spadapt.data.timeline import Timeline
from spadapt.time.memory import Memory, Terms

FOLDS = 5
# On an anomaly that has lasted for ever. With less, a level that has wandered a thousand steps'
# worth from its mean would be drawn back faster than it moves.
LARGEST_GAIN = 0.9999
LOOSE = 10.0  # an input may be worth much at one scale and nothing at the next, as may a wind
SMOOTH = 3.0  # a small term's change from knot to knot, against its size
PENALTIES = 10.0 ** np.arange(-1, 6.1, 1)  # prior precisions of a coefficient, 1e6 all but drops it
ROUGHNESS = 10.0 ** np.arange(0.5, 4.6, 1)  # and of its change from knot to knot
RIDGES = 10.0 ** np.arange(-4, 2.1, 0.5)  # of the links, as a share of the lags' mean energy
LEAST_LINK_GAIN = 0.002  # a smaller fall of the held-out error is not worth N² numbers


class Design(NamedTuple):
    """The regression at one frame, on its modes.

    Attributes:
        terms: (n, R, F) regressors of R steps.
        target: (n, R) the anomalies.
        knot_weights: (n, knots) see `interpolation_weights`.
    """

    terms: np.ndarray
    target: np.ndarray
    knot_weights: np.ndarray

    def errors(self, gains: np.ndarray) -> np.ndarray:
        """(n, R) under gains (F, knots)."""
        return self.target - (self.terms @ (self.knot_weights @ gains.T)[..., None])[..., 0]


def regressors(
    terms: Terms, timeline: Timeline, fields: np.ndarray, rows: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Design.terms` and `target` at some rows, from the anomalies and inputs (1 + q, S, n).

    All is measured from the mean of the steps before, which stands in for the site's bias. The
    mean of all steps would know the future, and make a short record seem to revert to it.

    Args:
        used: (1 + q, 1 + terms) mask of the regressors.
    """
    layers, _, n = fields.shape
    steps = np.moveaxis(fields, 0, 1).reshape(len(timeline), -1)
    before = (steps.cumsum(0) - steps) / np.maximum(np.arange(len(steps)), 1)[:, None]
    memory, about_mean = Memory(terms, layers * n, 0.0), terms.order + len(terms.level_rates)
    cycles = Memory(terms, layers * n, 0.0)
    design, block = np.empty((len(rows), used.sum(), n)), np.empty((1 + len(terms), layers * n))
    row_of = dict(zip(rows.tolist(), range(len(rows)), strict=True))
    for step, (tick, age) in enumerate(timeline.steps()):
        recalled, cyclic = memory.recall(tick, age), cycles.recall(tick, age)
        if step in row_of:
            block[0] = steps[step] - before[step]
            block[0, :n] = before[step, :n]
            block[1 : 1 + about_mean] = recalled[:about_mean] - before[step]
            block[1 + about_mean :] = cyclic[about_mean:]
            design[row_of[step]] = block.reshape(-1, layers, n).swapaxes(0, 1)[used]
        memory.learn(tick, age, steps[step])
        if terms.cycle_rates:
            cycles.learn(tick, age, (steps[step] - before[step]) * (step > 0))
    return np.ascontiguousarray(design.transpose(2, 0, 1)), (steps - before)[rows, :n].T


class GainRegression:
    """Weighted least squares for gains that change smoothly from knot to knot.

    The prior centres on a regression with autoregressive errors: if an input has weight β, its
    terms have -β times the gains of the anomalies' own. No anomaly may feed on itself for ever,
    and no level may count against it: that would extrapolate the seasons of the training period.

    Args:
        weights: For each design, (n, R) inverse variances of the errors.
        groups: (1 + q, 1 + terms) regressors with one number share a penalty; -1 if not used.
            Any further regressors of the designs form one more group.
    """

    def __init__(
        self, designs: list[Design], weights: list[np.ndarray], groups: np.ndarray, terms: Terms
    ) -> None:
        self._groups = np.full(designs[0].terms.shape[2], groups.max() + 1)
        self._groups[: (groups >= 0).sum()] = groups[groups >= 0]
        self._least = np.zeros(len(self._groups))
        self._least[: (groups >= 0).sum()] = _least_penalties(terms, len(groups))[groups >= 0]
        self._knots = designs[0].knot_weights.shape[1]
        parts = [
            [_normal_equations(design, weight, fold) for fold in folds(weight.shape[1])]
            for design, weight in zip(designs, weights, strict=True)
        ]
        self._grams = np.sum([[gram for gram, _ in part] for part in parts], axis=0)
        self._moments = np.sum([[moment for _, moment in part] for part in parts], axis=0)
        # The unknowns of each layer and term, (1 + q, 1 + terms, knots).
        first = (np.cumsum(groups >= 0).reshape(groups.shape) - 1) * self._knots
        places = first[..., None] + np.arange(self._knots)
        self._departure = unit = np.eye(self._moments.shape[1])
        levels = slice(1 + terms.order, 1 + terms.order + len(terms.level_rates))
        # Between the cycle's harmonics its terms fall silent, so the rest must hold by themselves.
        spans = [slice(1, stop) for stop in sorted({levels.stop, 1 + len(terms)})]
        sums = [unit[places[0, part][groups[0, part] >= 0]].sum(0) for part in spans]
        self._constraints = np.vstack([*sums, *-unit[places[0, levels][groups[0, levels] >= 0]]])
        self._limits = LARGEST_GAIN * (np.arange(len(self._constraints)) < len(sums) * self._knots)
        self.start = (2, 0, *[2] * self._groups.max())
        for _ in range(2 * (len(groups) > 1)):
            gains = self.solve(self.start).ravel()
            for layer, used in zip(places[1:], groups[1:, 1:] >= 0, strict=True):
                self._departure[layer[1:][used], places[0, 1:][used]] = gains[layer[0]]

    def solve(self, choice: tuple[int, ...], without: int | None = None) -> np.ndarray:
        """(F, knots) from all folds or all but one. `choice` indexes the penalties of `tune`."""
        return self._solve(self._penalty(choice), without).reshape(-1, self._knots)

    def tune(self, start: tuple[int, ...] | None) -> tuple[int, ...]:
        """The roughness and each group's penalty, by descent on the error of held-out folds."""

        error, best = cache(self.held_out_error), start or self.start
        for place in [*range(len(best))] * (1 if start else 2):
            for direction in (1, -1):
                while 0 <= best[place] + direction < len(PENALTIES if place else ROUGHNESS):
                    trial = (*best[:place], best[place] + direction, *best[place + 1 :])
                    if error(trial) > error(best) - 1e-3:
                        break
                    best = trial
        return best

    def held_out_error(self, choice: tuple[int, ...], dropped: np.ndarray | None = None) -> float:
        """Weighted squared error, up to a constant; `dropped` (F,) marks regressors held at 0."""
        penalty = self._penalty(choice)
        if dropped is not None:
            penalty += np.diag(dropped.repeat(self._knots) * 1e9 * self._grams.max())
        gains = [self._solve(penalty, fold) for fold in range(FOLDS)]
        held = zip(gains, self._grams, self._moments, strict=True)
        return sum(each @ (gram @ each - 2 * moment) for each, gram, moment in held)

    def _penalty(self, choice: tuple[int, ...]) -> np.ndarray:
        sizes = np.maximum(PENALTIES[list(choice[1:])][self._groups], self._least)
        change = np.diff(np.eye(self._knots), axis=0)
        # Terms that have to be small also have to change little.
        roughness = np.diag(np.where(self._least, ROUGHNESS[choice[0]] + SMOOTH * sizes, LOOSE))
        penalty = np.kron(np.diag(sizes), np.eye(self._knots)) + np.kron(
            roughness, change.T @ change
        )
        return self._departure.T @ penalty @ self._departure

    def _solve(self, penalty: np.ndarray, without: int | None) -> np.ndarray:
        kept = np.arange(FOLDS) != without
        factor = cho_factor(self._grams[kept].sum(0) + penalty, check_finite=False)
        gains = cho_solve(factor, self._moments[kept].sum(0), check_finite=False)
        excess = self._constraints @ gains - self._limits
        if excess.max() <= 0:
            return gains
        # The dual of the constrained problem is a small non-negative least squares.
        directions = cho_solve(factor, self._constraints.T, check_finite=False)
        dual = self._constraints @ directions
        root = np.linalg.cholesky(dual + 1e-9 * np.diag(dual.diagonal()))
        return gains - directions @ nnls(root.T, np.linalg.solve(root, excess))[0]


class LinkFit(NamedTuple):
    """Free coefficients (k n, n): from all steps, and without the last fold.

    Attributes:
        errors: (R, n) what is left of each fold by the links of the others.
    """

    links: np.ndarray
    trial: np.ndarray
    errors: np.ndarray


def fit_links(
    lags: np.ndarray, errors: np.ndarray, weights: np.ndarray, precision: np.ndarray
) -> LinkFit | None:
    """Ridge regression of errors (R, n) on all sites' lags (R, k n); None if it gains nothing."""
    weighted = lags * weights[:, None]
    gram, moment = weighted.T @ lags, weighted.T @ errors
    ridges, loss, parts = RIDGES * gram.trace() / len(gram), np.zeros(len(RIDGES)), []
    for fold in folds(len(lags)):
        held_gram, held_moment = weighted[fold].T @ lags[fold], weighted[fold].T @ errors[fold]
        energies, axes = np.linalg.eigh(gram - held_gram)
        pull = axes.T @ (moment - held_moment)
        shrunk, metric = 1 / (energies + ridges[:, None]), pull @ precision
        curvature = (axes.T @ held_gram @ axes) * (metric @ pull.T)
        slope = (metric * (axes.T @ held_moment)).sum(1)
        loss += (shrunk @ curvature * shrunk).sum(1) - 2 * shrunk @ slope
        parts.append((fold, axes, shrunk, pull))
    best = int(loss.argmin())
    if -loss[best] < LEAST_LINK_GAIN * (weights @ (errors @ precision * errors)).sum():
        return None
    left = errors.copy()
    for fold, axes, shrunk, pull in parts:
        trial = axes * shrunk[best] @ pull
        left[fold] -= lags[fold] @ trial
    return LinkFit(np.linalg.solve(gram + ridges[best] * np.eye(len(gram)), moment), trial, left)


def folds(count: int) -> list[slice]:
    """Blocks of successive steps, so that a held-out step's neighbours are held out too."""
    edges = np.linspace(0, count, FOLDS + 1).round().astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _least_penalties(terms: Terms, layers: int) -> np.ndarray:
    """(1 + q, 1 + terms) priors that no validation may lift, in the manner of the Minnesota prior.

    The many small modes settle the penalties, but the network's mean has one value a step, and
    needs these. They give a standard deviation of 0.45 / k to lag k, of 0.2 to a slow term, and of
    0.03 to an input's departure from a regression with autoregressive errors.
    """
    least = np.full((layers, 1 + len(terms)), 30.0)
    least[0, 1 : 1 + terms.order] = 5.0 * np.arange(1, terms.order + 1) ** 2
    least[1:, 0], least[1:, 1:] = 0.0, 1000.0
    return least


def _normal_equations(
    design: Design, weights: np.ndarray, fold: slice
) -> tuple[np.ndarray, np.ndarray]:
    terms, knot_weights = design.terms[:, fold], design.knot_weights
    weighted = (terms * weights[:, fold, None]).swapaxes(1, 2)
    gram = np.tensordot(weighted @ terms, knot_weights[:, :, None] * knot_weights[:, None], (0, 0))
    moment = (weighted @ design.target[:, fold, None])[..., 0].T @ knot_weights
    return gram.transpose(0, 2, 1, 3).reshape(moment.size, -1), moment.ravel()
