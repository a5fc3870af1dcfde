"""The weights of the baseline and of the covariates: kriging with an external drift.

What counts is what they add to the neighbours' readings. So the residuals' errors of prediction are
regressed on the same errors of each input, in two situations: for a site as a new one, and as a
gap. What an input says of the whole network is left to the model in time.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from spadapt import sizes
from spadapt.data.sites import Sites
from spadapt.mean.residuals import Reweighting, to_tensor
from spadapt.mean.ridge import BlockedRidge
from spadapt.mean.stages import Stages
from spadapt.mean.units import Units
from spadapt.space.fitting.pilot import Pilot, sample_of_sites
from spadapt.space.fitting.stationary import has_biases
from spadapt.training import Training

CELLS, MOST_STEPS = 12_000, 300


def fit_regression(training: Training) -> tuple[Stages, float]:
    """The stages, and their effective parameters for each step."""
    train, device = training.train, training.sites.device
    known = train.baseline[~train.gaps]
    weighs = training.weighs_baseline and np.ptp(known) > 0
    if train.covariates is None and not weighs:
        return Stages(), 0.0
    centre, spread = float(known.mean()), float(known.std()) if weighs else np.inf
    covariates = None if train.covariates is None else to_tensor(train.covariates, device)
    hidden, rng = training.options.trend.hidden, np.random.default_rng(training.seed)
    units = None if covariates is None else Units.of(covariates, hidden, training.seed)

    groups, fields = sample_of_sites(training.sites, train.gaps), []
    most = int(np.clip(CELLS / sum(map(len, groups)), 1, MOST_STEPS))
    for group in groups:
        steps = rng.permutation(np.flatnonzero(~train.gaps[:, group].all(1)))[:most]
        cells = np.ix_(np.sort(steps), group)
        pair = np.array([train.values[cells], (train.baseline[cells] - centre) / spread])
        found = to_tensor(pair, device)
        if units is not None and train.covariates is not None:
            inputs = units(to_tensor(train.covariates[cells], device))
            found = torch.cat([found, inputs.permute(2, 0, 1)])
        fields.append(found.masked_fill_(found[0].isnan(), torch.nan))

    counts = [1, len(units.straight), len(units.bent)] if units else [1]
    sites = [training.sites[each.tolist()] for each in groups]
    n_steps = min(each.shape[1] for each in fields)
    pilot = Pilot.fit(sites[0], _less_local_slopes(fields[0][: 1 + sum(counts[:2])]))
    errors = [_errors(pilot, *each, rng) for each in zip(sites, fields, strict=True)]
    coefficients, parameters = BlockedRidge.of(errors).stepwise(counts)

    weight = 1 + float(coefficients[0]) / spread
    reweighting = None if weight == 1 else Reweighting(weight, centre)
    weights = fields[0].new_tensor(coefficients[1:])
    level = float(fields[0][2:].nanmean((1, 2)) @ weights)
    trend = None if units is None else units.network(weights, -level)
    return Stages(reweighting, trend), parameters / n_steps


def with_few_covariates(training: Training) -> Training:
    """Those whose changes follow the residuals' most closely. A constant one gets no lags."""
    covariates, values = training.train.covariates, training.train.values
    if covariates is None or covariates.shape[2] <= sizes.COVARIATES_IN_TIME:
        return training
    changes, strengths = np.nan_to_num(np.diff(values, axis=0)), []
    for covariate in np.moveaxis(covariates, 2, 0):
        own = np.nan_to_num(np.diff(covariate, axis=0))
        strengths.append(abs(np.vdot(own, changes)) / (np.linalg.norm(own) or 1.0))
    kept = np.argsort(np.argsort(strengths)[::-1]) < sizes.COVARIATES_IN_TIME
    return replace(training, train=replace(training.train, covariates=covariates * kept))


def _errors(pilot: Pilot, sites: Sites, fields: Tensor, rng: np.random.Generator) -> np.ndarray:
    """(situations, k, T, n) from fields (k, T, n), with the sites in a random order."""
    errors = [pilot.errors(sites, fields - fields.nanmean((1, 2), keepdim=True), as_new=True)]
    if pilot.bias is not None:
        anomalies = fields - fields.nanmean(1, keepdim=True)
        errors.append(pilot.errors(sites, anomalies, as_new=False))
    return torch.stack(errors).cpu().numpy()[..., rng.permutation(len(sites))]


def _less_local_slopes(fields: Tensor) -> Tensor:
    """The first field less its ridge regression on the others, within steps and within sites."""
    within = fields - fields.nanmean(2, keepdim=True)
    if has_biases((~fields[0].isnan()).sum(0).cpu().numpy()):
        within = within - within.nanmean(1, keepdim=True)
    flat = within.nan_to_num().flatten(1)
    gram = flat[1:] @ flat[1:].T
    gram.diagonal().add_(len(gram))
    return fields[0] - torch.tensordot(torch.linalg.solve(gram, flat[1:] @ flat[0]), fields[1:], 1)
