"""Gaps as they really come, cut into a record in order to score the model on it."""

from typing import NamedTuple

import numpy as np

HIDDEN_SHARE = 0.06  # of the cells, for lone gaps and for outages each
OUTAGES = (2, 4, 12, 48)
BLACKOUTS = (1, 2, 3, 1, 6, 2, 1, 24)
BLACKOUT_WORK = 2e10  # bounds the sum of (cells in the window)³ over the hidden steps


class Hiding(NamedTuple):
    """An (S, n) mask, and the share of an independent trial that each hidden cell is."""

    cells: np.ndarray
    weight: float


def hidings(scored: np.ndarray, n_sites: int, order: int) -> list[Hiding]:
    """Lone gaps with outages of single sites, and blackouts of all, within the (S,) `scored`."""
    rng, steps = np.random.default_rng(0), np.flatnonzero(scored)
    apart = rng.random((len(scored), n_sites)) < HIDDEN_SHARE
    for length in OUTAGES:
        count = round(HIDDEN_SHARE * len(steps) * n_sites / len(OUTAGES) / length)
        for first, site in zip(
            rng.choice(steps, count), rng.integers(n_sites, size=count), strict=True
        ):
            apart[first : first + length, site] = True

    dark, first, turn = np.zeros(len(scored), dtype=bool), 0, 0
    affordable = max(4, BLACKOUT_WORK / ((order + 1) * n_sites) ** 3)
    while first < len(steps) and dark.sum() < affordable:
        length = min(BLACKOUTS[turn % len(BLACKOUTS)], -(-len(steps) // 10))
        dark[steps[first : first + length]] = True
        first, turn = first + 3 * length + 2 * order + 1, turn + 1
    # The sites of a blackout mostly err together, and the cells of an outage somewhat.
    together = np.broadcast_to(dark[:, None], apart.shape)
    return [Hiding(apart & scored[:, None], 0.5), Hiding(together, 0.5 / n_sites**0.5)]
