"""What the innovations of the held steps say: their covariance, and a fit's optimism."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import exact_distances
from spadapt.mean.residuals import Residuals
from spadapt.space.conditioning import Conditioner
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.time.dynamics import Dynamics, interpolation_weights
from spadapt.time.fitting.m_step import Fits
from spadapt.time.frame import Frame
from spadapt.time.kalman import kalman_filter

WEIGHTS = (0.0, 0.1, 0.25, 0.45, 0.65, 0.85, 0.97)
TAPERS = (0.0, 0.03, 0.1, 0.3, 1.0)  # per site spacing
MOST_STEPS = 400
MOST_OPTIMISM = 1e4  # many sites at few steps are all but learned by heart


def choose_innovations(
    fits: Fits, frames: list[Frame], record: Residuals, scored: np.ndarray
) -> Fits:
    """The weight and taper of the sample covariance that best predict each held innovation."""
    trial, points = fits.trial, frames[0].model.sites.points
    if not trial.innovations.weight:
        return fits
    distances = exact_distances(points, points).cpu().numpy()
    distances /= Neighbourhoods(points.cpu()).spacing()

    def errors_at(frame: Frame) -> Callable[[float, float], Tensor]:
        series = trial.series(frame, record.on(frame.sites))
        system = trial.system(frame)
        found = kalman_filter(system, series, causal=True, variances=False, errors=False)
        innovations = found.innovation
        innovations[np.isnan(series.values)] = np.nan
        held = innovations[scored & (record.timeline.age > 0)]
        held = torch.from_numpy(held[:: 1 + len(held) // MOST_STEPS])
        at_modes, among = interpolation_weights(frame, trial.knots), np.ix_(frame.ids, frame.ids)
        smooth = replace(trial.innovations, weight=0.0).covariance(frame, at_modes)
        sample, apart = trial.innovations.sample[among], distances[among]

        def errors(weight: float, taper: float) -> Tensor:
            covariance = (1 - weight) * smooth + weight * sample * np.exp(-taper * apart)
            return Conditioner(torch.from_numpy(covariance), held).leave_one_out()[0]

        return errors

    tiles = [errors_at(frame) for frame in frames]

    @cache
    def error(weight: float, taper: float) -> float:
        return float(f"{torch.cat([at(weight, taper) for at in tiles], 1).square().nanmean():.7g}")

    weight, taper = 0.25, 0.0
    for _ in range(2):
        taper = min(TAPERS, key=lambda taper: error(weight, taper))
        weight = min(WEIGHTS, key=lambda weight: error(weight, taper))

    def chosen(dynamics: Dynamics) -> Dynamics:
        sample = dynamics.innovations.sample * np.exp(-taper * distances) if weight else np.eye(0)
        innovations = replace(dynamics.innovations, weight=weight, sample=sample)
        return replace(dynamics, innovations=innovations)

    return Fits(*map(chosen, fits))


def optimism_of(
    fits: Fits,
    trial_frames: list[Frame],
    frames: list[Frame],
    record: Residuals,
    scored: np.ndarray,
    is_unseen: bool,
) -> list[float]:
    """The trial model's squared errors on held steps, over the final model's on its own.

    The first is of readings predicted from all the others so far, the second of whole steps.
    """

    def sums(dynamics: Dynamics, frame: Frame, steps: np.ndarray) -> np.ndarray:
        series, system = dynamics.series(frame, record.on(frame.sites)), dynamics.system(frame)
        found = kalman_filter(system, series, causal=True, variances=False)
        whole = found.innovation**2 / system.innovation.diagonal()
        squares = np.minimum([found.error**2 / found.error_variance, whole], 10.0)
        counted = squares[:, ~np.isnan(series.values) & steps[:, None]]
        return np.append(counted.sum(1), counted.shape[1])

    def typical(dynamics: Dynamics, frames: list[Frame], steps: np.ndarray) -> np.ndarray:
        total = 1 + np.sum([sums(dynamics, frame, steps) for frame in frames], axis=0)
        return total[:2] / total[2]

    trained_on = ~scored if is_unseen else scored
    ratio = typical(fits.trial, trial_frames, scored) / typical(fits.final, frames, trained_on)
    return ratio.clip(1.0, MOST_OPTIMISM).tolist()
