"""Hiding readings in the ways that networks lose them, and the rival that uses time alone."""

import numpy as np
import pandas as pd

HIDDEN_SHARE = 0.1
OUTAGE_STEPS = 12
LONGEST_SHORT_GAP = 3
# Far enough apart that each blackout has unbroken readings on both sides.
STEPS_BETWEEN_BLACKOUTS = 15


def hidden_cells(n_steps: int, n_sites: int, seed: int) -> dict[str, np.ndarray]:
    """A (steps, sites) mask for each kind of gap; each hides about a tenth of the cells.

    A short gap is 1 to 3 steps at one site, an outage is 12 steps at one site, and a blackout is
    1 to 3 steps at all sites. The first and last steps are never hidden, and a kind that does not
    fit between them is left out.
    """
    rng = np.random.default_rng(seed)
    shape, short = (n_steps, n_sites), np.arange(1, LONGEST_SHORT_GAP + 1)
    masks = {
        "short gaps": _runs(shape, short, rng),
        "outages": _runs(shape, np.array([OUTAGE_STEPS]), rng),
        "blackouts": np.zeros(shape, bool),
    }
    for first in range(2, n_steps - LONGEST_SHORT_GAP, STEPS_BETWEEN_BLACKOUTS):
        masks["blackouts"][first : first + rng.choice(short)] = True
    return {kind: mask for kind, mask in masks.items() if mask.any()}


def _runs(shape: tuple[int, int], lengths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mask = np.zeros(shape, bool)
    if shape[0] >= lengths.max() + 2:
        for length in rng.choice(lengths, int(np.ceil(HIDDEN_SHARE * mask.size / lengths.mean()))):
            first = rng.integers(1, shape[0] - length)
            mask[first : first + length, rng.integers(shape[1])] = True
    return mask


def interpolate_in_time(
    values: np.ndarray, times: np.ndarray | None = None, *, causal: bool = False
) -> np.ndarray:
    """A straight line between each site's readings, or if `causal` its last reading held.

    The nearest reading is held at the ends. A site with none to use stays NaN.
    """
    if causal:
        return pd.DataFrame(values).ffill().to_numpy()
    clock = None if times is None or times.dtype.kind not in "iufM" else times
    table = pd.DataFrame(values, index=clock)
    return table.interpolate("index", limit_direction="both").to_numpy()


def gap_lengths(missing: np.ndarray) -> np.ndarray:
    """For each cell, the number of steps in its site's run of missing cells; 0 if it is seen."""
    steps = np.arange(len(missing))[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, steps))
    after = np.minimum.accumulate(np.where(missing, len(missing), steps)[::-1])[::-1]
    return np.where(missing, after - before - 1, 0)
