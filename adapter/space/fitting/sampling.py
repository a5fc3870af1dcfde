"""Samples of the steps, for choices that are tried many times and do not need them all."""

import torch
from torch import Tensor

FEWEST_STEPS = 48  # of all blocks together; the largest scales show only once in each
OVERHEAD = 300  # moving an entry about takes as long as this many floating-point operations


def sample_of_steps(steps: Tensor, most: int, seed: int = 0) -> Tensor:
    """Positions of at most `most` steps. A regular stride could fall in with a daily cycle."""
    order = torch.randperm(len(steps), generator=torch.Generator().manual_seed(seed))
    return order[:most].sort().values.to(steps.device)


def affordable(blocks: list[Tensor], most: int, budget: float) -> list[Tensor]:
    """Of each (T, n) block, at most `most` steps with readings; fewer if their gaps are costly.

    `budget` is the floating-point work of conditioning on all the blocks once. Each block gets
    other steps, so that together they still see most of the record.
    """
    blocks = [steps[~steps.isnan().all(1)] for steps in blocks]
    blocks = [steps[sample_of_steps(steps, most, seed)] for seed, steps in enumerate(blocks)]
    share = budget / max(sum(map(_work, blocks)), budget)
    counts = (max(round(share * len(steps)), -(-FEWEST_STEPS // len(blocks))) for steps in blocks)
    each = enumerate(zip(blocks, counts, strict=True))
    return [steps[sample_of_steps(steps, count, seed)] for seed, (steps, count) in each]


def _work(steps: Tensor) -> float:
    """A step costs the inverse among its gaps, or among its readings if those are fewer."""
    gaps = steps.isnan().sum(1).double()
    width = torch.minimum(gaps, steps.shape[1] - gaps)
    return float((width.square() * (width + OVERHEAD)).sum())
