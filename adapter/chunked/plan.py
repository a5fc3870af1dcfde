"""What is settled once for a whole record, and the part of it that each block of sites needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch

from spadapt.chunked.shelf import Survey
from spadapt.core import Adapter
from spadapt.data.panel import Panel
from spadapt.faults.screen import Places
from spadapt.prediction.fitted import Scope

RINGS = 3  # a verdict on a reading draws on its witnesses' witnesses, and on their offsets


@dataclass(frozen=True, eq=False)
class Plan:
    """All positions are among `sites`.

    Attributes:
        sites: The cells that have a reading or that the model knows, as targets.
        cells: The position of each among a step's cells.
        scopes: Of the whole record, for each of the model's components.
        blocks: The sites that each block predicts.
    """

    adapter: Adapter
    sites: Panel
    cells: np.ndarray
    places: Places
    scopes: list[Scope]
    blocks: list[np.ndarray]

    @classmethod
    def of(
        cls,
        adapter: Adapter,
        grid: tuple[Panel, np.ndarray],
        survey: Survey,
        times: np.ndarray,
        causal: bool,
        n_blocks: int,
    ) -> Self:
        (sites, cells), observed, fitted = grid, adapter._observed, adapter._fitted()
        if not survey.usable.any():
            raise ValueError("the record holds no reading")
        if sites.origin.layout.site_dims[1:]:  # a list of stations keeps its silent ones
            kept = survey.read[cells] | fitted.network.knows(sites)
            sites, cells = sites.select(sites=kept), cells[kept]
        if fitted.network.features.shape[1]:
            sites = sites.replace(site_features=fitted.network.features_at(sites))
        sites.origin = None
        places = observed.places(sites)
        if detector := next(filter(None, observed.detectors), None):
            places = places._replace(neighbours=detector.screen.neighbours_in(places))
        reports = survey.usable[cells]
        pair = fitted.network.locate_pair(
            sites.replace(values=np.where(reports, 0.0, np.nan)[None]), None, fitted.device
        )
        scopes = [
            model.scope_of(*pair, reports, ~survey.steps, times, causal)
            for model in observed.models
        ]
        tiles = scopes[0].tiles
        served = [np.arange(len(cells))] if tiles is None else [_host(t.served) for t in tiles]
        groups = np.array_split(np.arange(len(served)), n_blocks)
        blocks = [np.sort(np.concatenate([cells[:0], *(served[k] for k in g)])) for g in groups]
        return cls(adapter, sites, cells, places, scopes, blocks)

    def for_screening(self, block: int) -> tuple[np.ndarray, Places]:
        """The block's sites with their witnesses."""
        columns, neighbours = self.blocks[block], self.places.neighbours
        assert neighbours is not None
        for _ in range(RINGS):
            near = neighbours[columns]
            columns = np.union1d(columns, near[near >= 0])
        position = np.full(len(self.cells) + 1, -1)
        position[columns] = np.arange(len(columns))
        points, ids = self.places.points[columns], self.places.ids[columns]
        return columns, Places(points, ids, position[neighbours[columns]])

    def for_prediction(self, block: int, steps: range) -> tuple[np.ndarray, list[Scope]]:
        """The block's sites with their tiles' surroundings, and the scopes cut to those."""
        own, everyone = self.blocks[block], self.scopes[0].sources
        needed, cut = [own], []
        for scope, tile_of in zip(self.scopes, self._tile_of, strict=True):
            if scope.tiles is not None:
                tiles = [
                    scope.tiles[k]._replace(served=self._tensor(np.flatnonzero(tile_of[own] == k)))
                    for k in np.unique(tile_of[own])
                ]
                needed += [_host(everyone.look_up(tile.sources)[1]) for tile in tiles]
                scope = replace(scope, tiles=tiles)
            cut.append(replace(scope, empty=scope.empty[steps.start : steps.stop]))
        columns = np.unique(np.concatenate(needed))
        sources, targets = everyone[self._tensor(columns)], everyone[self._tensor(own)]
        return columns, [replace(scope, sources=sources, targets=targets) for scope in cut]

    @cached_property
    def _tile_of(self) -> np.ndarray:
        """(scopes, sites)"""
        numbers = np.zeros((len(self.scopes), len(self.cells)), int)
        for row, scope in zip(numbers, self.scopes, strict=True):
            for number, tile in enumerate(scope.tiles or ()):
                row[_host(tile.served)] = number
        return numbers

    def _tensor(self, positions: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(positions, device=self.adapter._fitted().device)


def _host(positions: torch.Tensor) -> np.ndarray:
    return positions.cpu().numpy()
