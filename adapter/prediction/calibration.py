"""Split-conformal intervals, calibrated apart for gaps and for new sites."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spadapt.data.prediction import Bounds
from spadapt.data.sites import Sites
from spadapt.prediction.space_time import Request, SpaceTimeModel
from spadapt.space.hiding import Trial, hidden_trials
from spadapt.space.model import ResidualModel
from spadapt.time.hiding import hidings
from spadapt.warning import warn

FOLDS = 10
MOST_SCORES = 50_000

Multipliers = Callable[[float], np.ndarray]


@dataclass(frozen=True)
class Calibration:
    """Sorted conformity scores, |error| / standard deviation.

    Attributes:
        gaps, new_sites: Of predictions from each step alone.
        smoothed_gaps, filtered_gaps: Of the model in time, with and without later steps.
    """

    gaps: np.ndarray
    new_sites: np.ndarray
    smoothed_gaps: np.ndarray | None = None
    filtered_gaps: np.ndarray | None = None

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

    def with_time(self, model: SpaceTimeModel, request: Request) -> Self:
        """Also hide lone readings, outages and blackouts of a request for the panel's own cells."""
        record, scores = request.record, []
        everywhen = np.ones(len(record.timeline), dtype=bool)
        masks = hidings(everywhen, len(request.sources), model.dynamics.terms.order)
        for causal in (False, True):
            found = []
            for cells, _ in masks:
                shown = replace(record, residuals=np.where(cells, np.nan, record.residuals))
                mean, variance = model.predict(replace(request, record=shown, causal=causal))
                truth = np.where(cells, record.residuals, np.nan)[request.steps]
                found.append(torch.from_numpy(np.abs(truth - mean) / np.sqrt(variance)))
            scores.append(_pooled(found))
        return replace(self, smoothed_gaps=scores[0], filtered_gaps=scores[1])

    def multipliers(
        self, level: float, known: np.ndarray, causal: bool | None = None
    ) -> np.ndarray:
        """(M,) standard deviations on each side of the mean; `causal` is None for a step alone."""
        at_gaps = {None: None, False: self.smoothed_gaps, True: self.filtered_gaps}[causal]
        # A short panel has more scores of steps alone; one with no known site, only new sites'.
        if at_gaps is None or math.ceil((len(at_gaps) + 1) * level) > len(at_gaps):
            at_gaps = self.gaps if self.gaps.size else self.new_sites
        return np.where(known, _quantile(at_gaps, level), _quantile(self.new_sites, level))


def conformal_bounds(
    multipliers: Multipliers, mean: np.ndarray, std: np.ndarray, level: float
) -> Bounds:
    half_width = multipliers(level) * std
    return mean - half_width, mean + half_width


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
        warn(
            f"{len(scores)} calibration readings are too few for level {level}, so the bounds are "
            "infinite; calibrate on more steps",
        )
        return math.inf
    return float(scores[rank - 1])
