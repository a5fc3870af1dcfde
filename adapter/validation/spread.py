"""The spread: scaling a model's variances by its errors at readings that were hidden from it.

In time those are gaps as they really come. In a single image they are cloud-shaped holes.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from spadapt import sizes
from spadapt.data.calendar import Instants, UnusableTimesError, joined
from spadapt.data.distribution import normal_quantile
from spadapt.data.sites import exact_distances
from spadapt.mean.residuals import Residuals
from spadapt.space.conditioning import Conditioner
from spadapt.space.field import FieldModel
from spadapt.space.kriging import Kriging, VarianceScaling
from spadapt.space.model import Tile
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.time.dynamics import Dynamics, interpolation_weights
from spadapt.time.fitting.em import frames_of
from spadapt.time.fitting.m_step import Fits
from spadapt.time.frame import Frame
from spadapt.time.kalman import kalman_filter
from spadapt.time.state import State
from spadapt.time.volatility import PRIOR, Volatility
from spadapt.training import Training, last_fifth
from spadapt.validation.hiding import clouds, gaps_in_time
from spadapt.warning import warn

WEIGHTS = (0.0, 0.1, 0.25, 0.45, 0.65, 0.85, 0.97)
TAPERS = (0.0, 0.03, 0.1, 0.3, 1.0)  # per site spacing
MOST_TILES = 2
MOST_STEPS = 400
MOST_SCORED_STEPS, MOST_SCORED_CELLS, WARM_UP_CELLS = 1500, 100_000, 20_000
PRIOR_CELLS = 30  # the weight of the volatility's prior, in independent cells
LEVEL = 0.95
DRAWS = 160  # so many borders of holes tell a variance to within about an eighth
TARGETS_PER_DRAW = 40
LOCAL_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
RATIOS = tuple(1.1**power for power in range(-14, 15))  # beyond a factor of 4, distrust the holes


def validated(
    fits: Fits, training: Training, frames: list[Frame], trial: FieldModel | None
) -> Dynamics:
    """The final model, with what the errors of the trial model on held steps say."""
    train, final = training.train, fits.final
    assert train.times is not None
    record, is_unseen = train.along(final.timeline(train.times)), False
    held = last_fifth(record)
    if (later := training.validation) is not None and later.times is not None:
        try:
            timeline = final.timeline(joined(train.times, later.times))
        except UnusableTimesError as error:
            message = "so the last training steps validate the model in time"
            warn(f"with the validation panel {error}, {message}")
        else:
            # A site that the validation panel lacks has no inputs there.
            later = later.on(later.sites[torch.from_numpy(~later.gaps.all(0))]).on(train.sites)
            record, held = train.along(timeline, later), np.sort(timeline.rows[len(train) :])
            fits, is_unseen = Fits(final, final), True
    trial_frames = frames_of(trial) if trial and training.validation is None else frames
    record, scored = _scored_part(record, held, len(frames[0]))
    fits = choose_innovations(fits, trial_frames[0], record, scored)
    fits = with_optimism(fits, trial_frames[0], frames[0], record, scored, is_unseen)
    final = scale_variances(fits, trial_frames, record, scored)
    return replace(final, instants=Instants.of(train.times).values)


def choose_innovations(fits: Fits, frame: Frame, record: Residuals, scored: np.ndarray) -> Fits:
    """The weight and taper of the sample covariance that best predict each held innovation."""
    trial, points = fits.trial, frame.sites.points
    if not trial.innovations.weight:
        return fits
    series = trial.series(frame, record.on(frame.sites))
    innovations = kalman_filter(trial.system(frame), series, causal=True).innovation
    innovations[np.isnan(series.values)] = np.nan
    held = innovations[scored & (record.timeline.age > 0)]
    held = torch.from_numpy(held[:: 1 + len(held) // MOST_STEPS])
    at_modes = interpolation_weights(frame, trial.knots)
    smooth = replace(trial.innovations, weight=0.0).covariance(frame, at_modes)
    network = Neighbourhoods(points.cpu())
    distances = exact_distances(points, points).cpu().numpy() / network.spacing()
    pieces = network.pieces(sizes.EXACT_INNOVATIONS, MOST_TILES)

    @cache
    def error(weight: float, taper: float) -> float:
        sample = trial.innovations.sample * np.exp(-taper * distances)
        covariance = torch.from_numpy((1 - weight) * smooth + weight * sample)
        steps = [(Conditioner(covariance[k][:, k], held[:, k]), own) for k, own in pieces]
        errors = [given.leave_one_out()[0][:, own] for given, own in steps]
        return float(f"{torch.cat(errors, dim=1).square().nanmean():.7g}")

    weight, taper = 0.25, 0.0
    for _ in range(2):
        taper = min(TAPERS, key=lambda taper: error(weight, taper))
        weight = min(WEIGHTS, key=lambda weight: error(weight, taper))

    def chosen(dynamics: Dynamics) -> Dynamics:
        sample = dynamics.innovations.sample * np.exp(-taper * distances) if weight else np.eye(0)
        innovations = replace(dynamics.innovations, weight=weight, sample=sample)
        return replace(dynamics, innovations=innovations)

    return Fits(*map(chosen, fits))


def with_optimism(
    fits: Fits,
    trial_frame: Frame,
    frame: Frame,
    record: Residuals,
    scored: np.ndarray,
    is_unseen: bool,
) -> Fits:
    """Compare the trial model's errors on held steps with the final model's on its own."""

    def typical(dynamics: Dynamics, frame: Frame, steps: np.ndarray) -> float:
        series = dynamics.series(frame, record.on(frame.sites))
        found = kalman_filter(dynamics.system(frame), series, causal=True)
        squares = np.minimum(found.error**2 / found.error_variance, 10.0)[steps]
        return float((1 + np.nansum(squares)) / (1 + np.isfinite(squares).sum()))

    trained_on = ~scored if is_unseen else scored
    ratio = typical(fits.trial, trial_frame, scored) / typical(fits.final, frame, trained_on)
    volatility = replace(fits.final.volatility, optimism=float(np.clip(ratio, 1.0, 5.0)))
    return Fits(*(replace(each, volatility=volatility) for each in fits))


def scale_variances(
    fits: Fits, frames: list[Frame], record: Residuals, scored: np.ndarray
) -> Dynamics:
    """The final model, with its volatility fitted to readings hidden from the trial model."""
    trial = fits.trial
    found: dict[bool, list[tuple[np.ndarray, ...]]] = {False: [], True: []}
    for frame in frames:
        whole = record.on(frame.sites)
        for cells, weight in gaps_in_time(scored, len(frame), trial.terms.order):
            both_ways = State(trial, frame, whole.without(cells), causal=False)
            hidden = cells & ~whole.gaps
            for state in (both_ways, both_ways.one_way()):
                variance = state.variances()[hidden]
                squares = (whole.values - state.residuals)[hidden] ** 2 / variance
                weights = np.full(len(squares), weight)
                found[state.causal].append((state.predictors(hidden, variance), squares, weights))
    volatility = fits.final.volatility
    for causal, trials in found.items():
        predictors, squares, weights = (np.concatenate(each) for each in zip(*trials, strict=True))
        volatility = _likeliest(volatility, predictors, squares, weights, causal)
    return replace(fits.final, volatility=volatility)


def _likeliest(
    volatility: Volatility,
    predictors: np.ndarray,
    squares: np.ndarray,
    weights: np.ndarray,
    causal: bool,
) -> Volatility:
    """With the coefficients under which hidden cells' standardised `squares` are likeliest."""
    wildest = volatility.wildest

    def deviance(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        logs, away = predictors @ coefficients, coefficients - PRIOR
        ratio = squares * np.exp(-logs)
        # Past the wildest error the loss grows as a logarithm, so that a fault cannot rule it.
        loss = wildest * np.log1p(ratio / wildest)
        slope = weights * (1 - ratio / (1 + ratio / wildest))
        penalty = PRIOR_CELLS * away
        return weights @ (logs + loss) + penalty @ away, slope @ predictors + 2 * penalty

    best = minimize(deviance, PRIOR, jac=True, method="L-BFGS-B", tol=1e-12).x
    # Errors are never quite normal, so each depth's scale is matched where intervals are read.
    for intercept, shares in enumerate(weights * predictors[:, :2].T):
        if shares.any():
            scaled = squares * np.exp(-predictors @ best)
            found = np.quantile(scaled, LEVEL, weights=shares, method="inverted_cdf")
            trust = shares.sum() / (shares.sum() + PRIOR_CELLS / (1 - LEVEL) / 4)
            best[intercept] += trust * np.log(max(found, 1e-6) / normal_quantile(LEVEL) ** 2)
    return replace(volatility, filtering=best) if causal else replace(volatility, smoothing=best)


def _scored_part(record: Residuals, held: np.ndarray, n_sites: int) -> tuple[Residuals, np.ndarray]:
    """The held steps that can be afforded, after some for the levels to settle, and their mask."""
    first = max(held[0], held[-1] - min(MOST_SCORED_STEPS, MOST_SCORED_CELLS // n_sites))
    start = max(0, first - WARM_UP_CELLS // n_sites)
    steps = np.arange(start, held[-1] + 1)
    part, is_held = record.during(slice(start, held[-1] + 1)), np.isin(steps, held)
    part = replace(part, order=replace(part.timeline, trained=~is_held))
    return part, is_held & (steps >= first)


def scaling_in_holes(model: FieldModel, residuals: Tensor) -> VarianceScaling:
    """The `hole_ratio` and `hole_local_share` for training residuals (T, N)."""
    reporting = ~residuals.isnan().all(0)
    sites, residuals = model.sites[reporting], residuals[:, reporting] - model.offset
    hidden = clouds(sites.points)
    sources, targets = sites[~hidden], sites[hidden]
    shown, truth = residuals[:, ~hidden], residuals[:, hidden]
    forgetful, found = model.without(targets.ids), []
    for tile in _around_sample(list(forgetful.tiles(sources, targets))):
        steps = shown[:, sources.look_up(tile.sources)[1]]
        kriging = Kriging(forgetful.patch(tile.anchors), tile.sources, steps, model.scaling)
        mean, *parts = kriging.parts(targets[tile.served])
        found.append(torch.stack([truth[:, tile.served] - mean, *parts]).flatten(1))
    if not found:
        return model.scaling
    cells = torch.cat(found, dim=1)
    error, variance, scale, depth = cells[:, ~cells.isnan().any(0)]

    def misfit(rule: VarianceScaling) -> tuple[float, float]:
        """Errors are never quite normal, so covering them comes before their likelihood."""
        scaled = variance * rule.in_holes(scale, depth)
        squares = error.square() / scaled
        missed = float((squares > normal_quantile(LEVEL) ** 2).double().mean())
        return max(missed, 1 - LEVEL), float((scaled.log() + squares).mean())

    rules = [
        replace(model.scaling, hole_ratio=ratio, hole_local_share=share)
        for ratio in RATIOS
        for share in LOCAL_SHARES
    ]
    return min([model.scaling, *rules], key=misfit)


def _around_sample(tiles: list[Tile]) -> list[Tile]:
    """Tiles with an even sample of all the targets. A few tiles serve most of the deep ones."""
    if len(tiles) <= DRAWS:
        return tiles
    ends = np.cumsum([len(tile.served) for tile in tiles])
    drawn = ends.searchsorted((np.arange(DRAWS) + 0.5) * ends[-1] / DRAWS)
    sample = []
    for number, count in zip(*np.unique(drawn, return_counts=True), strict=True):
        served = tiles[number].served
        places = np.linspace(0, len(served) - 1, count * TARGETS_PER_DRAW).round().astype(int)
        sample.append(tiles[number]._replace(served=served[places.tolist()]))
    return sample
