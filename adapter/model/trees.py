"""Weighing a forest on the site features, by what it adds to kriging at sites left out."""

from dataclasses import replace

import numpy as np
import torch

from spadapt import sizes
from spadapt.mean.forest import Forest
from spadapt.mean.residuals import to_tensor
from spadapt.space.conditioning import Conditioner
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.training import Solution, Training

# A few dozen sites say little of the weight. On simulated surveys it was about 0.2 ± 0.2.
PRIOR_WEIGHT, PRIOR_SPREAD = 0.2, 0.2
LEAST_WEIGHT = 0.05
MOST_SITES, MOST_TILES = 3000, 6


def fit_forest(training: Training, solution: Solution) -> Forest | None:
    """To the sites' mean residuals; None if it would count for next to nothing."""
    sites, space = training.sites, solution.model
    reporting = np.flatnonzero(~training.train.gaps.all(0))
    if len(reporting) < sizes.SITES_FOR_TREES or not sites.features.diff(dim=0).any():
        return None
    means = solution.completed[torch.from_numpy(~training.train.gaps.all(1))].mean(0)
    targets = np.full(len(sites), np.nan)
    sample = np.random.default_rng(training.seed).permutation(reporting)[:MOST_SITES]
    targets[sample] = means.cpu().numpy()[sample]
    forest = Forest.fit(sites, targets, training.seed)
    fields = torch.stack([means - space.offset, to_tensor(forest.known, sites.device)])
    error, change = _left_out(space, fields, reporting)
    noise = max(np.mean(error**2), 1e-300) / PRIOR_SPREAD**2
    weight = min((change @ error + noise * PRIOR_WEIGHT) / (change @ change + noise), 1.0)
    return forest.scaled(weight) if weight >= LEAST_WEIGHT else None


def less_forest(solution: Solution, forest: Forest) -> Solution:
    """The kernels and the basis stay, and the sites' biases give up what the forest explains."""
    shift = to_tensor(forest.known, solution.completed.device)

    def moved(model: FieldModel | None) -> FieldModel | None:
        if model is None or not model.anchors.bias.any():
            return model
        return replace(model, anchors=replace(model.anchors, bias=model.anchors.bias - shift))

    model, trial = moved(solution.model), moved(solution.trial)
    return replace(solution, model=model, trial=trial, completed=solution.completed - shift)


def _left_out(space: FieldModel, fields: torch.Tensor, reporting: np.ndarray) -> np.ndarray:
    """(k, n) errors of (k, N) lasting fields, with each reporting site predicted as a new one."""
    positions, errors = to_tensor(reporting, fields.device), []
    kernel = space.bias_kernel if space.anchors.bias.any() else space.fine
    neighbourhoods = Neighbourhoods(space.sites.points[positions])
    for members, own in neighbourhoods.pieces(sizes.EXACT_LIKELIHOOD, MOST_TILES):
        near = space.sites[positions[members]]
        given = Conditioner(kernel(near, near), fields[:, positions[members]])
        errors.append(given.leave_one_out(own)[0])
    return torch.cat(errors, dim=1).cpu().numpy()
