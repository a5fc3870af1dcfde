"""What a model of readings and a model of labels share: the sites, the mean and the basis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.data.sites import Sites
from spadapt.mean.trend import Trend
from spadapt.model.process import Process
from spadapt.space.field import FieldModel
from spadapt.space.neighbourhoods import Tiling


@dataclass(frozen=True)
class Fitted:
    """All that a fit leaves behind.

    Attributes:
        mean: Stages that each give a panel a baseline, in order.
        needs_baseline: Whether panels must bring a baseline of their own.
        reading: The arguments of `read` that suit another file like the training one.
        processes: One for each latent component; a direction has two.
    """

    network: Network
    mean: tuple[Trend, ...]
    needs_baseline: bool
    reading: dict[str, Any]
    processes: tuple[Process, ...]

    @property
    def device(self) -> torch.device:
        return self.processes[0].scores.device

    @property
    def uses_time(self) -> bool:
        return any(process.dynamics is not None for process in self.processes)

    @property
    def tiling(self) -> Tiling | None:
        """None for the paper's covariance, which takes all sites at once."""
        space = self.processes[0].space
        return space.tiling if isinstance(space, FieldModel) else None

    def with_baseline(self, panel: Panel) -> Panel:
        for stage in self.mean:
            panel = stage.apply(panel, self.network)
        return panel

    def targets(self, at: Panel | None, panel: Panel, sources: Sites) -> tuple[Panel, Sites]:
        """The targets with the steps of the panel that they are predicted from, and their sites."""
        wanted = panel if at is None else self.with_baseline(_with_steps(at, panel))
        return wanted, self.network.locate_targets(at, panel, sources)

    def covariance(self, sites: Sites) -> Tensor:
        """Of the first component's residuals, in their own units."""
        first = self.processes[0].plain
        covariance = first.scale**2 * first.space.conditional_covariance(sites[:0], sites)
        if first.site_scales:
            ratios = covariance.new_tensor(first.site_scales(sites))
            covariance *= ratios.outer(ratios)
        return covariance


def reading_of(train: Panel) -> dict[str, Any]:
    return {} if train.origin is None else train.origin.options_for(train)


def _with_steps(at: Panel, panel: Panel) -> Panel:
    if not isinstance(at, Panel):
        raise ValueError(f"`at` must be like Panel(None, coords), not a {type(at).__name__}")
    baseline = at.baseline
    if at.n_steps == 1 and at.covariates is None and at.times is None:
        baseline = np.broadcast_to(baseline, (panel.n_steps, *baseline.shape[1:]))
    if len(baseline) != panel.n_steps:
        raise ValueError(
            f"the panel has shape {panel.baseline.shape} and the targets {baseline.shape}; "
            "both must have the same steps"
        )
    times = panel.times if at.times is None else at.times
    if at.times is not None and panel.times is not None and not np.array_equal(times, panel.times):
        raise ValueError("the panel and the targets must have the same times, in the same order")
    targets = at.replace(values=None, baseline=baseline, times=times)
    targets.has_baseline = at.has_baseline
    return targets
