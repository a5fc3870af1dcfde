"""The held-out experiment with the STDK first stage frozen, and then fine-tuned."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from spadapt import FirstStage, Panel, fine_tune
from spadapt.backbones.stdk import FeatureTables, Stdk, StdkNetwork
from spadapt.experiments.backbone import on_unit_domain
from spadapt.experiments.combinations import GAUSSIAN_ADAPTER, READINGS, Need
from spadapt.experiments.extensions.holdout import HoldoutSettings
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import Scores, point_metrics, prediction_scores
from spadapt.experiments.stage_one import StageOne
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import Fitted

CELLS_PER_CALL = 2048


class StdkOnCells(nn.Module):
    """A trained STDK as a module from a panel's (step, site) positions to the response."""

    def __init__(self, stage: StageOne, panel: Panel) -> None:
        super().__init__()
        assert isinstance(stage.backbone, Stdk)
        self.network = StdkNetwork(stage.backbone.hidden).to(stage.device)
        weights = stage.fitted()
        state = {name: torch.tensor(weights[name]) for name in self.network.state_dict()}
        self.network.load_state_dict(state)
        self.tables = FeatureTables(on_unit_domain(panel, stage.backbone), stage.device)
        self.mean, self.scale = weights["response"].tolist()

    def forward(self, cells: Tensor) -> Tensor:
        steps, sites = cells.long().T
        return self.mean + self.scale * self.network(self.tables, steps, sites, masks=None)


@dataclass(frozen=True)
class FineTuningProtocol(HoldoutSettings):
    """Scores the held-out sites with a "frozen" and a "tuned" first stage under the adapter.

    "frozen_alone" and "tuned_alone" score the first stage by itself on the same cells. The other
    settings are those of `fine_tune`.
    """

    needs = (
        READINGS,
        Need("backbone", "a torch first stage", ("stdk",), lambda model: isinstance(model, Stdk)),
        GAUSSIAN_ADAPTER,
    )

    n_iterations: int = 20
    learning_rate: float = 1e-4

    def run(self, job: Job) -> Outcome:
        holdout = self.fit(job, job.dataset.load(job.seed))
        frozen = holdout.fitted.stage_two.model
        panel, outcome = holdout.fitted.panel, holdout.outcome
        periods, observed = holdout.periods, ~holdout.held_out
        cells = np.indices(panel.values.shape).transpose(1, 2, 0)
        with timed(outcome.seconds, "fine_tuning"):
            model, tuned = fine_tune(
                frozen,
                StdkOnCells(holdout.fitted.stage_one, panel),
                panel.select(periods.train, observed),
                cells[periods.train, observed],
                panel.select(periods.validation, observed),
                cells[periods.validation, observed],
                n_iterations=self.n_iterations,
                learning_rate=self.learning_rate,
            )
        moved = FirstStage(model, batch_size=CELLS_PER_CALL).apply(panel, cells)
        before, after = panel.select(periods.test), moved.select(periods.test)
        for name, adapter, test in (("frozen", frozen, before), ("tuned", tuned, after)):
            shown, hidden = test.select(sites=observed), test.select(sites=~observed)
            prediction = adapter.predict(shown, at=hidden.replace(values=None))
            outcome.scores[name] = prediction_scores(hidden.values, prediction)
            alone = point_metrics(hidden.values, hidden.baseline)
            outcome.scores[f"{name}_alone"] = Scores("prediction", alone)
        field = replace(holdout.fitted, stage_two=Fitted(tuned), panel=moved)
        outcome.details["validation_rmse"] = field.validation_rmse(periods, observed, job.seed)
        return outcome
