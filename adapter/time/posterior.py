"""The posterior of the model in space and time at any targets, and how its errors go together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from spadapt.data.distribution import Normal
from spadapt.data.sites import Sites
from spadapt.mean.residuals import Residuals
from spadapt.space.field import FieldModel
from spadapt.space.kriging import Kriging
from spadapt.space.model import Tile, chunks
from spadapt.space.patch import Patch
from spadapt.space.posterior import Correlations, as_correlation, correlate
from spadapt.threads import torch_threads_only
from spadapt.time.dynamics import Dynamics
from spadapt.time.frame import Frame
from spadapt.time.kalman import draw_gaps
from spadapt.time.state import State


@dataclass(frozen=True)
class SpaceTime:
    """Which sites are filtered together, under a covariance in space and dynamics in time."""

    space: FieldModel
    dynamics: Dynamics

    def tiles(
        self, sources: Sites, reports: np.ndarray, targets: Sites, causal: bool
    ) -> Iterator[Tile]:
        """`reports` (n,) marks the sources that have a reading."""
        space, sites = self._followed(sources, reports, causal)
        return space.tiles(sites, targets)

    def frame_of(self, tile: Tile) -> Frame:
        return self._frame(self.space.patch(tile.anchors), tile.sources)

    def frame_around(
        self, sources: Sites, reports: np.ndarray, targets: Sites, causal: bool
    ) -> Frame:
        """One frame for all the targets; in a large network, of the sources around them."""
        space, sites = self._followed(sources, reports, causal)
        budget = space.tiling.joint_series
        if max(len(space.sites), len(sites)) > self._dense_limit:
            near = space.surrounding(sites, targets, budget)
            sites = sites[near[:: -(-len(near) // (2 * budget))]]
        return self._frame(space.patch_around(sites, sites, budget), sites)

    def _followed(
        self, sources: Sites, reports: np.ndarray, causal: bool
    ) -> tuple[FieldModel, Sites]:
        """The sites whose course is followed: those that report, and all of a small network's."""
        known, tiling = self.space.sites, self.space.tiling
        reporting = sources[torch.from_numpy(reports)]
        # Which sites are followed must not tell a causal prediction who reports later.
        listed = sources if causal else reporting
        everyone = known.joined(listed[~known.find(listed)[0]])
        silent = (len(everyone) - len(reporting)) * (self.dynamics.terms.order + 1)
        is_small = len(known) <= tiling.dense_limit and silent <= tiling.silent_cells
        followed = everyone if is_small or not len(reporting) else reporting
        space = replace(self.space, tiling=replace(tiling, dense_limit=self._dense_limit))
        return space, followed[followed.ids.argsort()]

    def _frame(self, patch: Patch, sites: Sites) -> Frame:
        is_small = len(self.space.sites) <= self.space.tiling.dense_limit
        if is_small and torch.equal(sites.ids, self.space.sites.ids):
            return self._whole
        return Frame(self.space, patch, sites)

    @property
    def _dense_limit(self) -> int:
        tiling = self.space.tiling
        affordable = max(len(self.space.sites), tiling.window_cells // self.dynamics.terms.order)
        return min(tiling.dense_limit, affordable)

    @cached_property
    def _whole(self) -> Frame:
        """Kept, since setting it up may cost more than a prediction."""
        return Frame(self.space, self.space.patch(slice(None)), self.space.sites)


@dataclass
class SeriesPosterior:
    """The filter completes the field at the sources, and kriging carries it to other sites.

    `steps` (T,) are the positions in the record's timeline of the rows that are asked for.
    """

    model: SpaceTime
    record: Residuals
    steps: np.ndarray
    reports: np.ndarray  # see `Process.condition`
    causal: bool
    _kept: State | None = None  # of a network in one tile, which is filtered only once

    @torch_threads_only()
    def at(self, targets: Residuals, tiles: Iterable[Tile] | None = None) -> Normal:
        model, steps, sites, layers = self.model, self.steps, targets.sites, targets.layers
        if tiles is None:
            tiles = model.tiles(self.record.sites, self.reports, sites, self.causal)
        mean, variance = np.empty((2, len(steps), len(sites)))
        for tile in tiles:
            outside = not tile.sources.find(sites[tile.served])[0].all()
            state = self._kept
            if state is None or tile.anchors is not None or not state.serves(tile, outside):
                given = model.frame_of(tile), self.record, self.causal
                state = State(model.dynamics, *given, outside, tile.evidence)
                state.filtered.release()
            self._kept = state if tile.anchors is None else None
            for chunk in chunks(len(tile.served), max(len(state.frame), len(steps))):
                served = tile.served[chunk]
                columns = served.cpu().numpy()
                found = state.at(steps, sites[served], layers[..., columns])
                mean[:, columns], variance[:, columns] = found
            del state  # or two tiles' would be held at once
        return targets.normal(mean, variance)

    @torch_threads_only()
    def errors(self, targets: Sites) -> "SeriesErrors":
        frame = self.model.frame_around(self.record.sites, self.reports, targets, self.causal)
        self._kept = State(self.model.dynamics, frame, self.record, self.causal, True)
        return SeriesErrors(self._kept, self.steps, targets)

    def evidence(self, tile: Tile) -> np.ndarray | None:
        """See `Dynamics.evidence`."""
        frame = self.model.frame_of(tile)
        return self.model.dynamics.evidence(frame, self.record.on(frame.sites))


class SeriesErrors:
    """A gap's error is the smoother's. Any other target's is a kriging error, plus, at a site that
    is no source, what the kriging weights pass on from the gaps.
    """

    def __init__(self, state: State, steps: np.ndarray, targets: Sites) -> None:
        self._state, self._steps, frame = state, steps, state.frame
        inside, position = (each.cpu().numpy() for each in frame.sites.find(targets))
        nothing = torch.zeros_like(frame.sites.points[:, :1].T)
        kriging = Kriging(frame.patch, frame.sites, nothing, frame.model.scaling)
        self._weights = kriging.weights(targets).cpu().numpy() * ~inside
        self._weights[position, inside] = 1.0
        self._inside, self._gaps = inside, self._state.gaps
        self._kriged = ~(self._gaps @ (self._weights * inside)).astype(bool)
        self._kriging = frame.model.conditional_covariance(frame.sites, targets).cpu().numpy()

    def correlations(self) -> Correlations:
        covariances = self._state.moments.covariances
        complete = ~self._gaps[self._steps].any(1)
        if complete.any():
            yield np.flatnonzero(complete), as_correlation(self._kriging)
        for row in np.flatnonzero(~complete):
            step = self._steps[row]
            passed, kriged = self._weights[self._gaps[step]], self._kriged[step]
            joint = passed.T @ covariances[step] @ passed + self._kriging * np.outer(kriged, kriged)
            yield np.array([row]), as_correlation(joint)

    def draw(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """(n_samples, T, M) standardised errors."""
        moments = self._state.moments
        draws = self._kriging_errors(n_samples, rng) * self._kriged[self._steps]
        variance = self._kriging.diagonal() * self._kriged[self._steps]
        row_of = dict(zip(self._steps.tolist(), range(len(self._steps)), strict=True))
        for step, drawn in draw_gaps(self._state.filtered, n_samples, rng):
            if step in row_of:
                gaps = self._gaps[step]
                passed = self._weights[gaps]
                draws[:, row_of[step]] += (drawn.T - moments.mean[step, gaps]) @ passed
                variance[row_of[step]] += (moments.covariances[step] @ passed * passed).sum(0)
        return draws / np.sqrt(variance)

    def _kriging_errors(self, n_samples: int, rng: np.random.Generator) -> np.ndarray:
        """At a source they are fresh noise. Elsewhere one part lasts, and the rest is an AR(1)."""
        dynamics, ticks = self._state.dynamics, self._state.series.timeline.ticks
        shape = n_samples, len(self._steps) + 1, len(self._inside)
        draws = correlate(rng.standard_normal(shape), self._kriging)
        lasting, draws, order = draws[:, :1], draws[:, 1:], self._steps.argsort()
        intervals = np.diff(ticks[self._steps[order]])
        for earlier, later, interval in zip(order[:-1], order[1:], intervals, strict=True):
            kept = dynamics.persistence**interval * ~self._inside
            draws[:, later] = kept * draws[:, earlier] + np.sqrt(1 - kept**2) * draws[:, later]
        share = dynamics.lasting_share * ~self._inside
        return np.sqrt(share) * lasting + np.sqrt(1 - share) * draws
