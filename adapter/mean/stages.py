"""The stages of the mean that are learned on the latent scale, in the order in which they act."""

from dataclasses import dataclass

from spadapt.basis.trend import TrendNetwork
from spadapt.mean.forest import Forest
from spadapt.mean.residuals import Residuals, Reweighting


@dataclass(frozen=True)
class Stages:
    """A weight on the baseline, a network on the covariates, and trees on the site features."""

    reweighting: Reweighting | None = None
    trend: TrendNetwork | None = None
    forest: Forest | None = None

    def __call__(self, residuals: Residuals) -> Residuals:
        residuals = residuals.reweighted(self.reweighting).less_trend(self.trend)
        return residuals.less(self.forest(residuals.sites)) if self.forest else residuals

    def describe(self) -> list[str]:
        words = [f"a weight of {self.reweighting.weight:.2f} on it"] if self.reweighting else []
        if self.trend is not None:
            pays = any(weights.any() for weights in self.trend.weights)
            words.append(
                "a trend network on the covariates" if pays else "no use for the covariates"
            )
        return words + ["trees on the features"] * bool(self.forest)
