"""The work on one block of sites in one span of time. Each task leaves a checkpoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spadapt.chunked.checkpoints import Checkpoints, Staged, overlap
from spadapt.chunked.cuts import Cuts
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.files.results import Results
from spadapt.model.blocks import Blocks, Evidence


class Plan(NamedTuple):
    """The cells that have a reading or that the model knows: as targets, and their positions."""

    sites: Panel
    cells: np.ndarray
    blocks: Blocks


@dataclass(frozen=True)
class Statistics:
    """What is wanted of each cell, beside its mean and standard deviation."""

    level: float = 0.95
    quantiles: Sequence[float] = ()
    exceedances: Sequence[float] = ()

    def of(self, prediction: Prediction) -> Results:
        return Results.of(prediction, self.level, self.quantiles, self.exceedances)


@dataclass(frozen=True, eq=False)
class Tasks:
    """The last argument of a task, where it is unused, only makes it wait for other tasks."""

    staged: Staged
    cuts: Cuts
    times: np.ndarray
    causal: bool
    statistics: Statistics
    precision: type

    @property
    def checkpoints(self) -> Checkpoints:
        return self.staged.checkpoints

    def screen(self, plan: Plan, block: int, span: int) -> None:
        """Lists the step and the site of each suspect reading."""
        (own, window), sites = self.cuts.spans[span], plan.blocks.own[block]
        suspects = np.empty((2, 0), int)
        if len(sites):
            columns = plan.blocks.screened_with(block)
            set_aside = plan.blocks.suspects(self._panel(plan, window, columns)[0], columns)
            rows, at = np.nonzero(set_aside[_within(window, own), columns.searchsorted(sites)])
            suspects = np.stack([own.start + rows, sites[at]])
        self.checkpoints.put(f"suspects-{block}-{span}", suspects)

    def suspects(self, _: Any = None) -> np.ndarray:
        """(2, count) of the whole record."""
        parts = np.ndindex(self.cuts.n_blocks, len(self.cuts.spans))
        return np.hstack([self.checkpoints.get(f"suspects-{b}-{k}") for b, k in parts])

    def evidence(self, plan: Plan, suspects: np.ndarray, block: int, span: int) -> Evidence:
        """From the start of the span's window to that of the next, so that they add up."""
        starts = [each.window.start for each in self.cuts.spans] + [len(self.times)]
        steps = range(*starts[span : span + 2])
        if not (len(steps) and len(plan.blocks.own[block])):
            return []
        columns = plan.blocks.predicted_from(block)
        panel = self._panel(plan, steps, columns)[0]
        return plan.blocks.evidence(block, panel, _mask(suspects, steps, columns), steps)

    def predict(
        self, plan: Plan, suspects: np.ndarray, evidence: list[Evidence], block: int, span: int
    ) -> None:
        """Stores the readings and each statistic, as (layers, steps, sites)."""
        (own, window), sites = self.cuts.spans[span], plan.blocks.own[block]
        layers: np.ndarray = np.empty((0, len(own), 0), self.precision)
        if len(sites):
            columns = plan.blocks.predicted_from(block)
            panel, readings = self._panel(plan, window, columns)
            rows, at = _within(window, own), columns.searchsorted(sites)
            set_aside = _mask(suspects, window, columns)
            parts = evidence[:span] if self.causal else evidence
            prediction = plan.blocks.predict(block, panel, set_aside, window, parts)
            found = self.statistics.of(prediction).statistics.values()
            layers = np.stack(
                [readings[rows, at], *(each[rows] for each in found)], dtype=self.precision
            )
        self.checkpoints.put(f"cells-{block}", plan.cells[sites])
        self.checkpoints.put(f"results-{block}-{span}", layers)

    def gather(self, steps: range, shape: tuple[int, ...], _: Any = None) -> np.ndarray:
        """(layers, steps, *the sites' dimensions) of all blocks; NaN at the cells of none."""
        layers: np.ndarray = np.full((*shape[:2], np.prod(shape[2:])), np.nan, self.precision)
        for block in range(self.cuts.n_blocks):
            cells = self.checkpoints.get(f"cells-{block}")
            for span, (own, _) in enumerate(self.cuts.spans):
                if len(cells) and (shared := overlap(steps, own)):
                    stored = self.checkpoints.get(f"results-{block}-{span}", "r")
                    layers[:, shared[0], cells] = stored[:, shared[1]]
        return layers.reshape(shape)

    def _panel(self, plan: Plan, steps: range, columns: np.ndarray) -> tuple[Panel, np.ndarray]:
        """As the model takes it, and all its readings, also those that lack a baseline."""
        readings, *covariates = self.staged.get(steps, plan.cells[columns])
        baseline = covariates.pop(0) if self.staged.has_baseline else None
        sites = plan.sites.select(sites=columns)
        panel = Panel(
            readings if baseline is None else np.where(np.isnan(baseline), np.nan, readings),
            sites.coords,
            baseline=baseline,
            covariates=np.stack(covariates, -1) if covariates else None,
            site_features=sites.site_features,
            times=self.times[steps.start : steps.stop],
            sites=sites.sites,
            lonlat=sites.lonlat,
        )
        return panel, readings


def _within(window: range, own: range) -> slice:
    return slice(own.start - window.start, own.stop - window.start)


def _mask(suspects: np.ndarray, steps: range, columns: np.ndarray) -> np.ndarray:
    rows, sites = suspects
    here = (steps.start <= rows) & (rows < steps.stop) & np.isin(sites, columns)
    set_aside = np.zeros((len(steps), len(columns)), bool)
    set_aside[rows[here] - steps.start, columns.searchsorted(sites[here])] = True
    return set_aside
