"""The law of a frame's cells, given a panel's readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from spadapt.time.dynamics import Dynamics, Laid, leads
from spadapt.time.frame import Frame
from spadapt.time.recursions import Filtered, Moments, run_filter, run_smoother
from spadapt.time.system import System


@dataclass(frozen=True)
class Posterior:
    """The moments of the anomalies, from all steps or, if `causal`, from none that is later."""

    dynamics: Dynamics
    frame: Frame
    laid: Laid
    filtered: Filtered
    moments: Moments
    causal: bool

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        frame: Frame,
        system: System,
        laid: Laid,
        *,
        causal: bool,
        keep_covariances: bool = False,
    ) -> Self:
        filtered = run_filter(
            system, laid.series, causal=causal, keep_covariances=causal and keep_covariances
        )
        moments = filtered.moments
        if not causal:
            moments = run_smoother(filtered, keep_covariances=keep_covariances)
        return cls(dynamics, frame, laid, filtered, moments, causal)

    @property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.laid.series.values)

    @property
    def residuals(self) -> np.ndarray:
        """(S, n) as read, with each gap at its conditional mean."""
        return self.laid.mean + self.moments.mean

    def signs(self, cells: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """See `Volatility.signs`."""
        levels = (self.residuals + self.laid.baseline)[cells]
        volatility = self.dynamics.volatility
        return volatility.signs(self.frame, self.filtered, cells, levels, variances, self.causal)

    @cached_property
    def variances(self) -> np.ndarray:
        """(S, n) of the gaps under the model, with what the recursions take as known put back."""
        system, variances = self.filtered.system, self.moments.variance.copy()
        lead = leads(self.gaps)
        if self.causal and lead.max() > 1:
            variances += system.drift(self.dynamics.kept(np.arange(lead.max() + 1)))[lead]
        if self.laid.bias_variance.any():
            # Beside the site's own readings, an error in its bias cancels.
            variances += (
                self.laid.bias_variance * np.minimum(variances / system.lone_variance, 1) ** 2
            )
        return variances

    def scaled_variances(self) -> np.ndarray:
        """(S, n) the gaps' variances, scaled to the errors around them; 0 at readings."""
        variances, gaps, tether = self.variances.copy(), self.gaps, self.laid.series.tether
        if gaps.any():
            signs = self.signs(gaps, variances[gaps])
            variances[gaps] *= self.dynamics.volatility.scale(signs, self.causal)
        if tether is not None:
            # A long-silent site's bias has had time to move, as the spatial model allows for.
            precision = self.filtered.system.coupling(0).weighted.diagonal()
            alone = self.frame.model.scaling.gap_ratio / precision
            variances += (1 - tether[0]) * np.maximum(alone - variances, 0)
        return variances
