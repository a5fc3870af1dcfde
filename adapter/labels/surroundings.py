"""Which sites a target is predicted from."""

from collections.abc import Iterator

import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.neighbourhoods import Neighbourhoods

# Lower than the limit for readings, since here every sweep of every step is a factorisation.
EXACT_LIMIT = 600


def surroundings(sources: Sites, targets: Sites) -> Iterator[tuple[Tensor, Tensor]]:
    """Positions of some sources, and of the targets that they serve; all at once if few."""
    if len(sources) == 0 or len(targets) == 0:
        return
    tiling = Neighbourhoods(sources.points)
    pieces = tiling.pieces(EXACT_LIMIT)
    piece_of = torch.empty_like(sources.ids)
    for number, (members, own) in enumerate(pieces):
        piece_of[members[own]] = number
    numbers, order = piece_of[tiling.nearest(targets.points)].sort(stable=True)
    counts = numbers.bincount(minlength=len(pieces)).tolist()
    for piece, served in zip(pieces, order.split(counts), strict=True):
        if len(served):
            yield piece.members, served
