"""Every pattern in which readings are hidden from a model, to tune it or to calibrate it.

A pattern is a mask, which `Residuals.without` applies.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.model import Covariance
from spadapt.space.neighbourhoods import Neighbourhoods

HIDDEN_SHARE = 0.06  # of the cells, for lone gaps and for outages each
OUTAGES = (2, 4, 12, 48)
BLACKOUTS = (1, 2, 3, 1, 6, 2, 1, 24)
BLACKOUT_WORK = 2e10  # bounds the sum of (cells in the window)³ over the hidden steps
SPELL = 12  # steps of an outage, where all have one length
COVER = 0.3  # of the sites under cloud: enough for wide holes, and the rest is still a network
WAVES = 48  # enough that no one of them shows in the outlines


def gaps_in_time(scored: np.ndarray, n_sites: int, order: int) -> list[tuple[np.ndarray, float]]:
    """Lone gaps with outages of single sites, and blackouts of all, within the (S,) `scored`.

    Each (S, n) mask comes with the share of an independent trial that one of its cells is.
    """
    rng, steps = np.random.default_rng(0), np.flatnonzero(scored)
    apart = rng.random((len(scored), n_sites)) < HIDDEN_SHARE
    for length in OUTAGES:
        count = round(HIDDEN_SHARE * len(steps) * n_sites / len(OUTAGES) / length)
        starts = rng.choice(steps, count)
        for first, site in zip(starts, rng.integers(n_sites, size=count), strict=True):
            apart[first : first + length, site] = True

    dark, first, turn = np.zeros(len(scored), dtype=bool), 0, 0
    affordable = max(4, BLACKOUT_WORK / ((order + 1) * n_sites) ** 3)
    while first < len(steps) and dark.sum() < affordable:
        length = min(BLACKOUTS[turn % len(BLACKOUTS)], -(-len(steps) // 10))
        dark[steps[first : first + length]] = True
        first, turn = first + 3 * length + 2 * order + 1, turn + 1
    # The sites of a blackout mostly err together, and the cells of an outage somewhat.
    together = np.broadcast_to(dark[:, None], apart.shape)
    return [(apart & scored[:, None], 0.5), (together, 0.5 / n_sites**0.5)]


def mixed_gaps(rng: np.random.Generator, n_steps: int, n_sites: int) -> np.ndarray:
    """Outages, blackouts and lone gaps in one (T, n) mask, for a rule that must serve them all."""
    outages = rng.random((n_steps // SPELL + 1, n_sites)) < 0.07
    blackouts = (rng.random((n_steps, 1)) < 0.03) & (n_steps > SPELL)
    scattered = rng.random((n_steps, n_sites)) < 0.14
    return scattered | outages.repeat(SPELL, 0)[:n_steps] | blackouts


def spell_folds(n_steps: int, n_sites: int, n_folds: int) -> list[np.ndarray]:
    """(T, n) masks of outages that hide each cell once."""
    folds = (np.arange(n_steps)[:, None] // SPELL + np.arange(n_sites)) % n_folds
    return [folds == fold for fold in np.unique(folds)]


def at_hidden_sites(
    model: Covariance, sites: Sites, residuals: Tensor, n_folds: int, *, as_new: bool
) -> Iterator[tuple[Sites, Tensor, Tensor]]:
    """Each fold of sites, with its errors and variances (T, m) when it is hidden.

    It is hidden as gaps, or `as_new`: with all that was learned there forgotten.
    """
    order = sites.ids.argsort()
    shuffle = torch.randperm(len(sites), generator=torch.Generator().manual_seed(0))
    for fold in order[shuffle.to(order.device)].tensor_split(min(n_folds, len(sites))):
        hidden = sites[fold]
        shown = ~torch.isin(sites.ids, hidden.ids)
        predictor = model.without(hidden.ids) if as_new else model
        mean, variance = predictor.predict(sites[shown], residuals[:, shown], hidden)
        yield hidden, residuals[:, fold] - mean, variance


def clouds(points: Tensor) -> Tensor:
    """(N,) mask of the highest ground of a rough random surface, which has holes of every size."""
    generator = torch.Generator().manual_seed(0)
    draws = torch.randn(WAVES, points.shape[1] + 1, generator=generator, dtype=points.dtype)
    # From a few sites across to half of the network, whose extent is 1.
    shortest = 4 * Neighbourhoods(points).spacing()
    height = torch.zeros_like(points[:, 0])
    for number, draw in enumerate(draws.to(points.device)):
        length = shortest * (0.5 / shortest) ** (number / WAVES)
        elapsed = points @ draw[1:] / (draw[1:].norm() * length) + draw[0]
        height += length**0.5 * torch.cos(2 * math.pi * elapsed)
    return height > height.kthvalue(math.ceil((1 - COVER) * len(height))).values
