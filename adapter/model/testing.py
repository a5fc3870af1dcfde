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
from spadapt.model.process import Process
from spadapt.response.directions import Circle
from spadapt.response.quantities import Direction
from spadapt.rivals.gaps import Gaps
from spadapt.rivals.panels import simple_estimates
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Neighbourhoods, Tiling, evenly
from spadapt.validation.hiding import hidden_cells, own_gaps, reserved
from spadapt.validation.in_time import most_sites_tried_whole
from spadapt.validation.ranges import Ranges
from spadapt.validation.summary import OWN_GAPS, Score
from spadapt.warning import SpadaptWarning

# The steps that are tried, in spells from all through the record, so that every season counts.
MOST_STEPS, MOST_CELLS, SPELLS, SHORTEST_SPELL = 2000, 80_000, 20, 24
MOST_WORK = 1.4e7  # steps × sites², which is what a large network costs
MOST_TILES = 4
KIND_SHARE = 0.05  # of the cells for each kind of gap; with more, they would lack their neighbours
FORECAST_SHARE, FORECAST_EVERY = 0.2, 5  # of the steps that are tried
SITE_STEPS, SITE_SHARE, FEWEST_SITES = 60, 0.1, 5
FOLD_SITES, SURVEY_SITES = 3, 150  # are hidden in turn; in a survey each gives only one error
MOST_GROWTH = 1.3  # of a hidden gap, by running into others
BRIDGE = 3  # absent steps that are still filled in
FEWEST_CELLS = 10


