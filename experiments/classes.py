"""Multiclass prediction: reveal some of each test step's classes, and score the others."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from sklearn.metrics import log_loss

from spadapt import metrics
from spadapt.datasets.splits import hide_cells, hold_out_sites, split_steps
from spadapt.experiments.combinations import Need, is_row_of_labels, kind
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import LEVEL, Scores
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import AdapterVariant


@dataclass(frozen=True)
class ClassProtocol:
    """Scores "gaps", the hidden cells of known sites, and "held_out", sites that no fit saw.

    Attributes:
        split: Shares of the steps for training, validation and test.
        held_out_share: Share of the sites that never show a label.
        revealed: Share of the other sites' test cells that are shown.
        figure_seed: The seed whose first test step is kept for the figure.
    """

    needs = (
        Need("dataset", "a field of classes", ("classes",), lambda data: kind(data) == "classes"),
        Need("backbone", "a classifier", ("softmax",), lambda model: kind(model) == "classes"),
        Need(
            "adapter",
            "a row for several classes",
            ("none", "unreg", "reg", "control", "full"),
            lambda row: is_row_of_labels(row, "multiclass"),
        ),
    )
    unused = ("trend",)

    split: tuple[float, float, float]
    held_out_share: float
    revealed: float
    figure_seed: int | None = 1

    def run(self, job: Job) -> Outcome:
        panel, chances = job.dataset.load(job.seed)
        periods = split_steps(panel.n_steps, self.split)
        held_out = hold_out_sites(panel.n_sites, self.held_out_share, job.seed)
        outcome = Outcome({}, sizes={"sites": panel.n_sites, "steps": panel.n_steps})
        with timed(outcome.seconds, "stage1"):
            logits = job.backbone.logits(panel.select(periods.train, ~held_out), panel)
        panel = panel.replace(baseline=logits, covariates=None)
        test, chances = panel.select(periods.test), chances[periods.test]
        hidden = hide_cells(test.values.shape, 1 - self.revealed, job.seed) | held_out

        predicted, bounds = softmax(test.baseline, axis=2), None
        if isinstance(job.adapter, AdapterVariant):
            train, validation = (
                panel.select(steps, ~held_out) for steps in (periods.train, periods.validation)
            )
            fitted = job.adapter.fit(train, validation, job.seed, job.device)
            outcome.fit = fitted.summary
            outcome.seconds |= fitted.seconds
            with timed(outcome.seconds, "scoring"):
                shown = test.replace(values=np.where(hidden, np.nan, test.values))
                prediction = fitted.model.predict(shown)
                predicted, bounds = prediction.mean, prediction.interval(LEVEL)

        for task, cells in {"gaps": hidden & ~held_out, "held_out": hidden & held_out}.items():
            classes, estimate = test.values[cells], predicted[cells]
            scores = {
                "accuracy": float(np.mean(estimate.argmax(axis=1) == classes)),
                "log_loss": log_loss(classes, estimate, labels=np.arange(estimate.shape[1])),
            }
            if bounds is not None:
                scores["coverage"] = metrics.coverage(chances[cells], *(b[cells] for b in bounds))
            outcome.scores[task] = Scores("prediction", scores)
        if job.seed == self.figure_seed:
            outcome.arrays = {
                "coords": test.coords,
                "classes": test.values[0],
                "hidden": hidden[0],
                "truth": chances[0],
                "predicted": predicted[0],
            }
        return outcome
