"""The errors of a model in time, and of its rivals, at readings that were hidden from both."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from spadapt.mean.residuals import Residuals
from spadapt.rivals.gaps import Gaps
from spadapt.rivals.leaning import leaned
from spadapt.rivals.methods import RIVALS, Cells, Rivals, cells_of
from spadapt.time.dynamics import Dynamics
from spadapt.time.frame import Frame
from spadapt.time.state import State
from spadapt.time.volatility import Volatility
from spadapt.validation.spread import fit_spread
from spadapt.validation.stacking import fit_weights

MOST_CELLS = 5000  # that are scored in one hiding
MOST_KNOWN = 0.2  # beyond, real gaps are as ill known to the fit as hidden ones are well known


class Subject(NamedTuple):
    """A model, and a record to try it on.

    Attributes:
        counted: (S, N) the cells whose errors count.
        rivals: Fits them to cells at some points.
        is_fitted: Whether the model was fitted to the counted cells.
    """

    dynamics: Dynamics
    frame: Frame
    record: Residuals
    counted: np.ndarray
    rivals: Callable[[Cells, np.ndarray], Rivals]
    is_fitted: bool = False


@dataclass(frozen=True)
class Trials:
    """Hidden readings, each predicted with and without later steps.

    Attributes:
        errors, variances, predictors: Of the model.
        departures: (cells, rivals) of each rival from the model; NaN if it has no estimate.
        optimism: How much larger the squared errors would be, had the fit not seen the readings.
        worth: The share of an independent trial that each cell is.
    """

    gaps: Gaps
    causal: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    predictors: np.ndarray
    departures: np.ndarray
    optimism: np.ndarray
    worth: np.ndarray

    @classmethod
    def of(cls, hidings: Iterable[tuple[Subject, np.ndarray]], reach: int) -> Self:
        """Each subject comes with an (S, n) mask of the cells to hide at its frame."""
        found = [part for hiding in hidings for part in _tried(*hiding, reach)]
        gaps, *columns = zip(*found, strict=True)
        return cls(Gaps.joined(list(gaps)), *map(np.concatenate, columns))

    def weights(self) -> np.ndarray:
        """See `fit_weights`. Optimism is left to favour the model."""
        added = np.column_stack([np.zeros(len(self.gaps)), np.nan_to_num(self.departures)])
        rivalled = ~np.isnan(self.departures).all(1)
        return fit_weights(self.gaps[rivalled], (self.errors[:, None] + added)[rivalled])

    def spread(self, volatility: Volatility, weights: np.ndarray) -> Volatility:
        """For predictions that lean by these weights."""
        shift, leaning = leaned(weights, self.gaps, self.departures)
        unseen = (self.optimism - 1) * ((1 - leaning) * self.errors) ** 2
        squares = ((self.errors + shift) ** 2 + unseen) / self.variances
        known = self.gaps, self.causal, self.predictors, leaning
        return fit_spread(volatility, *known, squares, self.worth)


def _tried(subject: Subject, hidden: np.ndarray, reach: int) -> Iterator[tuple[Any, ...]]:
    frame, rule = subject.frame, subject.dynamics.volatility
    truth, counted = subject.record.on(frame.sites), subject.counted[:, frame.ids]
    shown = truth.without(hidden)
    cells = cells_of(shown)._replace(ids=np.arange(len(frame)))
    rivals = subject.rivals(cells, frame.sites.points.cpu().numpy())
    both_ways = State(subject.dynamics, frame, shown, causal=False, one_way=True)
    one_way, apart = both_ways.one_way(), _independence(both_ways.filtered.system.innovation)

    def weighed(gaps: Gaps, stands_for: float) -> tuple[np.ndarray, np.ndarray]:
        optimism, length = np.ones(len(gaps)), np.minimum(gaps.length, len(truth))
        if subject.is_fitted:
            # A long gap also holds much of what the fit knew of its site.
            known = length / subject.dynamics.readings[frame.ids[gaps.sites]]
            optimism = np.where(gaps.blackout, rule.step_optimism, rule.optimism)
            optimism /= 1 - np.minimum(known, MOST_KNOWN)
        # The cells of a gap mostly err together, and the sites of a blackout as their innovations.
        worth = stands_for * length**-0.75 * np.where(gaps.blackout, apart, 1.0)
        return optimism, worth.clip(max=1)

    wanted, stands_for = _sample(hidden & counted & ~truth.gaps, MOST_CELLS)
    for state in (both_ways, one_way):
        gaps = Gaps.of(shown.gaps, cells.ticks, state.causal, reach)[wanted[shown.gaps]]
        errors, variances = (state.residuals - truth.values)[wanted], state.variances()[wanted]
        means = (state.residuals + truth.baseline)[wanted]
        departures = rivals(cells, gaps, state.causal) - means[:, None]
        model = errors, variances, state.predictors(wanted, variances), departures
        yield gaps, np.full(len(gaps), state.causal), *model, *weighed(gaps, stands_for)

    # Few blackouts can be hidden, but every innovation is the error of a forecast.
    follows = counted & ~shown.gaps & (shown.timeline.age > 0)[:, None]
    before, stands_for = _sample(np.roll(follows, -1, 0) & ~shown.gaps, MOST_CELLS // 4)
    before[-1] = False
    rows, sites = np.nonzero(before)
    one, filtered = np.ones(len(rows)), one_way.filtered
    gaps = Gaps(rows + 1, sites, rows, rows, one, np.inf * one, one > 0)
    errors, variances = filtered.innovation[gaps.cells], filtered.system.innovation.diagonal()
    predictors = one_way.predictors(before, 1e9 * variances[sites])  # as deep as a gap can be
    model = errors, variances[sites], predictors, np.full((len(gaps), len(RIVALS)), np.nan)
    yield gaps, one > 0, *model, *weighed(gaps, stands_for)


def _sample(cells: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Of a mask, and for how many of its cells each one stands."""
    stands_for = max(1.0, np.count_nonzero(cells) / most)
    return cells & (np.random.default_rng(0).random(cells.shape) * stands_for < 1), stands_for


def _independence(covariance: np.ndarray) -> float:
    """The share of an independent square that each of some correlated normals gives."""
    stds = np.sqrt(covariance.diagonal())
    return len(stds) / float(np.square(covariance / np.outer(stds, stds)).sum())
