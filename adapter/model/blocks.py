"""Conditioning on a record block by block, with the answers that the whole would give."""

from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import Self

import numpy as np
import torch

from spadapt.data.calendar import as_numbers
from spadapt.data.panel import Panel, blanked
from spadapt.data.prediction import Prediction
from spadapt.data.sites import Sites
from spadapt.faults.screen import Places
from spadapt.model.model import Model
from spadapt.model.process import GaussianPosterior
from spadapt.model.screening import places_of
from spadapt.model.totals import Brackets
from spadapt.space.model import Tile
from spadapt.time.posterior import SeriesPosterior

RINGS = 3  # a verdict on a reading draws on its buddies' buddies, and on their offsets

# For each of `Model.residuals`, and each tile of a block: see `Dynamics.evidence`.
Evidence = list[list[np.ndarray | None]]


@dataclass(frozen=True, eq=False)
class Blocks:
    """What is settled once for a whole record, before any reading's value is looked at.

    Attributes:
        tiles: For each process, with whether it links the steps in time.
        empty: (T,) the steps that have no reading anywhere.
        own: The positions of the sites that each block predicts.
    """

    model: Model
    sites: Sites
    places: Places
    tiles: list[tuple[list[Tile], bool]]
    empty: np.ndarray
    causal: bool
    own: list[np.ndarray]

    @classmethod
    def of(
        cls,
        model: Model,
        panel: Panel,
        empty: np.ndarray,
        times: np.ndarray,
        causal: bool,
        count: int,
    ) -> Self:
        """`panel` has one step, with a reading at each site that ever has one."""
        sites, reports = model.network.locate(panel, model.device), ~np.isnan(panel.values[0])
        places, tiles = places_of(model.targets(None, panel, sites)[1], model.network), []
        if detector := next(filter(None, model.detectors), None):
            places = places._replace(neighbours=detector.screen.neighbours_in(places))
        for process in model.processes:
            if timed := process.timeline(times) is not None:
                found = process.space_time.tiles(sites, reports, sites, causal)
            else:
                found = process.space.tiles(sites[torch.from_numpy(reports)], sites)
            tiles.append((list(found), timed))
        served = [tile.served.cpu().numpy() for tile in tiles[0][0]]
        groups = np.array_split(np.arange(len(served)), count)
        own = [np.sort(np.concatenate([served[0][:0], *(served[k] for k in g)])) for g in groups]
        return cls(model, sites, places, tiles, empty, causal, own)

    def screened_with(self, block: int) -> np.ndarray:
        """The positions of the block's sites and their buddies."""
        columns, neighbours = self.own[block], self.places.neighbours
        assert neighbours is not None
        for _ in range(RINGS):
            near = neighbours[columns]
            columns = np.union1d(columns, near[near >= 0])
        return columns

    def suspects(self, panel: Panel, columns: np.ndarray) -> np.ndarray:
        """The mask of a panel at the sites that a block is `screened_with`."""
        model, (points, ids, neighbours) = self.model, self.places
        assert neighbours is not None
        position = np.full(len(ids) + 1, -1)
        position[columns] = np.arange(len(columns))
        places = Places(points[columns], ids[columns], position[neighbours[columns]])
        components = model.components(model.with_baseline(panel))
        return model.suspects(panel, components, places, self.causal)

    def predicted_from(self, block: int) -> np.ndarray:
        """The positions of the block's sites and of their tiles' surroundings."""
        around = [self.sites.look_up(t.sources)[1] for tiles in self._tiles(block) for t in tiles]
        return np.union1d(self.own[block], torch.cat(around).cpu().numpy())

    def evidence(self, block: int, panel: Panel, set_aside: np.ndarray, steps: range) -> Evidence:
        """From some steps at the sites that the block is `predicted_from`; none without time."""
        each = zip(self._gaussians(block, panel, set_aside, steps), cycle(self._tiles(block)))
        return [
            [gaussian.evidence(tile) for tile in tiles]
            for gaussian, tiles in each
            if isinstance(gaussian, SeriesPosterior)
        ]

    def predict(
        self, block: int, panel: Panel, set_aside: np.ndarray, steps: range, parts: list[Evidence]
    ) -> Prediction:
        """At the block's own sites, given also the evidence of some `parts` of the record."""
        model, own, parts = self.model, self.own[block], list(filter(None, parts))
        gaussians, sites = self._gaussians(block, panel, set_aside, steps), self._at(own)
        columns, brackets = self.predicted_from(block).searchsorted(own), None
        at = panel.select(sites=columns).replace(values=None)
        if model.is_total and (times := as_numbers(panel.times)) is not None:
            brackets = Brackets.of(blanked(panel, set_aside).values[:, columns], times, self.causal)
        targets, normals = model.residuals(model.components(model.with_baseline(at)), sites), []
        for k, (gaussian, tiles) in enumerate(zip(gaussians, cycle(self._tiles(block)))):
            if parts and all(timed for _, timed in self.tiles):
                each = zip(*(part[k] for part in parts), strict=True)
                sums = [None if found[0] is None else np.sum(found, axis=0) for found in each]
                tiles = [t._replace(evidence=total) for t, total in zip(tiles, sums, strict=True)]
            normals.append(gaussian.at(targets[k], tiles))
        return model.prediction(
            normals, at, model.multipliers(sites, gaussians[0].causal), brackets
        )

    def _gaussians(
        self, block: int, panel: Panel, set_aside: np.ndarray, steps: range
    ) -> list[GaussianPosterior]:
        model, empty = self.model, self.empty[steps.start : steps.stop]
        components = model.components(model.with_baseline(panel))
        residuals = model.residuals(components, self._at(self.predicted_from(block)))
        gaussians = []
        for given, process, (_, timed) in zip(residuals, cycle(model.processes), cycle(self.tiles)):
            given = given.without(set_aside) if timed else given.without(set_aside).dated(None)
            gaussians.append(process.condition(given, self.causal, empty=empty))
        return gaussians

    def _tiles(self, block: int) -> list[list[Tile]]:
        """For each process, those that serve the block, with positions among its own sites."""
        found = []
        for (tiles, _), tile_of in zip(self.tiles, self._tile_of[:, self.own[block]], strict=True):
            served = {k: self._tensor(np.flatnonzero(tile_of == k)) for k in np.unique(tile_of)}
            found.append([tiles[k]._replace(served=own) for k, own in served.items()])
        return found

    @cached_property
    def _tile_of(self) -> np.ndarray:
        """(processes, sites)"""
        numbers = np.zeros((len(self.tiles), len(self.sites)), int)
        for row, (tiles, _) in zip(numbers, self.tiles, strict=True):
            for number, tile in enumerate(tiles):
                row[tile.served.cpu().numpy()] = number
        return numbers

    def _at(self, positions: np.ndarray) -> Sites:
        return self.sites[self._tensor(positions)]

    def _tensor(self, positions: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(positions, device=self.sites.device)
