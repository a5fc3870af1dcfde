"""The site biases and the basis of a period of labels. All classes and labels share the basis."""

import torch

from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.fitting.options import Options
from spadapt.fitting.search import Choice
from spadapt.labels.biases import SiteBiases, site_effects
from spadapt.labels.link import CURVATURE_BOUND, LOGISTIC_VARIANCE, Link
from spadapt.labels.model import LatentModel
from spadapt.labels.steps import LabelSteps
from spadapt.space.low_rank import LowRankModel


class Shapes:
    """What the mean of a `stationary` model leaves in the labels.

    Böhning's bound turns the log likelihood into least squares on the working residuals, which are
    its gradient over ¼. The basis that gains most under the bound is therefore the Gaussian one of
    those residuals, with a row for each contrast of each step.
    """

    def __init__(
        self,
        options: Options,
        link: Link,
        steps: LabelSteps,
        stationary: LatentModel,
        seed: int,
        *,
        with_biases: bool,
    ) -> None:
        self._sites, self._shrinkage = steps.sites, options.basis.shrinkage
        # Averaging over the field flattens the link by about this factor.
        variance = stationary.amplitudes[:, None] * stationary.variance(steps.sites)
        flattening = (1 + variance / LOGISTIC_VARIANCE).rsqrt()[..., None]
        contrasts = flattening * stationary.mean(steps.sites, steps.inputs)
        missing = steps.labels.isnan()
        self.biases: SiteBiases | None = None
        if with_biases:
            effects, labelled = site_effects(link, steps.labels, contrasts), ~missing.all(0).all(0)
            self.biases = SiteBiases.of(
                steps.sites[labelled], effects.mT.flatten(0, 1)[:, labelled]
            )
            contrasts += effects
        working = link.slope(steps.labels, contrasts) / CURVATURE_BOUND
        self.residuals = working.masked_fill(missing[..., None], torch.nan).mT.flatten(0, 2)
        self._problem = BasisProblem(
            self.residuals,
            steps.sites.points,
            solver="direct" if options.solver == "auto" else options.solver,
            schedule=options.schedule,
            seed=seed,
        )

    def solve(self, choice: Choice, *, basis_only: bool) -> tuple[LowRankModel, BasisFit]:
        """The basis, with the closed-form variances of the working residuals' scores."""
        penalties = choice.smoothness, choice.sparsity
        fit = self._problem.solve(choice.rank, *penalties, basis_only=basis_only)
        spectrum = LowRankModel.estimate(
            self._sites, fit.basis, fit.residuals, self.residuals.isnan(), self._shrinkage
        )
        return spectrum, fit
