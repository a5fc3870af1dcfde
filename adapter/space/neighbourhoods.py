"""Splitting a large network into overlapping pieces that dense algebra can handle."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from spadapt import sizes

THINNING = 5
Item = TypeVar("Item")


@dataclass(frozen=True)
class Tiling:
    """How a large network is cut up. The sizes weigh accuracy against time.

    Attributes:
        dense_limit: The most sites that are taken as one piece.
        tile_size: The most sites of a tile.
        near: A tile's surroundings hold this many neighbours of each of its sites.
        far, thinning: And `far` sites from each of ever sparser rings, each keeping one in
            `thinning` of the last.
        joint_sources, joint_series, silent_cells, window_cells: See `sizes`.
    """

    dense_limit: int = field(default_factory=lambda: sizes.EXACT_CONDITIONING)
    tile_size: int = sizes.TILE
    near: int = 24
    far: int = 32
    thinning: int = THINNING
    joint_sources: int = field(default_factory=lambda: sizes.JOINT_SOURCES)
    joint_series: int = sizes.JOINT_SERIES
    silent_cells: int = sizes.SILENT_CELLS
    window_cells: int = sizes.WINDOW_CELLS


class Piece(NamedTuple):
    """Positions of a tile's sites and their surroundings, and a mask of the tile's own."""

    members: Tensor
    own: Tensor


class Neighbourhoods:
    """Tiles of a set of points, and the points that matter around any place.

    The result depends on where the points are, not on their order.
    """

    def __init__(self, points: Tensor, tiling: Tiling | None = None) -> None:
        self._tiling = tiling or Tiling()
        self._device = points.device
        self._points = points.cpu().numpy()
        self._tilings: dict[tuple[int, int], list[Tensor]] = {}

    def __len__(self) -> int:
        return len(self._points)

    def tiles(self, size: int | None = None, thinning: int = 1) -> list[Tensor]:
        """Compact groups of at most `size` that cover one in `thinning` of the points."""
        size = size or self._tiling.tile_size
        if (size, thinning) not in self._tilings:
            self._tilings[size, thinning] = self._halved(self._thinned(thinning), size)
        return self._tilings[size, thinning]

    def _halved(self, positions: np.ndarray, size: int) -> list[Tensor]:
        pending, tiles = [positions], []
        while pending:
            group = pending.pop()
            if len(group) <= size:
                tiles.append(self._tensor(np.sort(group)))
                continue
            axes = self._points[group].T.copy()  # a range along rows is many times quicker
            order = axes[np.ptp(axes, axis=1).argmax()].round(9).argsort(kind="stable")
            pending += np.array_split(group[order], 2)
        return tiles

    def pieces(self, exact_up_to: int | None = None, most: int | None = None) -> list[Piece]:
        """Every tile with its surroundings, or an even sample of `most` of them."""
        if len(self) <= (exact_up_to or self._tiling.dense_limit):
            everything = self._tensor(np.arange(len(self)))
            return [Piece(everything, torch.ones_like(everything, dtype=torch.bool))]
        pieces = []
        for tile in evenly(self.tiles(), most):
            members = torch.cat([tile, self.around(self._points[tile.cpu().numpy()])]).unique()
            pieces.append(Piece(members, torch.isin(members, tile)))
        return pieces

    @cached_property
    def every_piece(self) -> list[Piece]:
        """`pieces()`, kept for the next pass."""
        return self.pieces()

    def around(self, places: np.ndarray, near: int | None = None) -> Tensor:
        """Each place's nearest points, and ever sparser ones farther out.

        The sparse rings carry the large scales, and bridge a gap that covers all the near points.
        """
        found, near = [], near or self._tiling.near
        for level, (positions, tree) in enumerate(self._levels):
            centres = places if level == 0 else places.mean(0)
            count = min(near if level == 0 else self._tiling.far, len(positions))
            found.append(positions[tree.query(centres, count)[1]].ravel())
        return self._tensor(np.unique(np.concatenate(found)))

    def spacing(self) -> float:
        """The typical distance from a point to its sixth nearest."""
        _, tree = self._levels[0]
        sample = self._points[self._shuffled[:2000]]
        distances = tree.query(sample, [min(7, len(self))])[0]
        return float(np.median(distances)) or 1.0

    def nearest(self, places: Tensor) -> Tensor:
        positions, tree = self._levels[0]
        return self._tensor(positions[tree.query(places.cpu().numpy())[1]])

    @cached_property
    def _levels(self) -> list[tuple[np.ndarray, KDTree]]:
        levels, thinning = [], 1
        while thinning == 1 or len(self) * self._tiling.thinning > self._tiling.far * thinning:
            positions = self._thinned(thinning)
            levels.append((positions, KDTree(self._points[positions])))
            thinning *= self._tiling.thinning
        return levels

    @cached_property
    def _shuffled(self) -> np.ndarray:
        return np.random.default_rng(0).permutation(np.lexsort(self._points.round(9).T))

    def _thinned(self, thinning: int) -> np.ndarray:
        return self._shuffled[: -(-len(self) // thinning)]

    def _tensor(self, positions: np.ndarray) -> Tensor:
        return torch.as_tensor(positions, device=self._device)


def evenly(items: list[Item], most: int | None) -> list[Item]:
    if most is None or len(items) <= most:
        return items
    return [items[int((index + 0.5) * len(items) / most)] for index in range(most)]
