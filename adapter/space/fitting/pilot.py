"""A quick fit of the kernels to a part of the data, for choices that come before the real fit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner, Factored
from spadapt.space.fitting.sampling import sample_of_steps
from spadapt.space.fitting.stationary import fit_stationary
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import Neighbourhoods, evenly

SITES, TILES, STEPS = 200, 3, 40  # a few tenths of a second, and enough to compare two choices


def sample_of_sites(sites: Sites, gaps: np.ndarray, most: int | None = TILES) -> list[np.ndarray]:
    """Positions of a few compact groups of the sites that have readings."""
    reporting = np.flatnonzero(~gaps.all(0))
    tiles = Neighbourhoods(sites.points[reporting.tolist()]).tiles(SITES)
    return [reporting[tile.cpu().numpy()] for tile in evenly(tiles, most)]


@dataclass(frozen=True)
class Pilot:
    """The kernel of the anomalies, and that of the biases if the record can tell them apart."""

    fine: MaternKernel
    bias: MaternKernel | None

    @classmethod
    def fit(cls, sites: Sites, residuals: Tensor) -> Self:
        """To (T, n) residuals at one such group."""
        steps = residuals[~residuals.isnan().all(1)]
        steps = steps[sample_of_steps(steps, STEPS)]
        found = fit_stationary(sites, steps, Neighbourhoods(sites.points))
        return cls(found.fine.kernel, found.bias_kernel if found.bias.any() else None)

    def covariance(self, sites: Sites, *, as_new: bool) -> Tensor:
        """Of a step's readings `as_new` sites, or else of their anomalies."""
        fine = self.fine(sites, sites)
        return fine + self.bias(sites, sites) if as_new and self.bias else fine

    def errors(self, sites: Sites, fields: Tensor, *, as_new: bool) -> Tensor:
        """(k, T, n) of fields with the same gaps, each cell predicted from the rest of its step."""
        given = Conditioner(self.covariance(sites, as_new=as_new), fields[0])
        weights = given.weights_of(torch.nan_to_num(fields))
        return weights * given.leave_one_out()[1]

    def errors_in_folds(self, sites: Sites, fields: Tensor, folds: np.ndarray) -> Tensor:
        """The same as new sites, with each of the (n,) folds predicted from the others."""
        covariance, errors = self.covariance(sites, as_new=True), fields.clone()
        factored = Factored(covariance)
        for fold in np.unique(folds):
            hidden = torch.from_numpy(folds == fold).to(fields.device)
            given = Conditioner(factored, fields[0].masked_fill(hidden, torch.nan))
            errors[..., hidden] -= given.weights_of(fields.nan_to_num()) @ covariance[:, hidden]
        return errors
