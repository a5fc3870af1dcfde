"""Every pattern in which readings are hidden from a model, to tune it or to calibrate it.

A pattern is a mask, which `Residuals.without` applies.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.rivals.gaps import latest
from spadapt.space.model import Covariance
from spadapt.space.neighbourhoods import Neighbourhoods

OUTAGES = (2, 4, 12, 48, 192)
SHORT = (1, 2, 3, 1)  # a blackout is one trial however long it is, and these cost least
BLACKOUTS = (*SHORT, 6, *SHORT, 24, *SHORT * 4, 12, *SHORT * 4, 48)
BLACKOUT_WORK = 6e9  # bounds the sum of (cells in the window)³ over the hidden steps
# Of the cells in `usual_gaps`. Each length of outage has its own share.
LONE_SHARE, OUTAGE_SHARE, BLACKOUT_SHARE = 0.06, 0.025, 0.25
LONGEST_SHORT_GAP = 3
LEAST_SHARE, MOST_SHARE = 0.08, 0.4  # of the readings, in `own_gaps`; more would be another panel
MOST_COPIES, ENOUGH_GAPS = 20, 30
SPARSE = 0.35  # of the steps, more than are missing at the better sites
RESERVED = 0.35
SPELL = 12  # steps of an outage, where all have one length
COVER = 0.3  # of the sites under cloud: enough for wide holes, and the rest is still a network
WAVES = 48  # enough that no one of them shows in the outlines


def reserved(n_steps: int, n_sites: int) -> np.ndarray:
    """(T, N) the training cells that choose no weight, and are kept for the summary."""
    return np.random.default_rng(0).random((n_steps, n_sites), np.float32) < RESERVED


def own_gaps(missing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(S, n) the gaps moved in time, so that clouds, blackouts and long outages keep their shapes.

    A site that is silent much of the time has little to hide, so other sites take its gaps.
    """
    hidden, present, n_steps = np.zeros_like(missing), ~missing, len(missing)
    if not (missing.any() and present.any()):
        return hidden
    silence = missing[present.any(1)].mean(0)
    sparse = silence > np.quantile(silence, 0.1) + SPARSE
    pattern = missing & (~sparse | missing.all(1, keepdims=True))
    free, guests = rng.permutation(np.flatnonzero(~sparse)), np.flatnonzero(sparse & (silence < 1))
    # Most of the others must stay, as they do in the real gaps.
    free = free[: -(-len(free) // 2)]
    for _ in range(MOST_COPIES if n_steps > 1 else 0):
        moved, hosts = pattern.copy(), free[: len(guests)]
        moved[:, hosts] |= missing[:, rng.permutation(guests)[: len(hosts)]]
        moved, free = np.roll(moved, rng.integers(1, n_steps), axis=0), free[len(hosts) :]
        # Gaps that begin together are kept or dropped together.
        kept = rng.random(n_steps + 1) * moved[present].mean() < MOST_SHARE
        hidden |= moved & kept[latest(~moved) + 1] & present
        share, count = hidden[present].mean(), np.count_nonzero(hidden[1:] > hidden[:-1])
        if share >= (LEAST_SHARE if count >= ENOUGH_GAPS else MOST_SHARE / 2):
            break
    return hidden


def usual_gaps(shape: tuple[int, int], order: int, rng: np.random.Generator) -> np.ndarray:
    """(S, n) lone gaps, outages of single sites, and blackouts of all."""
    n_steps, n_sites = shape
    hidden = rng.random(shape) < LONE_SHARE
    for length in OUTAGES:
        if length <= n_steps / 3:
            count = int(OUTAGE_SHARE * hidden.size / length + rng.random())
            for first, site in rng.integers((n_steps - length, n_sites), size=(count, 2)):
                hidden[first : first + length, site] = True
    affordable = max(4, BLACKOUT_WORK / ((order + 1) * n_sites) ** 3)
    lengths = np.minimum(np.resize(BLACKOUTS, n_steps), -(-n_steps // 10))
    lengths = lengths[lengths.cumsum() <= min(affordable, BLACKOUT_SHARE * n_steps)]
    # The steps that are left are shared out among the intervals, about evenly.
    free = (np.arange(len(lengths)) + rng.uniform(0.7, 1.3, len(lengths))) / (len(lengths) + 1)
    lengths = rng.permutation(lengths)
    ends = (free * (n_steps - lengths.sum())).astype(int) + lengths.cumsum()
    for end, length in zip(ends, lengths, strict=True):
        hidden[end - length : end] = True
    return hidden


def hidden_cells(
    n_steps: int, n_sites: int, seed: int, share: float = 0.1
) -> dict[str, np.ndarray]:
    """A (steps, sites) mask for each kind of gap that is reported; each hides about that `share`.

    A short gap is 1 to 3 steps at one site, an outage is 12 steps at one site, and a blackout is
    1 to 3 steps at all sites. The first and last steps are never hidden, and a kind that does not
    fit between them is left out.
    """
    rng = np.random.default_rng(seed)
    shape, short = (n_steps, n_sites), np.arange(1, LONGEST_SHORT_GAP + 1)

    def runs(lengths: np.ndarray) -> np.ndarray:
        mask = np.zeros(shape, bool)
        if n_steps >= lengths.max() + 2:
            for length in rng.choice(lengths, int(np.ceil(share * mask.size / lengths.mean()))):
                first = rng.integers(1, n_steps - length)
                mask[first : first + length, rng.integers(n_sites)] = True
        return mask

    masks = {"short gaps": runs(short), "outages": runs(np.array([SPELL]))}
    masks["blackouts"] = np.zeros(shape, bool)
    for first in range(2, n_steps - LONGEST_SHORT_GAP, round(1.5 / share)):
        masks["blackouts"][first : first + rng.choice(short)] = True
    return {kind: mask for kind, mask in masks.items() if mask.any()}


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
