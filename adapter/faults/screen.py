"""Finding the readings that their neighbours in space and time contradict.

Each reading is regressed on the nearest sites of its step: the spatial regression test of Hubbard
et al. (2005), J. Atmos. Oceanic Technol. 22. What that leaves is regressed once on the step before
and once on the step after. A spike fails all three tests in one direction, while a real episode
has a start and an end, and so agrees with at least one side. What fails is then judged by its
shape, in `episodes`.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from spadapt.data.calendar import adjacent_steps, as_numbers
from spadapt.data.neighbours import cells_at, mean_of_present, nearest_others
from spadapt.data.panel import Panel
from spadapt.faults.buddies import (
    BUDDIES,
    CHUNK,
    Buddies,
    Comparison,
    best_baseline_weight,
    filled_offsets,
    median_of_present,
    site_offsets,
)
from spadapt.faults.episodes import switched
from spadapt.faults.regression import LEAST_STEPS, SiteRegression
from spadapt.faults.rules import Rules

CELLS, STEPS = 80_000, 800  # of training are plenty for a few coefficients a site
MOST_CELLS = 300_000  # beyond this the sites share one regression, to bound time and memory
SPELL = 6  # steps are sampled in spells, so that most have their adjacent steps in the sample
LEAST_CELLS = 50  # with fewer, what is ordinary is not known
IMPOSSIBLE = 10.0  # times the range of the middle 90%: a code such as 9999, sent by several sites


class Places(NamedTuple):
    """A panel's sites: unit-free points, and their numbers in training or -1.

    A part of a panel brings the `neighbours` that its sites have in the whole.
    """

    points: np.ndarray
    ids: np.ndarray
    neighbours: np.ndarray | None = None


@dataclass(frozen=True)
class Screen:
    """What is ordinary on a network, for one Gaussian component of its readings.

    Attributes:
        baseline_weight: An anomaly is the value less this much of the baseline, less an offset.
        level: The offset of a site about which nothing is known.
        offsets: Of each training site; NaN if it had too few readings.
        offset_spread: How far a site's offset ordinarily is from those of its neighbours.
        neighbours: (N, BUDDIES) of each training site.
        dispersion: The usual disagreement among a cell's buddies.
        impossible: An excess that no weather gives: a code, unless it is a release or a flood.
        interval: The usual time between steps; None if each step stands alone.
        in_time: The regressions on the step before and on the step after, if there are times.
    """

    baseline_weight: float
    level: float
    offsets: np.ndarray
    offset_spread: float
    neighbours: np.ndarray
    dispersion: float
    impossible: float
    interval: float | None
    in_space: SiteRegression
    in_time: tuple[SiteRegression, ...]
    rules: Rules = field(default_factory=Rules)

    @classmethod
    def fit(cls, panel: Panel, points: np.ndarray, interval: float | None) -> Self | None:
        """None if the panel has too few readings, or they never differ from their neighbours."""
        rng, present = np.random.default_rng(0), ~np.isnan(panel.values)
        sites, reporting = np.arange(panel.n_sites), np.flatnonzero(present.any(0))
        neighbours = nearest_others(points, sites, reporting, BUDDIES).astype(np.int32)
        steps = _shuffled_spells(np.flatnonzero(present.any(1)), rng)[:STEPS]
        weight = best_baseline_weight(panel, steps, rng.permutation(reporting)[:1000], neighbours)
        residuals = panel.values - weight * panel.baseline
        level = float(np.nanmedian(residuals[steps]))
        offsets = site_offsets(residuals[steps], level)
        anomalies = residuals - filled_offsets(offsets, neighbours, level)
        rules = Rules.for_network(len(reporting), interval is not None)
        buddies = Buddies(anomalies, neighbours, np.inf, rules)
        low, high = np.nanquantile(panel.values[steps], [0.05, 0.95])

        by_site = min(len(steps), MOST_CELLS // panel.n_sites) >= LEAST_STEPS
        if by_site:
            steps = steps[: max(LEAST_STEPS, CELLS // panel.n_sites)]
        else:
            sites = rng.permutation(reporting)[: CELLS // len(steps)]
        rows, columns = (
            cells.ravel()[:: 1 + cells.size // CHUNK] for cells in np.meshgrid(steps, sites)
        )
        rough = np.abs(buddies.excess(rows, columns))
        rough = rough[rough > 1e-12 * np.nanmax(np.abs(residuals[steps]))]
        if len(rough) < LEAST_CELLS:
            return None
        dispersion = float(np.median(rough))
        sizes = dispersion, IMPOSSIBLE * max(float(high - low), IMPOSSIBLE * dispersion)
        sides = adjacent_steps(panel.times, panel.n_steps, interval)
        fits = _regressions(replace(buddies, floor=dispersion), sites, steps, sides, by_site)
        local = np.abs(offsets - mean_of_present(np.append(offsets, np.nan)[neighbours]))
        spread = 0.0 if np.isnan(local).all() else float(np.nanquantile(local, 0.9))
        if not by_site and not fits[1]:  # a survey has no past to bear a reading out
            rules = replace(rules, nearest=BUDDIES)
        return cls(weight, level, offsets, spread, neighbours, *sizes, interval, *fits, rules)

    def neighbours_in(self, places: Places) -> np.ndarray:
        """A known site keeps its neighbours of training; a new one takes the panel's nearest."""
        if places.neighbours is not None:
            return places.neighbours
        ids, columns = places.ids, np.arange(len(places.ids))
        column_of = np.full(len(self.offsets) + 1, -1)
        column_of[ids[ids >= 0]] = columns[ids >= 0]
        neighbours = column_of[self.neighbours[ids]]
        if (ids < 0).any():
            neighbours[ids < 0] = nearest_others(
                places.points, columns[ids < 0], columns, neighbours.shape[1]
            )
        return neighbours

    def buddies(self, panel: Panel, places: Places) -> Buddies:
        neighbours = self.neighbours_in(places)
        anomalies = panel.values - self.baseline_weight * panel.baseline
        anomalies -= filled_offsets(self._offsets_of(places.ids), neighbours, self.level)
        return Buddies(anomalies, neighbours, self.dispersion, self.rules)

    def spikes(self, panel: Panel, buddies: Buddies, ids: np.ndarray, causal: bool) -> np.ndarray:
        """(T, n) which readings are contradicted; if `causal`, by no later step."""
        before, after = adjacent_steps(panel.times, panel.n_steps, self.interval)
        sides = before, np.full_like(after, -1) if causal else after
        rows, columns = buddies.outlying(self.rules.outlying * self.in_space.scale(ids))
        (contradicted, codes), errors = np.zeros((2, len(rows)), bool), np.zeros(len(rows))
        for start in range(0, len(rows), CHUNK):
            part = slice(start, start + CHUNK)
            cells = rows[part], columns[part]
            now = buddies.compare(*cells)
            contradicted[part], errors[part] = self._contradicted(now, buddies, ids, sides, *cells)
            far = start + np.flatnonzero(np.abs(now.excess) > self.impossible)
            extreme = panel.values, buddies, sides, rows[far], columns[far]
            codes[far], shared = self._extremes(now.excess[far - start], *extreme)
            contradicted[far] &= ~shared
        found = np.zeros(panel.values.shape, bool)
        found[rows, columns] = contradicted
        if self.rules.abrupt and self.interval is not None and as_numbers(panel.times) is not None:
            series = np.ix_(in_order(panel), np.flatnonzero(found.any(0)))
            table = np.zeros(found.shape, np.float32)
            table[rows, columns] = errors
            plausible = self.rules.plausible * self.impossible
            found[series] &= switched(
                panel.values[series], table[series], plausible, self.rules, causal
            )
        elif not self.rules.has_majority:
            found[:] = False
        found[rows, columns] |= codes
        return found

    def notable(self, ids: np.ndarray) -> np.ndarray:
        """A change around these sites that a working sensor could not miss."""
        # A site that was stuck in training has a large scale for that very reason.
        scale = np.minimum(self.in_space.scale(ids), self.in_space.scales[-1])
        return self.rules.moved * self.in_space.threshold * scale

    def _extremes(
        self,
        excess: np.ndarray,
        readings: np.ndarray,
        buddies: Buddies,
        sides: tuple[np.ndarray, np.ndarray],
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of readings beyond `impossible`: which are codes, and which a buddy bears out.

        Sensors that send a code send the same number, which a real release never gives. Such
        readings are too rare to meet by chance, so any buddy counts, and not only the nearest.
        """
        near, own = buddies.neighbours[columns], buddies.anomalies[rows, columns]
        around = [cells_at(readings, side[rows], columns) for side in sides]
        around += list(cells_at(readings, rows[:, None], near).T)
        repeated = (np.array(around) == readings[rows, columns]).any(0)
        codes = repeated | (np.abs(excess) > self.rules.wild * self.impossible)
        theirs = cells_at(buddies.anomalies, rows[:, None], near) - (own - excess)[:, None]
        shared = (theirs / excess[:, None] > self.rules.borne_out).any(1)
        # Where most buddies send a code, it is the sound reading that stands out.
        return codes & (own / excess > self.rules.borne_out), shared

    def _contradicted(
        self,
        now: Comparison,
        buddies: Buddies,
        all_ids: np.ndarray,
        sides: tuple[np.ndarray, np.ndarray],
        rows: np.ndarray,
        columns: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which cells fail the tests, and their errors in space, or 0 where those are ordinary."""
        ids = all_ids[columns]
        terms, spread_terms = _spatial_terms(now, self.dispersion)
        errors = self.in_space.errors(ids, now.excess, terms)
        scale = self._scale(self.in_space, ids, spread_terms)
        in_space = errors / (scale * self.in_space.threshold)
        departures = np.where(np.abs(in_space) > self.rules.in_space, errors, 0.0)
        found, in_space = np.zeros(len(rows), bool), now.alone * in_space
        suspect = np.flatnonzero(in_space > self.rules.in_space)
        now = Comparison(*(part[suspect] for part in now))
        rows, columns, ids, errors, scale, in_space = (
            each[suspect] for each in (rows, columns, ids, errors, scale, in_space)
        )
        in_time = [in_space] * 2  # a side with no reading leaves it to the test in space
        for side, regression in enumerate(self.in_time):
            then = buddies.compare(sides[side][rows], columns)
            terms, spread_terms = _temporal_terms(self.in_space, ids, now, then, self.dispersion)
            limit = self._scale(regression, ids, spread_terms) * regression.threshold
            score = now.alone * regression.errors(ids, errors, terms) / limit
            in_time[side] = np.where(np.isnan(score), in_time[side], score)
        score = np.maximum(in_space / self.rules.gross, np.minimum(*in_time))
        # The buddies' own errors are costly to measure, and can only raise the threshold.
        high = score > 1
        theirs = self._buddy_error(buddies, all_ids, rows[high], columns[high])
        theirs *= self.rules.has_majority  # with fewer, a fault is in all of their errors
        allowance = theirs / self.rules.calm * self.in_space.scale(ids[high]) / scale[high]
        found[suspect[high]] = score[high] > np.fmax(allowance, 1)
        return found, departures

    def _buddy_error(
        self, buddies: Buddies, ids: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """The median error of the cells' buddies, each in its own usual scale."""
        near = buddies.neighbours[columns]
        theirs = buddies.compare(np.broadcast_to(rows[:, None], near.shape), near)
        terms, _ = _spatial_terms(theirs, self.dispersion)
        errors = self.in_space.errors(ids[near], theirs.excess, terms)
        return median_of_present(np.abs(errors) / self.in_space.scale(ids[near]))

    def _scale(
        self, regression: SiteRegression, ids: np.ndarray, spread_terms: np.ndarray
    ) -> np.ndarray:
        unknown = np.isnan(self._offsets_of(ids))
        return np.hypot(regression.scale(ids, spread_terms), unknown * self.offset_spread)

    def _offsets_of(self, ids: np.ndarray) -> np.ndarray:
        return np.where(ids < 0, np.nan, self.offsets[ids])


def _regressions(
    buddies: Buddies,
    sites: np.ndarray,
    steps: np.ndarray,
    sides: tuple[np.ndarray, np.ndarray],
    by_site: bool,
) -> tuple[SiteRegression, tuple[SiteRegression, ...]]:
    """The regression in space, and both in time if enough readings have adjacent ones."""
    wanted = [steps, *(adjacent[steps] for adjacent in sides)]
    rows, usual = np.unique(wanted), buddies.floor
    compared = buddies.compare(*np.meshgrid(rows, sites))
    now, *others = (Comparison(*(p[:, np.searchsorted(rows, w)] for p in compared)) for w in wanted)
    in_space, errors = SiteRegression.fit(now.excess, *_spatial_terms(now, usual), by_site)
    designs = [_temporal_terms(in_space, sites[:, None], now, then, usual) for then in others]
    if any((~np.isnan(errors + terms.sum(-1))).sum() < LEAST_CELLS for terms, _ in designs):
        return in_space, ()
    return in_space, tuple(SiteRegression.fit(errors, *design, by_site)[0] for design in designs)


def _spatial_terms(now: Comparison, usual: float) -> tuple[np.ndarray, np.ndarray]:
    """The regressors, and those of the spread: disagreement and absent buddies."""
    own = np.stack([np.ones_like(now.level), now.level], axis=-1)
    spread_terms = np.stack([np.log((1 + now.dispersion / usual) / 2), now.absent], axis=-1)
    return np.concatenate([own, now.contrasts], axis=-1), spread_terms


def _temporal_terms(
    in_space: SiteRegression, ids: np.ndarray, now: Comparison, then: Comparison, usual: float
) -> tuple[np.ndarray, np.ndarray]:
    """The site's error at the adjacent step, and the change around it, which it may lag or lead."""
    error = in_space.errors(ids, then.excess, _spatial_terms(then, usual)[0])
    change = then.level - now.level
    pace = np.log((1 + np.abs(change) / usual) / 2)[..., None]
    spread_terms = np.concatenate([_spatial_terms(now, usual)[1], pace], axis=-1)
    return np.stack([error, change], axis=-1), spread_terms


def _shuffled_spells(steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    spell = np.arange(len(steps)) // SPELL
    return steps[rng.permutation(spell[-1] + 1)[spell].argsort(kind="stable")]


def in_order(panel: Panel) -> np.ndarray:
    """The rows in order of time, or as they are if there are no times."""
    ticks = as_numbers(panel.times)
    return np.arange(panel.n_steps) if ticks is None else ticks.argsort(kind="stable")
