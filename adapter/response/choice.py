"""Choosing the Box–Cox power, by how well a small regression on neighbours predicts readings.

A fit of the Gaussian model for each power would take too long. That model is linear in the
neighbours too, so the scale that suits the regression suits it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spadapt.data.calendar import adjacent_steps
from spadapt.data.geometry import Geometry
from spadapt.data.neighbours import cells_at, mean_of_present, nearest_others
from spadapt.data.panel import Panel
from spadapt.response.detection_limits import Marginal, censored_cells
from spadapt.response.limits import Limits, is_skewed
from spadapt.response.point_mass import LEAST_SHARE, Indicator, PointMass, has_point_mass
from spadapt.response.scale import Scale

POWERS = (0.75, 0.5, 0.4, 0.3, 0.15, 0.0)
NAMED_POWERS = {"none": 1.0, "sqrt": 0.5, "log": 0.0}
NEIGHBOURS = 8
CELLS, SITES, STEPS = 12_000, 300, 2000  # enough to tell the powers apart, in well under a second
LEAST_CELLS = 100
LEAST_GAIN = 0.02  # nats a reading; less would not show in any score
FAR_OUT = 3.0  # times the range of the middle 90%, above it: eleven standard deviations of a normal


def choose_scale(panel: Panel, limits: Limits, transform: str, interval: float | None) -> Scale:
    """The likeliest scale whose mean predicts no worse than that of the readings as they are."""
    readings = panel.values[~np.isnan(panel.values)].clip(*limits)
    undetected = panel.below[censored_cells(panel)] if panel.below is not None else readings[:0]
    share = len(undetected) / (len(readings) + len(undetected))
    if math.isfinite(limits[0]):  # spread evenly, so that the curve reaches below those limits
        spread = np.random.default_rng(0).random(len(undetected))
        readings = np.append(readings, limits[0] + spread * (undetected - limits[0]))
    readings = readings[:: max(1, len(readings) // 200_000) | 1]
    if transform != "auto":
        return _named(readings, limits, transform)
    plain = Scale(*limits)
    origins = origins_of(readings, limits) or [None] * _has_shared_extremes(panel, readings)
    if origins and share >= LEAST_SHARE:
        return _by_marginal(panel, readings, limits, origins[0])
    censored = has_point_mass(readings, limits)
    n_cells = CELLS // 2 if censored else CELLS  # a censored fit costs more for each
    sample = _Sample.of(panel, interval, n_cells) if origins else None
    if sample is None:
        return plain
    scales = [Scale.of(readings, limits, power, origin) for origin in origins for power in POWERS]
    reference = sample.validate(plain, censored)
    trials = [(sample.validate(scale, censored), scale) for scale in scales]
    least_gain = max(LEAST_GAIN, 5 / len(reference.squared_errors))  # a likelihood-ratio test
    for trial, scale in sorted(trials, key=lambda pair: -pair[0].likelihood):
        loss = trial.squared_errors - reference.squared_errors
        # Apart, since the errors without adjacent steps can be a hundred times the others.
        harmless = all(map(_is_within_error, (loss[trial.timed], loss[~trial.timed])))
        if harmless and trial.likelihood > reference.likelihood + least_gain:
            return scale
    return plain


def _is_within_error(loss: np.ndarray) -> bool:
    return not loss.size or bool(loss.mean() <= loss.std() / math.sqrt(len(loss)))


def _by_marginal(panel: Panel, readings: np.ndarray, limits: Limits, origin: float | None) -> Scale:
    """What lies below a detection limit is told by the shape of the distribution above it."""
    scales = [Scale.of(readings, limits, power, origin) for power in (1.0, *POWERS)]
    # Concentrations are mostly lognormal, and the readings say little about the power.
    return max(scales, key=lambda s: Marginal.fit(panel, s)[1] + LEAST_GAIN * (s.power == 0))


def _has_shared_extremes(panel: Panel, readings: np.ndarray) -> bool:
    """Whether there is a long upper tail too thin for `is_skewed`, and too local for faults.

    Most of its readings then have a neighbour in it, with a value of its own, as in a release.
    """
    low, high = np.quantile(readings, [0.05, 0.95])
    extreme = panel.values > high + FAR_OUT * (high - low)
    rows, columns = (cells[:CELLS] for cells in np.nonzero(extreme))
    if high == low or len(rows) < 2:
        return False
    points = Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
    near = nearest_others(
        points, columns, np.flatnonzero(~np.isnan(panel.values).all(0)), NEIGHBOURS
    )
    own, theirs = panel.values[rows, columns, None], cells_at(panel.values, rows[:, None], near)
    return bool(((theirs > high + FAR_OUT * (high - low)) & (theirs != own)).any(1).mean() > 0.5)


def _named(readings: np.ndarray, limits: Limits, transform: str) -> Scale:
    origin = next((limit for limit in limits if math.isfinite(limit)), None)
    if origin is None and transform != "none" and readings.min() < 0:
        raise ValueError(
            f"transform={transform!r} needs readings from 0, but the lowest is "
            f"{readings.min():g}; give the quantity's `limits`, or use transform='auto'"
        )
    return Scale.of(readings, limits, NAMED_POWERS[transform], origin or 0.0)


def origins_of(readings: np.ndarray, limits: Limits) -> list[float | None]:
    """Where a curve may start: at the limit that the readings lean on, or below skewed ones."""
    median = np.median(readings)
    if readings.min() == readings.max():
        return []
    if math.isfinite(limits[1]) and limits[1] - median < median - limits[0]:
        return [limits[1]]
    if math.isfinite(limits[0]):
        return [limits[0]]
    return [None] if is_skewed(readings) else []


class _Trial(NamedTuple):
    likelihood: float
    squared_errors: np.ndarray
    timed: np.ndarray


@dataclass(frozen=True)
class _Sample:
    """Some cells with their surroundings.

    Attributes:
        values, baseline: (steps, sites) part of the panel; the baseline is None if there is none.
        rows: (3, cells) the step of each cell, the one before and the one after.
        columns: (cells, 1 + NEIGHBOURS) its site, then the nearest others.
    """

    values: np.ndarray
    baseline: np.ndarray | None
    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, panel: Panel, interval: float | None, n_cells: int) -> Self | None:
        rng, present = np.random.default_rng(0), ~np.isnan(panel.values)
        reporting = np.flatnonzero(present.any(0))
        sites = rng.permutation(reporting)[: max(SITES, n_cells // panel.n_steps)]
        steps = np.sort(rng.permutation(np.flatnonzero(present.any(1)))[:STEPS])
        points = Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
        near = np.column_stack([sites, nearest_others(points, sites, reporting, NEIGHBOURS)])
        before, after = adjacent_steps(panel.times, panel.n_steps, interval)
        cells = np.argwhere(present[np.ix_(steps, sites)])
        step, site = cells[np.sort(rng.permutation(len(cells))[:n_cells])].T
        rows, columns = np.stack([steps, before[steps], after[steps]])[:, step], near[site]
        accompanied = ~np.isnan(cells_at(panel.values, rows[0, :, None], columns[:, 1:])).all(1)
        accompanied |= len(reporting) == 1
        if accompanied.sum() < LEAST_CELLS:
            return None
        (kept_rows, rows), (kept_columns, columns) = map(
            _renumbered, (rows[:, accompanied], columns[accompanied])
        )
        part = np.ix_(kept_rows, kept_columns)
        baseline = panel.baseline[part] if np.nan_to_num(panel.baseline[part]).any() else None
        return cls(panel.values[part], baseline, rows, columns)

    def validate(self, scale: Scale, censored: bool) -> _Trial:
        """Scores in the readings' units; half the cells have their adjacent steps, half do not."""
        readings = self.values[self.rows[0], self.columns[:, 0]].clip(scale.lower, scale.upper)
        latent = scale.forward(readings)
        site_mean, in_space, in_time = self._terms(scale)
        is_lone = (self.columns[:, 1] < 0).all()  # then the adjacent steps are all that there is
        timed = ((np.arange(len(latent)) % 2 == 0) | is_lone) & ~np.isnan(in_time).any(1)
        timed &= is_lone or 2 * timed.sum() >= LEAST_CELLS  # or a handful could veto every scale
        centre, spread, typical = np.empty((3, len(latent)))
        for cells, terms in ((timed, np.hstack([in_space, in_time])), (~timed, in_space)):
            if cells.any():
                anomaly = (latent - site_mean)[cells]
                centre[cells] = site_mean[cells] + _cross_fitted(terms[cells], anomaly)
                errors = np.abs(latent - centre)[cells] + 1e-12 * np.abs(latent).max()
                spread[cells], typical[cells] = np.sqrt(np.mean(errors**2)), errors.mean()
        if censored:
            # The amounts stand in for the indicator, which is the same on every scale.
            indicator = Indicator.of(latent, scale.latent_limits)
            mass, likelihood = PointMass.fit(indicator, latent, centre, spread, centre)
            centre, spread = mass(centre, spread, centre)
            inside = (scale.lower < readings) & (readings < scale.upper)
        else:
            # Laplace errors, so that a few wild readings do not choose the scale.
            likelihood, inside = -float(np.log(typical).mean()), np.full(len(latent), True)
        likelihood += float(np.mean(scale.log_slope(readings) * inside))
        return _Trial(likelihood, (scale.moments(centre, spread)[0] - readings) ** 2, timed)

    def _terms(self, scale: Scale) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cell's site mean, and its regressors from its own step and from adjacent ones."""
        anomalies, site_means = _centred(scale.forward(self.values))
        around = cells_at(anomalies, self.rows[..., None], self.columns)
        in_space, in_time = _regressors(around)
        in_space.append(np.ones(len(self.columns)))
        if self.baseline is not None:
            first, _ = _centred(scale.forward(self.baseline))
            # With the readings' gaps, so that the regression can take the baseline off exactly.
            first = cells_at(first, self.rows[..., None], self.columns) + 0 * around
            same_step, adjacent = _regressors(first)
            in_space, in_time = [*in_space, *same_step, first[0, :, 0]], in_time + adjacent
        return site_means[self.columns[:, 0]], np.column_stack(in_space), np.column_stack(in_time)


