"""Split-conformal intervals, calibrated apart for gaps and for new sites."""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spadapt.data.sites import Sites
from spadapt.space.hiding import Trial, hidden_trials
from spadapt.space.model import ResidualModel

FOLDS = 10
MOST_SCORES = 50_000


@dataclass(frozen=True)
class Calibration:
    """Sorted conformity scores, |error| / standard deviation."""

    gaps: np.ndarray
    new_sites: np.ndarray

    @classmethod
    def of(cls, model: ResidualModel, sites: Sites, residuals: Tensor, n_known: int) -> Self:
        """Hide each reading twice: as a gap, and with its site forgotten."""
        gaps = [
            _scores(trial)[:, trial.sites.ids < n_known]
            for trial in hidden_trials(model, sites, residuals, FOLDS, as_new=False)
        ]
        new = [
            _scores(trial) for trial in hidden_trials(model, sites, residuals, FOLDS, as_new=True)
        ]
        calibration = cls(_pooled(gaps), _pooled(new))
        if calibration.new_sites.size == 0:
            raise ValueError("the calibration panel has no readings")
        return calibration

    def multipliers(self, level: float, known: np.ndarray) -> np.ndarray:
        """(M,) standard deviations on each side of the mean, for known sites and new ones."""
        # With no known site in the calibration panel, the new sites' scores are all there is.
        at_gaps = self.gaps if self.gaps.size else self.new_sites
        return np.where(known, _quantile(at_gaps, level), _quantile(self.new_sites, level))


def _scores(trial: Trial) -> Tensor:
    return trial.error.abs() / trial.variance.sqrt()


def _pooled(scores: list[Tensor]) -> np.ndarray:
    pooled = torch.cat(scores, dim=1).cpu().numpy()
    pooled = pooled[~np.isnan(pooled)]
    return np.sort(np.random.default_rng(0).permutation(pooled)[:MOST_SCORES])


def _quantile(scores: np.ndarray, level: float) -> float:
    """The conformal quantile, which is infinite when there are too few scores for the level."""
    rank = math.ceil((len(scores) + 1) * level)
    if rank > len(scores):
        warnings.warn(
            f"{len(scores)} calibration readings are too few for level {level}, so the bounds are "
            "infinite; calibrate on more steps",
            stacklevel=2,
        )
        return math.inf
    return float(scores[rank - 1])
