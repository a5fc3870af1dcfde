"""How a record is cut: into blocks of sites, and if it is very long also into spans of time.

A tile's prediction depends on its own surroundings alone, so a cut in space changes nothing. A cut
in time needs an overlap as long as the model's memory.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from spadapt.model.model import Model

# A task holds some forty arrays of a tile and its surroundings, and a dozen of its block.
TILE_CELLS, BLOCK_CELLS = 1_250_000, 500_000
TILE_WIDTH = 500  # about the sites of a tile and its surroundings


class Span(NamedTuple):
    """The steps that are predicted, and those that are read for it."""

    own: range
    window: range


class Cuts(NamedTuple):
    spans: list[Span]
    n_blocks: int

    @classmethod
    def of(cls, model: Model, n_steps: int, n_cells: int) -> Self:
        width, most_blocks, tiling, reach = n_cells, 1, model.tiling, model.reach
        if tiling is not None and n_cells > tiling.dense_limit:
            is_small = len(model.network) <= tiling.dense_limit
            width = tiling.dense_limit if is_small else TILE_WIDTH
            most_blocks = -(-n_cells // tiling.tile_size)
        # The overlaps may at most double the work.
        longest = max(TILE_CELLS // width, 4 * reach, 1)
        count = max(1, -(-(n_steps - 2 * reach) // (longest - 2 * reach)))
        # The outer spans overlap on one side only, and so take more steps of their own.
        inner = np.linspace(reach, n_steps - reach, count + 1).astype(int)[1:-1].tolist()
        spans = [
            Span(range(start, stop), range(max(start - reach, 0), min(stop + reach, n_steps)))
            for start, stop in pairwise([0, *inner, n_steps])
        ]
        cells = max(len(span.window) for span in spans) * n_cells
        return cls(spans, min(-(-cells // BLOCK_CELLS), most_blocks))
