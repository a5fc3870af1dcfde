"""A fitted model of labels, and the passage between panels and its tensors."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit
from torch import Tensor

from spadapt.data.panel import Panel
from spadapt.data.prediction import Bounds, Prediction, normal_quantile
from spadapt.data.sites import Sites
from spadapt.labels.model import LatentModel
from spadapt.labels.steps import Coding, check_values
from spadapt.prediction.fitted import Fitted, Scope, targets_for


@dataclass(frozen=True, kw_only=True)
class FittedLabels(Fitted):
    """Predictions come from `latent`.

    Attributes:
        closed_form: Whether `model` is the paper's, of the pseudo-response, and so answers for
            the covariance and the reconstruction. Otherwise it is the latent model's basis part.
    """

    coding: Coding
    latent: LatentModel
    closed_form: bool

    def predict(
        self, panel: Panel, at: Panel | None, causal: bool = False, scope: Scope | None = None
    ) -> Prediction:
        wanted, mean, variance = self._posterior(panel, at)
        summary = self.coding.per_class(self.coding.link(self.device).summarise(mean, variance))
        probability, std, log_odds, spread = summary.contiguous().cpu().numpy()
        bounds = partial(_logistic_normal_bounds, log_odds, spread)
        labels = wanted.coords, wanted.times, wanted.sites, wanted.lonlat
        return Prediction(probability.clip(0, 1), std, *labels, bounds)

    def reconstruct(self, panel: Panel, link: bool = True) -> np.ndarray:
        check_values(panel, self.family)
        if self.closed_form:
            logits = super().reconstruct(panel)
            return logits if link else expit(logits)
        if link:
            return self.coding.logits(self._posterior(panel, None)[1]).cpu().numpy()
        return self.predict(panel, None).mean

    def covariance(self, sites: Sites) -> Tensor:
        return (
            super().covariance(sites) if self.closed_form else self.latent.covariance(sites, sites)
        )

    def _posterior(self, panel: Panel, at: Panel | None) -> tuple[Panel, Tensor, Tensor]:
        check_values(panel, self.family)
        wanted = panel if at is None else targets_for(panel, at)
        sources, targets = self.network.locate_pair(panel, at, self.device)
        given = self.coding.steps(panel, sources, self.trend)
        inputs = self.coding.inputs(wanted, self.trend, self.device)
        link = self.coding.link(self.device)
        return wanted, *self.latent.posterior(link, given, targets, inputs)


def _logistic_normal_bounds(log_odds: np.ndarray, spread: np.ndarray, level: float) -> Bounds:
    half_width = normal_quantile(level) * spread
    return expit(log_odds - half_width), expit(log_odds + half_width)
