"""The weights of the baseline and of the covariates: kriging with an external drift.

What counts is what they add to the neighbours' readings. So the residuals' errors of prediction are
regressed on the same errors of each input, in each situation that a prediction meets: a gap, a new
site, a place between clusters of sites, and, if no model in time will see to it, an empty step.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from torch import Tensor

from spadapt import sizes
from spadapt.data.sites import Sites
from spadapt.mean.residuals import Residuals, Reweighting, to_tensor
from spadapt.mean.ridge import BlockedRidge
from spadapt.mean.stages import Stages
from spadapt.mean.units import Units
from spadapt.response.scale import Scale
from spadapt.space.fitting.pilot import Pilot, sample_of_sites
from spadapt.space.fitting.stationary import has_biases
from spadapt.training import Training

CELLS, MOST_STEPS = 12_000, 300
STEPS_FOR_EMPTY = 20  # fewer say nothing of how a covariate moves the whole network
CLUSTER, FEWEST_CLUSTERS, MOST_FOLDS = 3, 3, 6  # evenly scattered sites form groups of under 2
FARTHEST_TREND = 1.5  # times its largest in training
USUAL_ZEROS = 0.01  # of the cells; a continuous baseline is seldom exactly 0


def fit_regression(training: Training, scale: Scale) -> tuple[Stages, float]:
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
    is_timed = training.options.temporal and train.times is not None
    alone = units is not None and not is_timed and n_steps >= STEPS_FOR_EMPTY
    clusters = [_clusters(each) for each in sites]
    if not all(FEWEST_CLUSTERS <= each.max() <= len(each) / CLUSTER for each in clusters):
        clusters = [each[:0] for each in clusters]
    errors = [
        _errors(pilot, *each, alone, rng) for each in zip(sites, fields, clusters, strict=True)
    ]
    coefficients, parameters = BlockedRidge.of(errors).stepwise(counts)

    weight = 1 + float(coefficients[0]) / spread
    reweighting = None if weight == 1 else Reweighting(weight, centre, _nothing(train, scale))
    weights = fields[0].new_tensor(coefficients[1:])
    level = float(fields[0][2:].nanmean((1, 2)) @ weights)
    trend = None if units is None else units.network(weights, -level)
    limit = np.inf
    if trend is not None and scale.power != 1:  # where a straight line would explode
        limit = FARTHEST_TREND * float(trend(covariates).abs().max())
    return Stages(reweighting, trend, trend_limit=limit), parameters / n_steps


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


def _nothing(train: Residuals, scale: Scale) -> float:
    zero = float(scale.forward(np.zeros(1))[0])
    is_usual = (
        np.isclose(train.baseline * train.units, zero, rtol=1e-9, atol=0).mean() > USUAL_ZEROS
    )
    return np.nan if is_usual else zero


def _clusters(sites: Sites) -> np.ndarray:
    """(n,) numbers from 1. Sites are linked if they are closer than a map's typical cell is."""
    points = sites.points.cpu().numpy()
    if len(points) < 2:
        return np.ones(len(points), int)
    between = points[np.random.default_rng(0).integers(len(points), size=(3, 500))].mean(0)
    reach = np.median(KDTree(points).query(between)[0])
    return fcluster(linkage(pdist(points), "single"), reach, "distance")


def _errors(
    pilot: Pilot,
    sites: Sites,
    fields: Tensor,
    clusters: np.ndarray,
    alone: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """(situations, k, T, n) from fields (k, T, n), with the sites in a random order."""
    centred = fields - fields.nanmean((1, 2), keepdim=True)
    errors = [pilot.errors(sites, centred, as_new=True)]
    if len(clusters):
        errors.append(pilot.errors_in_folds(sites, centred, clusters % MOST_FOLDS))
    if pilot.bias is not None:
        anomalies = fields - fields.nanmean(1, keepdim=True)
        errors.append(pilot.errors(sites, anomalies, as_new=False))
        if alone:
            anomalies[1] *= 0  # an empty step gets the baseline at its full weight
            errors.append(anomalies)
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
