"""Split-conformal intervals (Lei et al., 2018), calibrated apart for gaps and for new sites."""

import math
from dataclasses import dataclass

import numpy as np

from spadapt.warning import warn

MOST_SCORES = 50_000


@dataclass(frozen=True)
class Conformal:
    """Sorted conformity scores, |error| / standard deviation.

    Attributes:
        gaps, new_sites: Of predictions from each step alone.
        smoothed_gaps, filtered_gaps: Of the model in time, with and without later steps.
    """

    gaps: np.ndarray
    new_sites: np.ndarray
    smoothed_gaps: np.ndarray | None = None
    filtered_gaps: np.ndarray | None = None

    def multipliers(self, level: float, known: np.ndarray, causal: bool | None) -> np.ndarray:
        """(M,) standard deviations on each side of the mean; `causal` is None for a step alone."""
        at_gaps = {None: None, False: self.smoothed_gaps, True: self.filtered_gaps}[causal]
        # A short panel has more scores of steps alone; one with no known site, only new sites'.
        if at_gaps is None or math.ceil((len(at_gaps) + 1) * level) > len(at_gaps):
            at_gaps = self.gaps if self.gaps.size else self.new_sites
        return np.where(known, _quantile(at_gaps, level), _quantile(self.new_sites, level))


def pooled(scores: np.ndarray) -> np.ndarray:
    """A sorted sample of those that are not NaN."""
    return np.sort(np.random.default_rng(0).permutation(scores[~np.isnan(scores)])[:MOST_SCORES])


def _quantile(scores: np.ndarray, level: float) -> float:
    """The conformal quantile, which is infinite when there are too few scores for the level."""
    rank = math.ceil((len(scores) + 1) * level)
    if rank > len(scores):
        warn(
            f"{len(scores)} calibration readings are too few for level {level}, so the bounds are "
            "infinite; calibrate on more steps",
        )
        return math.inf
    return float(scores[rank - 1])
