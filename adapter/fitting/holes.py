"""Scaling the variances deep in a gap, by hiding cloud-shaped holes among the training sites."""

import math
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from spadapt.space.field import FieldModel
from spadapt.space.kriging import Kriging, VarianceScaling
from spadapt.space.neighbourhoods import Neighbourhoods

COVER = 0.3  # enough for wide holes, and the rest still looks like the network
WAVES = 48  # enough that no one of them shows in the outlines
TILES = 64  # so many borders of holes tell a variance to within about a fifth
LOCAL_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
RATIOS = tuple(1.1**power for power in range(-14, 15))  # beyond a factor of 4, distrust the holes


def scaling_in_holes(model: FieldModel, residuals: Tensor) -> VarianceScaling:
    """The likeliest `hole_ratio` and `hole_local_share`, for training residuals (T, N)."""
    reporting = ~residuals.isnan().all(0)
    sites, residuals = model.anchors.sites[reporting], residuals[:, reporting] - model.offset
    hidden = clouds(sites.points)
    sources, targets = sites[~hidden], sites[hidden]
    shown, truth = residuals[:, ~hidden], residuals[:, hidden]
    stride = max(1, len(sources) // (model.tiling.tile_size * TILES))
    patches = model.without(targets.ids).patches(sources, targets)
    found = []
    for patch, near, served in islice(patches, 0, None, stride):
        kriging = Kriging(patch, sources[near], shown[:, near], model.scaling)
        mean, *parts = kriging.parts(targets[served])
        found.append(torch.stack([truth[:, served] - mean, *parts]).flatten(1))
    if not found:
        return model.scaling
    error, variance, scale, depth = torch.cat(found, dim=1)

    def deviance(rule: VarianceScaling) -> float:
        scaled = variance * rule.in_holes(scale, depth)
        return float((scaled.log() + error.square() / scaled).nanmean())

    rules = [
        replace(model.scaling, hole_ratio=ratio, hole_local_share=share)
        for ratio in RATIOS
        for share in LOCAL_SHARES
    ]
    return min([model.scaling, *rules], key=deviance)


def clouds(points: Tensor) -> Tensor:
    """(N,) mask of the highest ground of a rough random surface, which has holes of every size."""
    generator = torch.Generator().manual_seed(0)
    draws = torch.randn(WAVES, points.shape[1] + 1, generator=generator, dtype=points.dtype)
    # From a few sites across to half of the network, whose extent is 1.
    shortest = 4 * Neighbourhoods(points).spacing()
    height = torch.zeros_like(points[:, 0])
    for number, draw in enumerate(draws.to(points.device)):
        length = shortest * (0.5 / shortest) ** (number / WAVES)
        turns = points @ draw[1:] / (draw[1:].norm() * length) + draw[0]
        height += length**0.5 * torch.cos(2 * math.pi * turns)
    return height > height.kthvalue(math.ceil((1 - COVER) * len(height))).values
