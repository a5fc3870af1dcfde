"""The spread in a single large image, from the errors in cloud-shaped holes."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from spadapt.data.distribution import normal_quantile
from spadapt.space.field import FieldModel
from spadapt.space.kriging import Kriging, VarianceScaling
from spadapt.space.model import Tile
from spadapt.validation.hiding import clouds

LEVEL = 0.95
DRAWS = 160  # so many borders of holes tell a variance to within about an eighth
TARGETS_PER_DRAW = 40
LOCAL_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
RATIOS = tuple(1.1**power for power in range(-14, 15))  # beyond a factor of 4, distrust the holes


def scaling_in_holes(model: FieldModel, residuals: Tensor) -> VarianceScaling:
    """The `hole_ratio` and `hole_local_share` for training residuals (T, N)."""
    reporting = ~residuals.isnan().all(0)
    sites, residuals = model.sites[reporting], residuals[:, reporting] - model.offset
    hidden = clouds(sites.points)
    sources, targets = sites[~hidden], sites[hidden]
    shown, truth = residuals[:, ~hidden], residuals[:, hidden]
    forgetful, found = model.without(targets.ids), []
    for tile in _around_sample(list(forgetful.tiles(sources, targets))):
        steps = shown[:, sources.look_up(tile.sources)[1]]
        kriging = Kriging(forgetful.patch(tile.anchors), tile.sources, steps, model.scaling)
        mean, *parts = kriging.parts(targets[tile.served])
        found.append(torch.stack([truth[:, tile.served] - mean, *parts]).flatten(1))
    if not found:
        return model.scaling
    cells = torch.cat(found, dim=1)
    error, variance, scale, depth = cells[:, ~cells.isnan().any(0)]

    def misfit(rule: VarianceScaling) -> tuple[float, float]:
        """Errors are never quite normal, so covering them comes before their likelihood."""
        scaled = variance * rule.in_holes(scale, depth)
        squares = error.square() / scaled
        missed = float((squares > normal_quantile(LEVEL) ** 2).double().mean())
        return max(missed, 1 - LEVEL), float((scaled.log() + squares).mean())

    rules = [
        replace(model.scaling, hole_ratio=ratio, hole_local_share=share)
        for ratio in RATIOS
        for share in LOCAL_SHARES
    ]
    return min([model.scaling, *rules], key=misfit)


def _around_sample(tiles: list[Tile]) -> list[Tile]:
    """Tiles with an even sample of all the targets. A few tiles serve most of the deep ones."""
    if len(tiles) <= DRAWS:
        return tiles
    ends = np.cumsum([len(tile.served) for tile in tiles])
    drawn = ends.searchsorted((np.arange(DRAWS) + 0.5) * ends[-1] / DRAWS)
    sample = []
    for number, count in zip(*np.unique(drawn, return_counts=True), strict=True):
        served = tiles[number].served
        places = np.linspace(0, len(served) - 1, count * TARGETS_PER_DRAW).round().astype(int)
        sample.append(tiles[number]._replace(served=served[places.tolist()]))
    return sample
