"""Predictions of the model in space and time, at any targets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from spadapt.data.sites import Sites
from spadapt.space.field import FieldModel, Tile
from spadapt.space.kriging import Kriging
from spadapt.space.model import chunks
from spadapt.space.patch import Patch
from spadapt.threads import torch_threads_only
from spadapt.time.dynamics import Dynamics
from spadapt.time.frame import Frame
from spadapt.time.posterior import Posterior
from spadapt.time.record import Record
from spadapt.time.system import System

MOST_SILENT_CELLS = 600  # more would cost every step their cube, so they are kriged instead
MOST_WINDOW_CELLS = 2500  # many new sources make a small network large, and it is then tiled


@dataclass(frozen=True)
class Request:
    """A record at some sources, and the steps and targets that are wanted.

    Attributes:
        steps: (T,) positions in the record.
        layers: (1 + p, T, M) the targets' inputs.
    """

    sources: Sites
    record: Record
    steps: np.ndarray
    targets: Sites
    layers: np.ndarray
    causal: bool

    @property
    def reporting(self) -> Sites:
        return self.sources[torch.from_numpy(~np.isnan(self.record.residuals).all(0))]


@dataclass(frozen=True)
class SpaceTimeModel:
    """The recursions complete the field at the sources, and kriging carries it to other sites."""

    space: FieldModel
    dynamics: Dynamics

    def tiles(
        self, sources: Sites, reporting: Sites, targets: Sites, causal: bool
    ) -> Iterator[Tile]:
        space, sites = self._followed(sources, reporting, causal)
        return space.tiles(sites, targets)

    @torch_threads_only()
    def predict(
        self, request: Request, tiles: Iterable[Tile] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance (T, M) of a new reading."""
        if tiles is None:
            tiles = self.tiles(request.sources, request.reporting, request.targets, request.causal)
        mean, variance = np.empty((2, len(request.steps), len(request.targets)))
        for anchors, sites, served, evidence in tiles:
            frame, targets = self._frame(self.space.patch(anchors), sites), request.targets[served]
            outside = not frame.sites.find(targets)[0].all()
            posterior = self.posterior(request, frame, outside, evidence)
            posterior.filtered.links.clear()  # only joint draws need them again
            at = _Targets(posterior, request.steps)
            for chunk in chunks(len(served), max(len(frame), len(request.steps))):
                columns = served[chunk].cpu().numpy()
                found = at.moments(targets[chunk], request.layers[..., columns])
                mean[:, columns], variance[:, columns] = found
            del at, posterior  # or two tiles' would be held at once
        return mean, variance

    def evidence(self, request: Request, tile: Tile) -> np.ndarray | None:
        """See `Dynamics.evidence`."""
        frame = self._frame(self.space.patch(tile.anchors), tile.sources)
        return self.dynamics.evidence(frame, moved(request.record, request.sources, frame.sites))

    @torch_threads_only()
    def posterior(
        self,
        request: Request,
        frame: Frame,
        keep_covariances: bool,
        evidence: np.ndarray | None = None,
    ) -> Posterior:
        dynamics, causal = self.dynamics, request.causal
        system = self._whole_system if frame is self._whole else dynamics.system(frame)
        record = moved(request.record, request.sources, frame.sites)
        laid = dynamics.lay(frame, record, causal, evidence)
        return Posterior.of(
            dynamics, frame, system, laid, causal=causal, keep_covariances=keep_covariances
        )

    def frame_around(self, request: Request, budget: int) -> Frame:
        """One frame for all the targets; in a large network, of about `budget` sources."""
        space, sites = self._followed(request.sources, request.reporting, request.causal)
        if len(space.anchors.sites) > space.tiling.dense_limit or len(sites) > self._dense_limit:
            near = space.surrounding(sites, request.targets, budget)
            sites = sites[near[:: -(-len(near) // (2 * budget))]]
        return self._frame(space.patch_around(sites, sites, budget), sites)

    def _followed(self, sources: Sites, reporting: Sites, causal: bool) -> tuple[FieldModel, Sites]:
        """The sites whose course is followed: those that report, and all of a small network's."""
        anchors, tiling = self.space.anchors.sites, self.space.tiling
        # Which sites are followed must not tell a causal prediction who reports later.
        listed = sources if causal else reporting
        everyone = anchors.joined(listed[~anchors.find(listed)[0]])
        silent = (len(everyone) - len(reporting)) * (self.dynamics.terms.order + 1)
        is_small = len(anchors) <= tiling.dense_limit and silent <= MOST_SILENT_CELLS
        followed = everyone if is_small or not len(reporting) else reporting
        space = replace(self.space, tiling=replace(tiling, dense_limit=self._dense_limit))
        return space, followed[followed.ids.argsort()]

    def _frame(self, patch: Patch, sites: Sites) -> Frame:
        whole = self._whole
        if whole is not None and torch.equal(sites.ids, whole.sites.ids):
            return whole
        return Frame(self.space, patch, sites)

    @property
    def _dense_limit(self) -> int:
        affordable = max(
            len(self.space.anchors.sites), MOST_WINDOW_CELLS // self.dynamics.terms.order
        )
        return min(self.space.tiling.dense_limit, affordable)

    @cached_property
    def _whole(self) -> Frame | None:
        """Kept, since setting it up may cost more than a prediction."""
        space, anchors = self.space, self.space.anchors.sites
        if len(anchors) > space.tiling.dense_limit:
            return None
        return Frame(space, space.patch(slice(None)), anchors)

    @cached_property
    def _whole_system(self) -> System:
        assert self._whole is not None
        return self.dynamics.system(self._whole)


class _Targets:
    """Reads a posterior at some steps, for one chunk of targets after another."""

    def __init__(self, posterior: Posterior, steps: np.ndarray) -> None:
        self._posterior, self._steps, self._frame = posterior, steps, posterior.frame
        self._field, self._gaps = posterior.residuals[steps], posterior.gaps[steps]
        self._variance = posterior.scaled_variances()[steps]

    def moments(self, targets: Sites, layers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inside, position = (each.cpu().numpy() for each in self._frame.sites.find(targets))
        column = np.zeros(len(targets), dtype=int)
        column[inside] = position
        is_gap = self._gaps[:, column] & inside
        mean, variance = self._field[:, column], self._variance[:, column]
        if not is_gap.all():
            kriged, error = (each.cpu().numpy() for each in self._kriging.at(targets))
            mean = np.where(is_gap, mean, kriged + self._frame.model.offset)
            variance = np.where(is_gap, variance, error)
        expected_inputs = self._posterior.laid.inputs[:, self._steps[:, None], column]
        if not inside.all():
            outside = targets[torch.from_numpy(~inside)]
            variance[:, ~inside] += self._carried_variance(outside)
            expected_inputs[..., ~inside] = self._kriged_inputs(outside)
        dynamics = self._posterior.dynamics
        if len(dynamics.inputs):
            mean += np.tensordot(
                dynamics.local_gains, dynamics.inputs.scaled(layers) - expected_inputs, 1
            )
        return mean, variance

    def _carried_variance(self, targets: Sites) -> np.ndarray:
        """(T, M) wᵀ V w: the gaps' own uncertainty V, as the kriging weights w pass it on."""
        weights, moments = self._kriging.weights(targets).cpu().numpy(), self._posterior.moments
        carried = np.zeros((len(self._steps), len(targets)))
        for row, step in enumerate(self._steps):
            if step in moments.covariances:
                gaps = self._gaps[row]
                scale = np.sqrt(self._variance[row, gaps] / moments.covariances[step].diagonal())
                passed = weights[gaps] * scale[:, None]
                carried[row] = np.einsum("gm,gm->m", moments.covariances[step] @ passed, passed)
        return carried

    def _kriged_inputs(self, targets: Sites) -> np.ndarray:
        """(q, T, M) the inputs that kriging from the frame expects at the targets."""
        inputs, usual = self._posterior.laid.inputs[:, self._steps], self._posterior.dynamics.inputs
        if not len(usual):
            return np.empty((0, len(self._steps), len(targets)))
        weights, ids = self._frame.stationary_weights(targets), targets.ids.cpu().numpy()
        expected, known = inputs @ weights, ids < usual.means.shape[1]
        # What never changes at a training site is in its bias already.
        constant = usual.means[:, ids[known]] - self._frame.carry(usual.means) @ weights[:, known]
        expected[..., known] += constant[:, None]
        return expected

    @cached_property
    def _kriging(self) -> Kriging:
        frame, device = self._frame, self._frame.sites.ids.device
        field, gaps = (
            torch.from_numpy(each).to(device)
            for each in (self._field - frame.model.offset, self._gaps)
        )
        return Kriging(frame.patch, frame.sites, field, frame.model.scaling, filled=gaps)


def moved(record: Record, sources: Sites, sites: Sites) -> Record:
    """The record's columns moved from `sources` to `sites`."""
    found, position = (each.cpu().numpy() for each in sources.look_up(sites))
    cells = np.full((1 + len(record.layers), len(record.timeline), len(sites)), np.nan)
    cells[0][:, found], cells[1:, :, found] = (
        record.residuals[:, position],
        record.layers[..., position],
    )
    return Record(record.timeline, cells[0], cells[1:])
