"""The work on one block of sites in one span of time. Each task leaves its result on the shelf."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import numpy as np

from spadapt.chunked.cuts import Cuts
from spadapt.chunked.plan import Plan
from spadapt.chunked.shelf import Shelf, Staged, overlap
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.files.results import Results
from spadapt.observation.model import blanked, screen
from spadapt.prediction.fitted import Scope

# For each of the model's questions, and each tile: see `Dynamics.evidence`.
Evidence = list[list[np.ndarray | None]]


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
    def shelf(self) -> Shelf:
        return self.staged.shelf

    def screen(self, plan: Plan, block: int, span: int) -> None:
        """Lists the step and the site of each suspect reading."""
        (own, window), sites = self.cuts.spans[span], plan.blocks[block]
        suspects = np.empty((2, 0), int)
        if len(sites):
            columns, places = plan.for_screening(block)
            observed = plan.adapter._observed
            components = observed.components(self._panel(plan, window, columns)[0])
            set_aside = screen(observed.detectors, components, places, self.causal).set_aside
            assert set_aside is not None
            rows, at = np.nonzero(set_aside[_within(window, own), columns.searchsorted(sites)])
            suspects = np.stack([own.start + rows, sites[at]])
        self.shelf.put(f"suspects-{block}-{span}", suspects)

    def suspects(self, _: Any = None) -> np.ndarray:
        """(2, count) of the whole record."""
        parts = np.ndindex(self.cuts.n_blocks, len(self.cuts.spans))
        return np.hstack([self.shelf.get(f"suspects-{block}-{span}") for block, span in parts])

    def evidence(self, plan: Plan, suspects: np.ndarray, block: int, span: int) -> Evidence:
        """From the start of the span's window to that of the next, so that they add up."""
        starts = [each.window.start for each in self.cuts.spans] + [len(self.times)]
        steps = range(*starts[span : span + 2])
        columns, scopes = plan.for_prediction(block, steps)
        if not (len(columns) and len(steps) and all(scope.timed for scope in scopes)):
            return []
        components = _screened(plan, self._panel(plan, steps, columns)[0], suspects, steps, columns)
        questions = plan.adapter._observed.questions(components, None)
        found: Evidence = []
        for (model, panel, _), scope in zip(questions, cycle(scopes)):
            request = model.request(panel, scope.sources, panel, scope.sources, self.causal)
            assert request is not None
            found.append([model.space_time.evidence(request, tile) for tile in scope.tiles or ()])
        return found

    def predict(
        self, plan: Plan, suspects: np.ndarray, evidence: list[Evidence], block: int, span: int
    ) -> None:
        """Stores the readings and each statistic, as (layers, steps, sites)."""
        (own, window), sites = self.cuts.spans[span], plan.blocks[block]
        layers: np.ndarray = np.empty((0, len(own), 0), self.precision)
        if len(sites):
            columns, scopes = plan.for_prediction(block, window)
            panel, readings = self._panel(plan, window, columns)
            components = _screened(plan, panel, suspects, window, columns)
            rows, at = _within(window, own), columns.searchsorted(sites)
            targets = panel.select(sites=at).replace(values=None)
            informed = _with_evidence(scopes, evidence[:span] if self.causal else evidence)
            observed = plan.adapter._observed
            prediction = observed.predict_screened(components, targets, self.causal, informed)
            found = self.statistics.of(prediction).statistics.values()
            layers = np.stack(
                [readings[rows, at], *(each[rows] for each in found)], dtype=self.precision
            )
        self.shelf.put(f"cells-{block}", plan.cells[sites])
        self.shelf.put(f"results-{block}-{span}", layers)

    def gather(self, steps: range, shape: tuple[int, ...], _: Any = None) -> np.ndarray:
        """(layers, steps, *the sites' dimensions) of all blocks; NaN at the cells of none."""
        layers: np.ndarray = np.full((*shape[:2], np.prod(shape[2:])), np.nan, self.precision)
        for block in range(self.cuts.n_blocks):
            cells = self.shelf.get(f"cells-{block}")
            for span, (own, _) in enumerate(self.cuts.spans):
                if len(cells) and (shared := overlap(steps, own)):
                    stored = self.shelf.get(f"results-{block}-{span}", "r")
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
        return plan.adapter._with_trend(panel)[0], readings


def _within(window: range, own: range) -> slice:
    return slice(own.start - window.start, own.stop - window.start)


def _screened(
    plan: Plan, panel: Panel, suspects: np.ndarray, steps: range, columns: np.ndarray
) -> list[Panel]:
    rows, sites = suspects
    here = (steps.start <= rows) & (rows < steps.stop) & np.isin(sites, columns)
    set_aside = np.zeros(panel.values.shape, bool)
    set_aside[rows[here] - steps.start, columns.searchsorted(sites[here])] = True
    return blanked(plan.adapter._observed.components(panel), set_aside)


def _with_evidence(scopes: list[Scope], parts: list[Evidence]) -> list[Scope]:
    """A scope for each question, whose tiles hold the sum of the parts."""
    informed = []
    for of_question, scope in zip(zip(*filter(None, parts), strict=True), cycle(scopes)):
        totals = [
            None if each[0] is None else np.sum(each, axis=0)
            for each in zip(*of_question, strict=True)
        ]
        tiles = zip(scope.tiles or (), totals, strict=True)
        informed.append(replace(scope, tiles=[t._replace(evidence=total) for t, total in tiles]))
    return informed or scopes
