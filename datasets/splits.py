"""Which steps train, validate and test, and which sites a seed keeps or holds out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spadapt import Panel

# Each draw has a stream of its own, so that one seed's draws are independent of each other.
SAMPLE_STREAM, HOLDOUT_STREAM, GAP_STREAM = 1, 2, 3


@dataclass(frozen=True)
class Periods:
    """Three consecutive runs of steps."""

    train: slice
    validation: slice
    test: slice


def split_steps(n_steps: int, shares: Sequence[float]) -> Periods:
    """Split in time order. 1,024 steps at (0.7, 0.15, 0.15) give 716, 154 and 154."""
    if len(shares) != 3 or min(shares) <= 0 or not np.isclose(sum(shares), 1):
        raise ValueError(
            f"The split is {list(shares)}; give three positive shares that sum to 1, "
            "for training, validation and test."
        )
    # The nudge keeps 0.7 + 0.1, which is just below 0.8, from losing a step.
    first, second = (int(n_steps * share + 1e-9) for share in np.cumsum(shares[:2]))
    if not 0 < first < second < n_steps:
        raise ValueError(
            f"Splitting {n_steps} steps as {list(shares)} leaves a period empty; use more steps."
        )
    return Periods(slice(0, first), slice(first, second), slice(second, n_steps))


def sample_sites(n_sites: int, n_kept: int, seed: int) -> np.ndarray:
    """Ascending positions of `n_kept` random sites, or of all if there are no more than that."""
    order = np.random.default_rng([seed, SAMPLE_STREAM]).permutation(n_sites)
    return np.sort(order[:n_kept])


def hold_out_sites(n_sites: int, share: float, seed: int) -> np.ndarray:
    """A mask that is true at a random `share` of the sites."""
    n_held_out = round(share * n_sites)
    if not 0 < n_held_out < n_sites:
        raise ValueError(
            f"Holding out a share of {share} of {n_sites} sites leaves one side empty; "
            "use a share between 0 and 1, or more sites."
        )
    return np.random.default_rng([seed, HOLDOUT_STREAM]).permutation(n_sites) < n_held_out


def hide_cells(shape: tuple[int, int], share: float, seed: int) -> np.ndarray:
    """A mask that is true at each cell with probability `share`."""
    if not 0 < share < 1:
        raise ValueError(f"The share of cells to hide is {share}; it must lie between 0 and 1.")
    return np.random.default_rng([seed, GAP_STREAM]).random(shape) < share


def recent_sample(panel: Panel, n_steps: int, n_sites: int, seed: int) -> Panel:
    """The last `n_steps` steps, at up to `n_sites` random sites that have a reading in them."""
    if min(n_steps, n_sites) < 1:
        raise ValueError(f"n_steps and n_sites must be positive, not {n_steps} and {n_sites}.")
    recent = panel.select(steps=slice(-n_steps, None))
    active = np.flatnonzero(~np.isnan(recent.values).all(axis=0))
    return recent.select(sites=active[sample_sites(len(active), n_sites, seed)])
