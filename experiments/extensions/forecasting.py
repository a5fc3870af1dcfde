"""Forecasts from origins that roll through the test period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from spadapt import Panel, Prediction, metrics
from spadapt.experiments.backbone import is_forecaster, unit_square
from spadapt.experiments.combinations import (
    ADAPTER_ROWS,
    READINGS,
    Need,
    first_stage_for,
    is_row_of_readings,
)
from spadapt.experiments.extensions.holdout import Holdout, HoldoutSettings
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import prediction_scores
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import BaselineModel, Fitted


@dataclass(frozen=True)
class Persistence:
    """A rival: each site keeps its latest residual."""

    planar = True
    methods = ("forecast",)

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Fitted:
        return Fitted(PersistentResiduals(validation.values - validation.baseline))


@dataclass(frozen=True)
class PersistentResiduals:
    """Its intervals are as wide as its errors on the validation `residuals` suggest."""

    residuals: np.ndarray

    def forecast(self, history: Panel, steps: Panel) -> Prediction:
        if steps.n_steps >= len(self.residuals):
            raise ValueError("Persistence needs a validation period longer than the horizon.")
        latest = _latest(history.values - history.baseline)[-1]
        held, leads = _latest(self.residuals), range(1, steps.n_steps + 1)
        spread = np.array([metrics.rmse(self.residuals[lead:], held[:-lead]) for lead in leads])
        std = np.broadcast_to(spread[:, None], steps.baseline.shape)
        return Prediction(steps.baseline + latest, std, steps.coords)


@dataclass(frozen=True)
class ForecastProtocol(HoldoutSettings):
    """Scores "lead_1", "lead_2", ... at the observed sites, and "held_out_lead_1", ... elsewhere.

    Nothing is refitted: a forecast sees the observed sites' readings up to its origin.

    Attributes:
        horizon: The longest lead, in steps.
        origin_every: Steps between origins. The seed shifts them, so that seeds see other steps.
            A first stage that forecasts has origins of its own, and those are used.
        season: Steps in a year. If given, the first stage's covariates are a plane whose
            coefficients follow an annual sine wave.
    """

    horizon: int = 7
    origin_every: int = 5
    season: float | None = None

    def __post_init__(self) -> None:
        if min(self.horizon, self.origin_every) < 1 or not (self.season is None or self.season > 0):
            raise ValueError("horizon, origin_every and season must be positive")

    @property
    def needs(self) -> tuple[Need, ...]:
        row = Need(
            "adapter",
            "a row that forecasts readings",
            ("none", "persistence", *ADAPTER_ROWS),
            lambda row: is_row_of_readings(row, "forecast"),
        )
        return READINGS, first_stage_for(self.held_out_share), row

    def run(self, job: Job) -> Outcome:
        data = job.dataset.load(job.seed)
        if self.season is not None:
            data = data.replace(covariates=_seasonal_plane(data, self.season))
        holdout = self.fit(job, data)
        model, panel = holdout.fitted.stage_two.model, holdout.fitted.panel
        observed, outcome = ~holdout.held_out, holdout.outcome
        origins = self._origins(job, holdout.periods.test)
        if len(origins) == 0:
            raise ValueError("The test period is too short; lower horizon or origin_every.")
        # Persistence has nothing to say about a site that it has never seen.
        sites = observed | (not isinstance(model, PersistentResiduals))
        with timed(outcome.seconds, "scoring"):
            truth, mean, std = self._forecasts(holdout, origins, sites)
        coords = panel.coords[sites]
        for prefix, chosen in (("", observed[sites]), ("held_out_", ~observed[sites])):
            for lead in range(self.horizon if chosen.any() else 0):
                actual, centre, spread = (cells[lead][:, chosen] for cells in (truth, mean, std))
                scores = prediction_scores(actual, Prediction(centre, spread, coords[chosen]))
                outcome.scores[f"{prefix}lead_{lead + 1}"] = scores
        outcome.sizes["origins"] = len(origins)
        outcome.details["validation_rmse"] = self._validation_rmse(job, holdout)
        return outcome

    def _forecasts(self, holdout: Holdout, origins: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """The readings, means and standard deviations, each (lead, origin, site)."""
        model, panel = holdout.fitted.stage_two.model, holdout.fitted.panel
        found = []
        for start in origins:
            future = panel.select(slice(start, start + self.horizon), sites)
            history = panel.select(slice(start), ~holdout.held_out)
            forecast = _forecast(model, history, future.replace(values=None))
            found.append((future.values, forecast.mean, forecast.std))
        return np.stack(found, axis=2)

    def _validation_rmse(self, job: Job, holdout: Holdout) -> float:
        """Over all leads, at the observed sites; NaN if the period is too short."""
        if len(origins := self._origins(job, holdout.periods.validation)) == 0:
            return np.nan
        truth, mean, _ = self._forecasts(holdout, origins, ~holdout.held_out)
        return float(np.sqrt(np.nanmean((truth - mean) ** 2)))

    def _origins(self, job: Job, period: slice) -> np.ndarray:
        """The first step of each forecast."""
        every, shift = self.origin_every, job.seed
        if is_forecaster(job.backbone):
            # From any other origin, the baseline would be stale or have seen later readings.
            every, shift = job.backbone.horizon, -period.start
        return np.arange(period.start + shift % every, period.stop - self.horizon + 1, every)


def _forecast(model: Any, history: Panel, future: Panel) -> Prediction:
    if isinstance(model, BaselineModel):
        return model.predict(future)
    return model.forecast(history, future)


def _latest(residuals: np.ndarray) -> np.ndarray:
    """Each gap filled with the site's previous residual, or with 0 before its first."""
    return pd.DataFrame(residuals).ffill().fillna(0.0).to_numpy()


def _seasonal_plane(panel: Panel, season: float) -> np.ndarray:
    """(T, N, p) products of (1, sine, cosine) with (1, coordinates), but for the constant."""
    angle = 2 * np.pi * np.arange(panel.n_steps) / season
    waves = np.column_stack([np.ones_like(angle), np.sin(angle), np.cos(angle)])
    plane = np.column_stack([np.ones(panel.n_sites), unit_square(panel.coords)])
    products = np.einsum("ti,nj->tnij", waves, plane)
    return products.reshape(panel.n_steps, panel.n_sites, -1)[..., 1:]
