"""Predicting readings that a model is not shown, to tune it and to calibrate it."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.model import ResidualModel


class Trial(NamedTuple):
    """Errors and variances (T, m) at some hidden sites; the error is NaN with no reading."""

    sites: Sites
    error: Tensor
    variance: Tensor


def hidden_trials(
    model: ResidualModel, sites: Sites, residuals: Tensor, n_folds: int, *, as_new: bool
) -> Iterator[Trial]:
    """Hide each fold of sites in turn: as gaps, or with all that was learned there forgotten."""
    order = sites.ids.argsort()
    shuffle = torch.randperm(len(sites), generator=torch.Generator().manual_seed(0))
    for fold in order[shuffle.to(order.device)].tensor_split(min(n_folds, len(sites))):
        hidden = sites[fold]
        shown = ~torch.isin(sites.ids, hidden.ids)
        predictor = model.without(hidden.ids) if as_new else model
        mean, variance = predictor.predict(sites[shown], residuals[:, shown], hidden)
        yield Trial(hidden, residuals[:, fold] - mean, variance)
