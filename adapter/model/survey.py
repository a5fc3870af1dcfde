"""The scale of a survey: a panel in which most sites are read once, or only a few times.

A regression on neighbours, by which longer records choose theirs, has too few readings here and
knows nothing of the features. The Gaussian model's own likelihood decides instead.
"""

from dataclasses import replace

import numpy as np
import torch

from spadapt import sizes
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.mean.residuals import to_tensor
from spadapt.response.choice import POWERS, origins_of
from spadapt.response.point_mass import has_point_mass
from spadapt.response.quantities import Amount, Quantity
from spadapt.response.scale import Scale
from spadapt.space.conditioning import Conditioner
from spadapt.space.fitting.pilot import Pilot, sample_of_sites
from spadapt.space.fitting.stationary import has_biases

LEAST_GAIN = 0.5  # nats in all, without which the readings stay as they are
FEWEST_READINGS = 20


def is_survey(train: Panel) -> bool:
    return not has_biases((~np.isnan(train.values)).sum(0))


def with_likeliest_scale(quantity: Quantity, train: Panel, network: Network) -> Quantity:
    """Readings at a limit or below a detection limit have no density, so their scale stays."""
    readings, limits = train.values[~np.isnan(train.values)], quantity.scale.limits
    if not isinstance(quantity, Amount) or quantity.marginal or quantity.zero_is_missing:
        return quantity
    if not FEWEST_READINGS <= len(readings) <= sizes.SURVEY_READINGS or np.ptp(readings) == 0:
        return quantity
    if has_point_mass(readings, limits):
        return quantity
    readings, (origin,) = readings.clip(*limits), origins_of(readings, limits) or [None]
    scales = [Scale.of(readings, limits, power, origin) for power in (1.0, *POWERS)]
    quantities = [replace(quantity, scale=scale) for scale in scales]
    latent = [each.components(train)[0] for each in quantities]
    fields = np.array([panel.values - panel.baseline for panel in latent])
    fields -= np.nanmean(fields, axis=(1, 2), keepdims=True)
    bonus = np.array([s.log_slope(readings).sum() + LEAST_GAIN * (s.power == 1) for s in scales])
    if not (energy := np.nansum(fields**2, axis=(1, 2))).all():
        return quantity

    # The correlations hardly depend on the scale, so those of the likeliest histogram serve all.
    sites = network.sites(torch.device("cpu"))
    groups = sample_of_sites(sites, np.isnan(train.values), most=None)
    first = fields[np.argmax(bonus - len(readings) / 2 * np.log(energy))]
    pilot = Pilot.fit(sites[groups[0].tolist()], to_tensor(first[:, groups[0]], sites.device))
    energy = np.zeros(len(scales))
    for group in groups:
        cells = to_tensor(fields[..., group], sites.device)
        given = Conditioner(pilot.covariance(sites[group.tolist()], as_new=True), cells[0])
        energy += (given.weights_of(cells.nan_to_num()) * cells).nansum((1, 2)).numpy()
    return quantities[np.argmax(bonus - len(readings) / 2 * np.log(energy))]
