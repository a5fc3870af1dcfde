"""What the extensions' protocols share: both stages, fitted without some of the sites."""

from dataclasses import dataclass

import numpy as np

from spadapt import Panel
from spadapt.datasets.splits import Periods, split_steps
from spadapt.experiments.field import FittedField, fit_field, held_out_sites
from spadapt.experiments.job import Job, Outcome


@dataclass(frozen=True)
class Holdout:
    """A job's fit, and an outcome that lacks only its scores."""

    periods: Periods
    held_out: np.ndarray
    fitted: FittedField
    outcome: Outcome

    def validation_rmse(self, seed: int) -> float:
        return self.fitted.validation_rmse(self.periods, ~self.held_out, seed)


@dataclass(frozen=True)
class HoldoutSettings:
    """The `split` and the `held_out_share` are those of `FieldProtocol`."""

    unused = ("trend",)

    split: tuple[float, float, float]
    held_out_share: float

    def fit(self, job: Job, panel: Panel) -> Holdout:
        periods = split_steps(panel.n_steps, self.split)
        held_out = held_out_sites(panel.n_sites, self.held_out_share, job.seed)
        fitted = fit_field(job, panel, periods, ~held_out)
        outcome = fitted.outcome(
            {"sites": panel.n_sites, "held_out": int(held_out.sum()), "steps": panel.n_steps}
        )
        return Holdout(periods, held_out, fitted, outcome)
