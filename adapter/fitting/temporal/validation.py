"""Validating the model in time: the innovations' covariance, and the scale of the variances."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch

from spadapt.fitting.temporal.estimator import Fits
from spadapt.space.conditioning import Conditioner
from spadapt.space.matern import exact_distances
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.time.dynamics import Dynamics, hat_functions
from spadapt.time.frame import Frame
from spadapt.time.hiding import hidings
from spadapt.time.posterior import Posterior
from spadapt.time.record import Record
from spadapt.time.recursions import run_filter

WEIGHTS = (0.0, 0.1, 0.25, 0.45, 0.65, 0.85, 0.97)
TAPERS = (0.0, 0.03, 0.1, 0.3, 1.0)  # per site spacing
EXACT_LIMIT = 300
MOST_TILES = 2
MOST_STEPS = 400


def choose_innovations(fits: Fits, frame: Frame, record: Record, scored: np.ndarray) -> Fits:
    """The weight and taper of the sample covariance that best predict each held innovation."""
    trial, points = fits.trial, frame.sites.points
    if not trial.innovations.weight:
        return fits
    series = trial.lay(frame, record).series
    innovations = run_filter(trial.system(frame), series, causal=True).innovation
    innovations[np.isnan(series.values)] = np.nan
    held = innovations[scored & (record.timeline.age > 0)]
    held = torch.from_numpy(held[:: 1 + len(held) // MOST_STEPS])
    smooth = replace(trial.innovations, weight=0.0).covariance(
        frame, hat_functions(frame, trial.knots)
    )
    network = Neighbourhoods(points.cpu())
    distances = exact_distances(points, points).cpu().numpy() / network.spacing()
    pieces = network.pieces(EXACT_LIMIT, MOST_TILES)

    @cache
    def error(weight: float, taper: float) -> float:
        sample = trial.innovations.sample * np.exp(-taper * distances)
        covariance = torch.from_numpy((1 - weight) * smooth + weight * sample)
        errors = [
            Conditioner(covariance[members][:, members], held[:, members]).leave_one_out()[0][
                :, own
            ]
            for members, own in pieces
        ]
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
    record: Record,
    scored: np.ndarray,
    is_unseen: bool,
) -> Fits:
    """Compare the trial model's errors on held steps with the final model's on its own."""

    def typical(dynamics: Dynamics, frame: Frame, steps: np.ndarray) -> float:
        series = dynamics.lay(frame, record.part(sites=frame.ids)).series
        found = run_filter(dynamics.system(frame), series, causal=True)
        squares = np.minimum(found.error**2 / found.error_variance, 10.0)[steps]
        return float((1 + np.nansum(squares)) / (1 + np.isfinite(squares).sum()))

    trained_on = ~scored if is_unseen else scored
    ratio = typical(fits.trial, trial_frame, scored) / typical(fits.final, frame, trained_on)
    volatility = replace(fits.final.volatility, optimism=float(np.clip(ratio, 1.0, 5.0)))
    return Fits(*(replace(each, volatility=volatility) for each in fits))


def scale_variances(
    fits: Fits, frames: list[Frame], record: Record, scored: np.ndarray
) -> Dynamics:
    """The final model, with its volatility fitted to readings hidden from the trial model."""
    trial = fits.trial
    found: dict[bool, list[tuple[np.ndarray, ...]]] = {False: [], True: []}
    for frame in frames:
        system, whole = trial.system(frame), record.part(sites=frame.ids)
        truth = whole.residuals
        for cells, weight in hidings(scored, len(frame), trial.terms.order):
            shown = trial.lay(frame, replace(whole, residuals=np.where(cells, np.nan, truth)))
            both_ways = Posterior.of(trial, frame, system, shown, causal=False)
            one_way = replace(both_ways, moments=both_ways.filtered.moments, causal=True)
            hidden = cells & ~np.isnan(truth)
            for posterior in (both_ways, one_way):
                mean, variance = posterior.residuals[hidden], posterior.variances[hidden]
                squares = (truth[hidden] - mean) ** 2 / variance
                weights = np.full(len(squares), weight)
                found[posterior.causal].append(
                    (posterior.signs(hidden, variance), squares, weights)
                )
    volatility = fits.final.volatility
    for causal, trials in found.items():
        signs, squares, weights = (np.concatenate(each) for each in zip(*trials, strict=True))
        volatility = volatility.fitted(signs, squares, weights, causal)
    return replace(fits.final, volatility=volatility)
