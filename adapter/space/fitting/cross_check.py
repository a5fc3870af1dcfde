"""Scoring the default model on the validation period, by leaving each reading out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from spadapt import sizes
from spadapt.space.conditioning import Conditioner
from spadapt.space.field import FieldModel
from spadapt.space.fitting.sampling import affordable
from spadapt.space.kriging import as_gaps, as_new_sites, squared_errors
from spadapt.space.neighbourhoods import Neighbourhoods

MOST_TILES = 6
MOST_STEPS = 200
GAP_BUDGET = 4e8  # floating-point work on the gaps, for each model that is compared
WILD_STEP = 4  # times the median step's squared errors

GRID = {
    "basis": (0.0, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 0.99),
    "taper": (0.0, 0.03, 0.1, 0.3, 1.0),
    "persistence": (0.0, 0.5, 0.8, 1.0),
    # Never zero: validation directly follows training, so it understates later drift.
    "drift": (0.1, 0.3, 1.0),
}


@dataclass(frozen=True)
class Weights:
    """The trust in the basis against G, and `Blend`'s weights, with the taper per site spacing."""

    basis: float = 0.45
    taper: float = 0.0
    persistence: float = 1.0
    drift: float = 0.1


def climb(
    loss: Callable[[Weights], float], weights: Weights, names: Sequence[str]
) -> tuple[float, Weights]:
    """Move each named weight in turn along its grid for as long as the cached `loss` falls."""
    for name in names:
        grid = GRID[name]
        for direction in (1, -1):
            index = grid.index(getattr(weights, name)) + direction
            while 0 <= index < len(grid):
                trial = replace(weights, **{name: grid[index]})
                if not loss(trial) < loss(weights) * (1 - 1e-6):
                    break
                weights, index = trial, index + direction
    return loss(weights), weights


class CrossCheck:
    """Scores models that share the kernels of the one it is made with."""

    def __init__(self, model: FieldModel, residuals: Tensor) -> None:
        residuals = residuals[~residuals.isnan().all(1)]
        self._residuals = residuals[:: -(-len(residuals) // MOST_STEPS)] - model.offset
        reporting = (~self._residuals.isnan()).any(0).nonzero()[:, 0]
        network = Neighbourhoods(model.sites.points[reporting])
        pieces = network.pieces(sizes.EXACT_LIKELIHOOD, MOST_TILES)
        self._pieces = [(reporting[members], own) for members, own in pieces]
        self._patches = [model.patch(members) for members, _ in self._pieces]
        blocks = [self._residuals[:, members] for members, _ in self._pieces]
        self._samples = affordable(blocks, MOST_STEPS, GAP_BUDGET)

    def variance_ratios(self, model: FieldModel) -> tuple[float, float]:
        """Mean squared error over variance, for readings hidden as gaps and as new sites."""
        found = []
        for members, own in self._pieces:
            patch = model.patch(members)
            steps = patch, patch.extend(patch.anchors.sites), self._residuals[:, members]
            both = [squared_errors(hide(*steps)) for hide in (as_gaps, as_new_sites)]
            found.append(torch.stack(both)[..., own])
        of_step = torch.cat(found, dim=2).nanmean(2)
        # One faulty reading must not widen every later interval.
        ceiling = WILD_STEP * of_step.nanmedian(1, keepdim=True).values
        at_gaps, at_new = torch.minimum(of_step, ceiling).nanmean(1).clamp_min(1e-6).tolist()
        return at_gaps, at_new

    def gap_error(self, model: FieldModel) -> float:
        """Mean squared error of the readings, each predicted from the rest of its step."""
        blend, errors = model.blend, []
        each = zip(self._pieces, self._patches, self._samples, strict=True)
        for (members, own), patch, steps in each:
            near = model.anchors[members]
            covariance = patch.anchor_covariance(near, blend)
            covariance.addr_(near.bias, near.bias, alpha=blend.drift)
            given = Conditioner(covariance, steps - blend.persistence * near.bias)
            errors.append(given.leave_one_out(own)[0].ravel())
        return float(torch.cat(errors).square().nanmean())