def tested(model: Model, train: Panel, optimism: tuple[float, ...]) -> Model:
    """With its `scores` and `ranges`. `train` has its baseline, and no suspect reading.

    `optimism` is that of each process, on as many sites as are tried at once.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpadaptWarning)  # the fit has said all that
        found = _scores(_for_parts(model, optimism), train, float(np.mean(optimism)))
        scores = [score for score in found if score is not None]
    ranges = None if isinstance(model.quantity, Direction) else Ranges.of(train)
    return replace(model, scores=tuple(scores), ranges=ranges)


def _scores(model: Model, train: Panel, optimism: float) -> Iterator[Score | None]:
    dynamics, rng = model.processes[0].dynamics, np.random.default_rng(1)
    clock = dynamics.clock if dynamics else None
    whole = _Test(model, train, reserved(*train.values.shape), clock).in_order()
    if whole.panel.n_steps >= sizes.STEPS_TO_TUNE:
        tiles = whole.tiles(most_sites_tried_whole(dynamics), sizes.VALIDATION_TILE, MOST_TILES)
        found = pd.concat(
            tile.in_gaps(optimism, (number + 0.5) / len(tiles), len(tiles), rng)
            for number, tile in enumerate(tiles)
        )
        for hidden, cells in found.groupby("hidden", sort=False) if len(found) else ():
            weights = None
            if hidden == OWN_GAPS:  # a site that never reports has no gaps like those
                weights = _weights(cells, whole.gaps(whole.missing[:, ~whole.missing.all(0)]))
            yield _score(str(hidden), cells, weights)
    if np.count_nonzero(~whole.missing.all(0)) >= FEWEST_SITES:
        (tile,) = whole.tiles(sizes.EXACT_CONDITIONING, sizes.TILE, 1)
        yield _score("new sites", tile.in_spells(SITE_STEPS, 1).at_new_sites(rng))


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

    def tiles(self, whole_up_to: int, size: int, most: int) -> list[Self]:
        """All the sites that have readings, or some tiles of them with their surroundings."""
        points, reports = self.model.processes[0].space.sites.points.cpu(), ~np.all(self.missing, 0)
        pieces, found = Neighbourhoods(points, Tiling(tile_size=size)).pieces(whole_up_to), []
        pieces = [piece for piece in pieces if reports[piece.members[piece.own].numpy()].any()]
        for members, own in ((each.numpy() for each in piece) for piece in evenly(pieces, most)):
            test = self.part(sites=members[reports[members]])
            found.append(replace(test, counted=test.counted & own[reports[members]]))
        return found

    def in_order(self) -> Self:
        if self.clock is None:
            return self.part(steps=np.flatnonzero(~self.missing.all(1)))
        return self.part(steps=self.clock.ticks(self.panel.times).argsort())

    def in_spells(self, n_steps: int, shortest: int, phase: float = 0.5) -> Self:
        """About so many steps, in spells that are not too short; `phase` moves them in time."""
        every = self.panel.n_steps
        if n_steps >= every:
            return self
        count = int(np.clip(n_steps // shortest, 1, SPELLS if shortest > 1 else n_steps))
        starts = (np.arange(count) * every + phase * (every - n_steps)) / count
        steps = np.unique(starts.astype(int)[:, None] + np.arange(n_steps // count))
        return self.part(steps=steps)

    def in_gaps(
        self, optimism: float, phase: float, n_tiles: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The `errors` in every kind of gap, which is named in the column `hidden`."""
        n_sites = self.panel.n_sites
        affordable = min(MOST_STEPS, MOST_CELLS // n_sites, int(MOST_WORK / n_sites**2)) // n_tiles
        affordable = max(affordable, 2 * SHORTEST_SPELL)
        test = self.in_spells(affordable, SHORTEST_SPELL if self.clock else 2, phase)
        own = {OWN_GAPS: own_gaps(test.missing, rng)}
        if self.clock is None:
            lone = {"gaps": rng.random(test.missing.shape) < 2 * KIND_SHARE}
            return pd.concat(test.by_kind(masks, optimism) for masks in (own, lone))
        # One run of the filter serves all the kinds.
        kinds = hidden_cells(test.panel.n_steps, n_sites, int(rng.integers(2**31)), KIND_SHARE)
        found = test.by_kind(own | kinds, optimism)
        test = self.in_spells(max(int(FORECAST_SHARE * affordable), 12), SHORTEST_SPELL, phase)
        dark = np.arange(1, test.panel.n_steps + 1) % FORECAST_EVERY == 0
        ahead = test.errors(dark[:, None] & ~test.missing, optimism, causal=True)
        ahead = ahead[ahead.length == 1].assign(hidden="forecasts, one step ahead")
        return pd.concat([found, ahead])

    def by_kind(self, masks: dict[str, np.ndarray], optimism: float) -> pd.DataFrame:
        """The `errors` with all the masks hidden at once, each under the name of its own."""
        hidden = np.any(list(masks.values()), axis=0)
        found, parts = self.errors(hidden, optimism), []
        cells = np.nonzero(hidden & self.counted & ~self.missing)  # in the order of the rows
        for kind, mask in masks.items() if len(found) else ():
            # A gap that has run into one of another kind is no longer of its own.
            alone = found.length <= MOST_GROWTH * self.lengths(mask)[cells]
            alone &= found.blackout == np.all(mask | self.missing, axis=1)[cells[0]]
            is_pure = alone | (kind == OWN_GAPS)
            parts.append(found[mask[cells] & is_pure].assign(hidden=kind))
        return pd.concat(parts) if parts else found

    def lengths(self, hidden: np.ndarray) -> np.ndarray:
        """(T, n) of the gaps, were those cells missing too."""
        gaps, lengths = self.gaps(hidden | self.missing), np.zeros(hidden.shape)
        lengths[gaps.cells] = gaps.length
        return lengths

    def errors(self, hidden: np.ndarray, optimism: float, causal: bool = False) -> pd.DataFrame:
        """One row for each hidden cell that counts, with the error of the model and each rival."""
        panel, wanted = blanked(self.panel, hidden), hidden & self.counted & ~self.missing
        missing = np.isnan(panel.values)
        gaps = self.gaps(missing, causal)[wanted[missing]]
        found = {"blackout": gaps.blackout, "length": gaps.length}
        if missing.all() or not wanted.any():
            return pd.DataFrame(found)[:0]
        # A tile's surroundings lie in other tiles, each of which would be filtered for them.
        is_tiled = len(self.model.network) > sizes.EXACT_CONDITIONING
        asked = wanted.any(0) | (not is_tiled)
        targets = panel.select(sites=asked).replace(values=None) if is_tiled else None
        prediction = self.model.condition(panel, causal, screen=False).at(targets)
        quantity, truth = self.model.quantity, self.panel.values[wanted]
        circle = quantity.circle if isinstance(quantity, Direction) else None
        less = np.subtract if circle is None else circle.difference
        # A blackout has no use for what was learned of single sites, which is what flatters a fit.
        stretch = np.where(gaps.blackout, 1.0, optimism**0.5)
        found["error"] = stretch * less(prediction.mean[wanted[:, asked]], truth)
        found["held"] = _holds(prediction, wanted[:, asked], truth, stretch, circle)
        rivals = simple_estimates(panel, wanted, self.clock, causal, circle)
        return pd.DataFrame(found | {name: less(each, truth) for name, each in rivals.items()})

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


def _for_parts(model: Model, optimism: tuple[float, ...]) -> Model:
    """To follow the steps between spells, or the sites around a tile, would cost more than they."""

    def changed(process: Process, own: float) -> Process:
        if process.dynamics is None:
            return process
        space = process.space_time.space
        space = replace(space, tiling=replace(space.tiling, silent_cells=0))
        volatility = replace(process.dynamics.volatility, optimism=own)
        dynamics = replace(process.dynamics, bridge=BRIDGE, volatility=volatility)
        return replace(process, space=space, dynamics=dynamics)

    return replace(model, processes=tuple(map(changed, model.processes, optimism)))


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
    errors = found.drop(columns=["blackout", "length", "held", "hidden"], errors="ignore")
    errors = errors.dropna(axis=1)
    rmse = pd.Series(np.average(errors**2, 0, weights) ** 0.5, errors.columns)
    own, coverage = float(rmse.pop("error")), float(np.average(found.held, weights=weights))
    return Score(hidden, len(found), own, coverage, str(rmse.idxmin()), float(rmse.min()))
