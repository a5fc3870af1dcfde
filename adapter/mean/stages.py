"""The stages of the mean that are learned on the latent scale, in the order in which they act."""

import math
from dataclasses import dataclass, replace
from typing import Self

from spadapt.basis.trend import TrendNetwork
from spadapt.data.panel import Panel
from spadapt.mean.forest import Forest
from spadapt.mean.residuals import Residuals, Reweighting


@dataclass(frozen=True)
class Stages:
    """A weight on the baseline, a network on the covariates, and trees on the site features.

    Attributes:
        trend_limit: The network's output ends at this size.
    """

    reweighting: Reweighting | None = None
    trend: TrendNetwork | None = None
    forest: Forest | None = None
    trend_limit: float = math.inf

    def suited_to(self, panel: Panel) -> Self:
        """A latent panel that comes without its baseline has nothing to weigh."""
        suits = self.reweighting is None or self.reweighting.suits(panel)
        return self if suits else replace(self, reweighting=None)

    def __call__(self, residuals: Residuals) -> Residuals:
        residuals = residuals.reweighted(self.reweighting).less_trend(self.trend, self.trend_limit)
        return residuals.less(self.forest(residuals.sites)) if self.forest else residuals

    def describe(self) -> list[str]:
        words = [f"a weight of {self.reweighting.weight:.2f} on it"] if self.reweighting else []
        if self.trend is not None:
            pays = any(weights.any() for weights in self.trend.weights)
            words.append(
                "a trend network on the covariates" if pays else "no use for the covariates"
            )
        return words + ["trees on the features"] * bool(self.forest)
