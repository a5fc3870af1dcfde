"""The fit's last step: the finished model, scored beside simple rivals at hidden readings.

Only cells that chose none of its weights count. Its other parameters were fitted to them, so its
errors are raised by the optimism that was measured on held steps.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spadapt import sizes
from spadapt.data.calendar import Clock
from spadapt.data.panel import Panel, blanked
from spadapt.data.prediction import Prediction
from spadapt.model.model import Model
from spadapt.response.directions import Circle
from spadapt.response.quantities import Direction
from spadapt.rivals.gaps import Gaps, longest_gap
from spadapt.rivals.panels import simple_estimates
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.validation.hiding import own_gaps, reserved, usual_gaps
from spadapt.validation.ranges import Ranges
from spadapt.validation.summary import OWN_GAPS, Score
from spadapt.warning import SpadaptWarning

# The steps that are tried, in spells from all through the record, so that every season counts.
MOST_STEPS, MOST_CELLS, SPELLS = 2500, 100_000, 8
MOST_WORK, FEWEST_STEPS = 2.5e7, 40  # steps × sites², which is what a large network costs
USUAL_SHARE, USUAL_CELLS, LEAST_STEPS = 0.15, 2400, 100  # for the rows after the first
SITE_STEPS, SITE_SHARE, FEWEST_SITES = 60, 0.1, 5
FOLD_SITES, SURVEY_SITES = 4, 150  # are hidden in turn; in a survey each gives only one error
SHORT = 3  # steps
FEWEST_CELLS = 10


def tested(model: Model, train: Panel, optimism: float) -> Model:
    """With its `scores` and `ranges`. `train` has its baseline, and no suspect reading."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpadaptWarning)  # the fit has said all that
        scores = [score for score in _scores(model, train, optimism) if score is not None]
    ranges = None if isinstance(model.quantity, Direction) else Ranges.of(train)
    return replace(model, scores=tuple(scores), ranges=ranges)