def _regressors(around: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The neighbours' level and the nearest two; the site and that level at the adjacent steps."""
    level = mean_of_present(around[..., 1:], 1 / np.arange(1, NEIGHBOURS + 1))
    if np.isnan(level).all():  # a lone site
        level = np.zeros_like(level)
    nearest = np.nan_to_num(around[0, :, 1:3] - level[0, :, None])
    return [level[0], *nearest.T], [*around[1:, :, 0], *level[1:]]


def _renumbered(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions, and each one's place among them; -1 stays."""
    kept = np.unique(positions[positions >= 0])
    return kept, np.where(positions < 0, -1, np.searchsorted(kept, positions))


def _centred(latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Anomalies and site means. With few readings a site's mean would give each of them away."""
    counts, overall = (~np.isnan(latent)).sum(0), np.nanmean(latent)
    means = np.where(counts >= 10, mean_of_present(latent.T), overall)
    return latent - means, means


def _cross_fitted(terms: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Each half of the period, by least squares on the other half."""
    later = np.arange(len(response)) >= len(response) // 2
    size = np.abs(terms).max(0)
    terms, fitted = terms / np.where(size > 0, size, 1.0), np.empty_like(response)
    for held in (later, ~later):
        fitted[held] = terms[held] @ np.linalg.lstsq(terms[~held], response[~held], rcond=1e-8)[0]
    return fitted
