"""Completing steps at the training sites, and projecting them on the basis."""

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.model import ResidualModel


def align(cells: Tensor, sites: Sites, anchors: Sites, fill: float = torch.nan) -> Tensor:
    """Columns moved from `sites` to `anchors`, with `fill` for an anchor that is not there."""
    known, position = anchors.find(sites)
    moved = cells.new_full((len(cells), len(anchors), *cells.shape[2:]), fill)
    moved[:, position] = cells[:, known]
    return moved


def complete(model: ResidualModel, anchors: Sites, sites: Sites, residuals: Tensor) -> Tensor:
    """(T, N) residuals at the anchors: as read where there is a reading, else as predicted."""
    completed = align(residuals, sites, anchors)
    gaps = completed.isnan()
    if gaps.any():
        steps = gaps.any(1)
        predicted, _ = model.predict(sites, residuals[steps], anchors)
        completed[gaps] = predicted[gaps[steps]]
    return completed


def project(model: ResidualModel, anchors: Sites, sites: Sites, residuals: Tensor) -> Tensor:
    """(T, n) residuals at `sites`, reduced to their part on the basis."""
    anomalies = complete(model, anchors, sites, residuals) - model.site_means(anchors)
    return model.site_means(sites) + anomalies @ model.basis_at(anchors) @ model.basis_at(sites).T
