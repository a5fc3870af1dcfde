"""A fitted model of labels, and its posterior given a panel."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit
from torch import Tensor

from spadapt.data.distribution import Normal, Transformed
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction, predicted
from spadapt.data.sites import Sites
from spadapt.labels.model import LatentModel
from spadapt.labels.steps import Coding, LabelSteps, check_values
from spadapt.mean.residuals import as_logits
from spadapt.model.base import Fitted


@dataclass(frozen=True)
class LabelModel(Fitted):
    """Predictions come from `latent`.

    Attributes:
        closed_form: Whether its process is the paper's, of the pseudo-response, and so answers for
            the covariance and the reconstruction. Otherwise it is the latent model's basis part.
    """

    coding: Coding
    latent: LatentModel
    closed_form: bool

    def condition(self, panel: Panel, causal: bool = False) -> "LabelPosterior":
        """Each step stands alone, so every posterior is causal."""
        check_values(panel, self.coding.family)
        sites = self.network.locate(panel, self.device)
        return LabelPosterior(
            self, panel, self.coding.steps(panel, sites, self.processes[0].mean.trend)
        )

    def reconstruct(self, panel: Panel, link: bool) -> np.ndarray:
        posterior, process = self.condition(panel), self.processes[0]
        if self.closed_form:
            logits = process.reconstruct(process.residuals(as_logits(panel), posterior.given.sites))
            return logits if link else expit(logits)
        if link:
            return self.coding.logits(posterior.contrasts(None)[1]).cpu().numpy()
        return posterior.at().mean

    def covariance(self, sites: Sites) -> Tensor:
        if self.closed_form:
            return super().covariance(sites)
        return self.latent.covariance(sites, sites)


@dataclass(frozen=True)
class LabelPosterior:
    model: LabelModel
    panel: Panel
    given: LabelSteps

    def at(self, targets: Panel | None = None) -> Prediction:
        """The probability of each label, which is logistic-normal."""
        coding, (wanted, mean, variance) = self.model.coding, self.contrasts(targets)
        summary = coding.per_class(coding.link(self.model.device).summarise(mean, variance))
        chance, std, log_odds, spread = summary.contiguous().cpu().numpy()
        odds = Normal(log_odds, spread)
        law = Transformed(chance.clip(0, 1), std, odds, expit, lambda p: logit(p.clip(0, 1)))
        return predicted(law, wanted, _panels=(self.panel, targets))

    def contrasts(self, targets: Panel | None) -> tuple[Panel, Tensor, Tensor]:
        """The targets, and the mean and variance of their latent contrasts."""
        model, coding = self.model, self.model.coding
        wanted, sites = model.targets(targets, self.panel, self.given.sites)
        inputs = coding.inputs(wanted, model.processes[0].mean.trend, model.device)
        return wanted, *model.latent.posterior(coding.link(model.device), self.given, sites, inputs)