def _scores(model: Model, train: Panel, optimism: float) -> Iterator[Score | None]:
    dynamics, rng = model.processes[0].dynamics, np.random.default_rng(1)
    clock = dynamics.clock if dynamics else None
    whole = _Test(model, train, reserved(*train.values.shape), clock)
    whole = whole.on_one_tile().in_order()
    n_steps, n_sites = whole.missing.shape
    affordable = max(min(MOST_CELLS // n_sites, int(MOST_WORK / n_sites**2)), FEWEST_STEPS)
    affordable = min(n_steps, MOST_STEPS, affordable)
    if n_steps >= sizes.STEPS_TO_TUNE:
        test = whole.in_spells(affordable, 3 * longest_gap(whole.missing)[1] * bool(dynamics))
        if (hidden := own_gaps(test.missing, rng)).any():
            found = test.errors(hidden, optimism)
            yield _score(OWN_GAPS, found, _weights(found, whole.gaps(whole.missing)))

        wanted = max(USUAL_SHARE * affordable, min(USUAL_CELLS / n_sites, 3 * LEAST_STEPS))
        least = int(np.clip(MOST_WORK / 2 / n_sites**2, FEWEST_STEPS, LEAST_STEPS))
        test = whole.in_spells(max(least, int(wanted)), least)
        hidden = usual_gaps(test.missing.shape, dynamics.terms.order if dynamics else 0, rng)
        found = test.errors(hidden, optimism)
        if dynamics is None:
            yield _score("gaps", found[~found.blackout])
        else:
            yield _score("short gaps", found[~found.blackout & (found.length <= SHORT)])
            yield _score("outages", found[~found.blackout & (found.length > SHORT)])
            yield _score("blackouts", found[found.blackout])
            found = test.errors(hidden, optimism, causal=True)
            yield _score("forecasts, one step ahead", found[found.blackout & (found.length == 1)])
    if n_sites >= FEWEST_SITES:
        yield _score("new sites", whole.in_spells(SITE_STEPS, 1).at_new_sites(rng))


@dataclass(frozen=True)
class _Test:
    """A model and some of its training panel, of which the `counted` (T, n) cells are scored."""

    model: Model
    panel: Panel
    counted: np.ndarray
    clock: Clock | None

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.panel.values)

    def gaps(self, missing: np.ndarray, causal: bool = False) -> Gaps:
        if self.clock is None:  # every gap is as long as any other
            return Gaps.of(missing, np.arange(len(missing)), reach=0)
        return Gaps.of(missing, self.clock.ticks(self.panel.times), causal)

    def on_one_tile(self) -> Self:
        """Of a large network, with its surroundings; and only sites that have readings."""
        sites = np.flatnonzero(~self.missing.all(0))
        test = self.part(sites=sites)
        points = self.model.processes[0].space.sites.points.cpu()[sites]
        members, own = (each.numpy() for each in Neighbourhoods(points).pieces(most=1)[0])
        test = test.part(sites=members)
        return replace(test, counted=test.counted & own)

    def in_order(self) -> Self:
        if self.clock is None:
            return self.part(steps=np.flatnonzero(~self.missing.all(1)))
        return self.part(steps=self.clock.ticks(self.panel.times).argsort())

    def in_spells(self, n_steps: int, shortest: int) -> Self:
        """About so many steps, in spells that are not too short."""
        every = self.panel.n_steps
        count = int(np.clip(n_steps // max(shortest, 1), 1, SPELLS if shortest > 1 else n_steps))
        if n_steps > 0.7 * every and shortest != 1:  # the breaks would be filled in, at no saving
            return self
        middles = (np.arange(count) + 0.5) * every / count
        steps = (middles[:, None] + np.arange(n_steps // count) - n_steps // count // 2).astype(int)
        return self.part(steps=np.unique(steps.clip(0, every - 1)))

    def errors(self, hidden: np.ndarray, optimism: float, causal: bool = False) -> pd.DataFrame:
        """One row for each hidden cell that counts, with the error of the model and each rival."""
        panel, wanted = blanked(self.panel, hidden), hidden & self.counted & ~self.missing
        missing = np.isnan(panel.values)
        gaps = self.gaps(missing, causal)[wanted[missing]]
        found = pd.DataFrame({"blackout": gaps.blackout, "length": gaps.length})
        if missing.all() or not wanted.any():
            return found[:0]
        prediction = self.model.condition(panel, causal, screen=False).at()
        quantity, truth = self.model.quantity, self.panel.values[wanted]
        circle = quantity.circle if isinstance(quantity, Direction) else None
        less = np.subtract if circle is None else circle.difference
        # A blackout has no use for what was learned of single sites, which is what flatters a fit.
        stretch = np.where(gaps.blackout, 1.0, optimism**0.5)
        found["error"] = stretch * less(prediction.mean[wanted], truth)
        found["held"] = _holds(prediction, wanted, truth, stretch, circle)
        rivals = simple_estimates(panel, wanted, self.clock, causal, circle)
        return found.assign(**{name: less(each, truth) for name, each in rivals.items()})

    def at_new_sites(self, rng: np.random.Generator) -> pd.DataFrame:
        """With all that was learned at some sites forgotten, and each step alone."""
        model, candidates = self.model, rng.permutation(np.flatnonzero(self.counted.any(0)))
        count = max(1, round(SITE_SHARE * len(candidates)))
        known, found = model.network.locate(self.panel, model.device).ids, []
        # The kernels have seen these sites, which flatters them as in Akaike's prediction error.
        space = model.processes[0].space
        assert isinstance(space, FieldModel)
        optimism = 1 + 2 * space.scaling.kernel_parameters / len(space.sites)
        # A small network is quick to predict, and one or two of its sites would say little.
        folds = np.split(candidates, range(count, len(candidates), count))
        is_survey = self.panel.n_steps < sizes.STEPS_TO_TUNE
        for fold in folds[: 1 + (SURVEY_SITES if is_survey else FOLD_SITES) // count]:
            forgetful = [each.without(known[fold.tolist()]) for each in model.processes]
            hidden = np.zeros_like(self.counted)
            hidden[:, fold] = True
            test = _Test(replace(model, processes=tuple(forgetful)), self.panel, hidden, None)
            found.append(test.errors(hidden, optimism))
        return pd.concat(found) if found else pd.DataFrame()

    def part(self, steps: np.ndarray | None = None, sites: np.ndarray | None = None) -> Self:
        rows, columns = (slice(None) if each is None else each for each in (steps, sites))
        panel = self.panel.select(rows, columns)
        return replace(self, panel=panel, counted=self.counted[rows][:, columns])


def _holds(
    prediction: Prediction,
    wanted: np.ndarray,
    truth: np.ndarray,
    stretch: np.ndarray,
    circle: Circle | None,
) -> np.ndarray:
    """Whether the 95% interval holds each reading, were its error so many times as large."""
    lower, upper = (bound[wanted] for bound in prediction.interval(0.95))
    middle = prediction.median[wanted]
    if circle is not None:
        return stretch * abs(circle.difference(truth, middle)) <= abs(
            circle.difference(upper, middle)
        )
    moved = (middle + stretch * (truth - middle)).clip(truth.min(), truth.max())
    return (lower <= moved) & (moved <= upper)


def _weights(found: pd.DataFrame, real: Gaps) -> np.ndarray | None:
    """Hidden gaps run into real ones and grow, so each length counts as it does among those."""
    if found.empty:
        return None

    def strata(blackout: np.ndarray, length: np.ndarray) -> np.ndarray:
        return 20 * blackout + np.log2(length).clip(max=12).astype(int)

    hidden = strata(found.blackout.to_numpy(), found.length.to_numpy())
    kinds, own, counts = np.unique(hidden, return_inverse=True, return_counts=True)
    wanted, shares = np.unique(strata(real.blackout, real.length), return_counts=True)
    nearest = np.abs(wanted[:, None] - kinds).argmin(1)
    return (np.bincount(nearest, shares, len(kinds)) / counts)[own]


def _score(hidden: str, found: pd.DataFrame, weights: np.ndarray | None = None) -> Score | None:
    if len(found) < FEWEST_CELLS:
        return None
    errors = found.drop(columns=["blackout", "length", "held"]).dropna(axis=1)
    rmse = pd.Series(np.average(errors**2, 0, weights) ** 0.5, errors.columns)
    own, coverage = float(rmse.pop("error")), float(np.average(found.held, weights=weights))
    return Score(hidden, len(found), own, coverage, str(rmse.idxmin()), float(rmse.min()))
