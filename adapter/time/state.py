"""The filtered or smoothed state of one frame's sites, and what it says of any target."""

import copy
from functools import cached_property
from typing import Self

import numpy as np
import torch

from spadapt.data.sites import Sites
from spadapt.mean.residuals import Residuals
from spadapt.rivals.gaps import Gaps
from spadapt.rivals.methods import cells_of
from spadapt.space.kriging import Kriging
from spadapt.space.model import Tile
from spadapt.time.dynamics import Dynamics, leads
from spadapt.time.frame import Frame
from spadapt.time.kalman import kalman_filter, rts_smoother
from spadapt.time.system import inverse


class State:
    """The moments of the anomalies, from all steps or, if `causal`, from none that is later.

    Args:
        covariances: Whether to keep those among each step's gaps, which other sites need.
        evidence: See `Dynamics.evidence`.
        one_way: Whether that state will be asked for too.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        frame: Frame,
        record: Residuals,
        causal: bool,
        covariances: bool = False,
        evidence: np.ndarray | None = None,
        one_way: bool = False,
    ) -> None:
        self.dynamics, self.frame, self.causal = dynamics, frame, causal
        self._record = record.on(frame.sites)
        self.series = series = dynamics.series(frame, self._record, causal, evidence)
        system, kept = dynamics.system(frame), causal and covariances
        self.filtered = kalman_filter(
            system, series, causal=causal, keep_covariances=kept, variances=causal or one_way
        )
        self.moments = self.filtered.moments
        if not causal:
            self.moments = rts_smoother(self.filtered, keep_covariances=covariances)
        self.gaps, self._has_covariances = np.isnan(series.values), covariances
        self._kriging: Kriging | None = None

    def one_way(self) -> Self:
        """The filter's state, which came before the smoother's."""
        state = copy.copy(self)
        state.moments, state.causal = self.filtered.moments, True
        return state

    def serves(self, tile: Tile, needs_covariances: bool) -> bool:
        is_same = torch.equal(tile.sources.ids, self.frame.sites.ids) and tile.evidence is None
        return is_same and self._has_covariances >= needs_covariances

    @cached_property
    def residuals(self) -> np.ndarray:
        """(S, n) as read, with each gap at its conditional mean."""
        return self.series.mean + self.moments.mean

    def at(
        self, steps: np.ndarray, targets: Sites, layers: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance (T, M) of a new reading, given the targets' `Residuals.layers`."""
        inside, position = (each.cpu().numpy() for each in self.frame.sites.find(targets))
        column = np.zeros(len(targets), dtype=int)
        column[inside] = position
        cells, offset = (steps[:, None], column), self.frame.model.offset
        is_gap = self.gaps[cells] & inside
        mean, variance = self._completed[0][cells], self._scaled_variances[cells]
        if not is_gap.all():
            kriged, error = (each.cpu().numpy() for each in self._kriging_of(steps).at(targets))
            mean = np.where(is_gap, mean, kriged + offset)
            variance = np.where(is_gap, variance, error)
        expected_inputs = self.series.inputs[:, *cells]
        if not inside.all():
            outside = targets[torch.from_numpy(~inside)]
            variance[:, ~inside] += self._carried_variance(steps, outside)
            expected_inputs[..., ~inside] = self._kriged_inputs(steps, outside)
        if len(inputs := self.dynamics.inputs):
            own = inputs.scaled(layers) - expected_inputs
            mean += np.tensordot(self.dynamics.local_gains, own, 1)
        return mean, variance

    def variances(self) -> np.ndarray:
        """(S, n) of the gaps under the model, with what the filter takes as known put back."""
        system, variances = self.filtered.system, self.moments.variance.copy()
        lead, unknown = leads(self.gaps), self.series.bias_variance
        if self.causal and lead.max() > 1:
            variances += system.drift(self.dynamics.kept(np.arange(lead.max() + 1)))[lead]
        if unknown.any():
            # Beside the site's own readings, an error in its bias cancels.
            variances += unknown * np.minimum(variances / system.lone_variance, 1) ** 2
        return variances

    def predictors(self, cells: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """See `Volatility.predictors`."""
        levels = self.residuals + self.series.baseline
        known = self.frame, self.filtered, cells, levels, variances, self.causal
        return self.dynamics.volatility.predictors(*known)

    @cached_property
    def _completed(self) -> tuple[np.ndarray, Gaps, np.ndarray]:
        """The `residuals` after leaning on rivals; the gaps; and the rivals' share in each."""
        record, leaning, field = self._record, self.dynamics.leaning, self.residuals
        gaps = Gaps.of(self.gaps, record.timeline.ticks, self.causal, self.dynamics.reach)
        if leaning is None:
            return field, gaps, np.zeros(len(gaps))
        field, means = field.copy(), (field + record.baseline)[self.gaps]
        shift, share = leaning(cells_of(record), gaps, self.causal, means)
        field[self.gaps] += shift
        return field, gaps, share

    @cached_property
    def _scaled_variances(self) -> np.ndarray:
        """(S, n) the gaps' variances, scaled to the errors around them; 0 at readings."""
        variances, gaps, nudging = self.variances(), self.gaps, self.series.nudging
        (_, kinds, share), volatility = self._completed, self.dynamics.volatility
        if gaps.any():
            known = self.predictors(gaps, variances[gaps]), kinds, share, self.causal
            variances[gaps] *= volatility.scale(*known)
        if nudging is not None:
            # In a longer silence than any that was tried, a site's bias has had time to move.
            precision = inverse(self.dynamics.marginal(self.frame)).diagonal()
            alone = np.tile(self.frame.model.scaling.gap_ratio / precision, (len(gaps), 1))
            alone[gaps] *= (1 - share) ** 2 * (1 - volatility.longest / kinds.length).clip(0)
            variances += (1 - nudging[0]) * np.maximum(alone - variances, 0)
        return variances

    def _carried_variance(self, steps: np.ndarray, targets: Sites) -> np.ndarray:
        """(T, M) wᵀ V w: the gaps' own uncertainty V, as the kriging weights w pass it on."""
        weights = self._kriging_of(steps).weights(targets).cpu().numpy()
        carried = np.zeros((len(steps), len(targets)))
        for row, step in enumerate(steps):
            if (covariance := self.moments.covariances.get(step)) is not None:
                gaps = self.gaps[step]
                scale = np.sqrt(self._scaled_variances[step, gaps] / covariance.diagonal())
                passed = weights[gaps] * scale[:, None]
                carried[row] = np.einsum("gm,gm->m", covariance @ passed, passed)
        return carried

    def _kriged_inputs(self, steps: np.ndarray, targets: Sites) -> np.ndarray:
        """(q, T, M) the inputs that kriging from the frame expects at the targets."""
        if not len(usual := self.dynamics.inputs):
            return np.empty((0, len(steps), len(targets)))
        weights, ids = self.frame.stationary_weights(targets), targets.ids.cpu().numpy()
        expected, known = self.series.inputs[:, steps] @ weights, ids < usual.means.shape[1]
        # What never changes at a training site is in its bias already.
        constant = usual.means[:, ids[known]] - self.frame.carry(usual.means) @ weights[:, known]
        expected[..., known] += constant[:, None]
        return expected

    def _kriging_of(self, steps: np.ndarray) -> Kriging:
        """Of the completed field. A state is asked for the same steps each time."""
        if self._kriging is None:
            frame, cells = self.frame, (self._completed[0][steps], self.gaps[steps])
            field, gaps = (torch.from_numpy(each).to(frame.sites.device) for each in cells)
            field -= frame.model.offset
            self._kriging = Kriging(frame.patch, frame.sites, field, frame.model.scaling, gaps)
        return self._kriging
