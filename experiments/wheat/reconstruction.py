"""The paper's wheat protocol: project each test image's own labels on the learned basis."""

import shutil
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spadapt import Panel, SpatialAdapter
from spadapt.atomic import atomic_path
from spadapt.experiments.combinations import BCE_ROWS, Need, is_row_of_labels
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import Scores
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import NoAdapter
from spadapt.experiments.wheat.first_stage import (
    IMAGE_BACKBONE,
    IMAGES,
    SplitImages,
    WheatSettings,
    split_images,
)
from spadapt.experiments.wheat.scores import (
    conditional_variance,
    label_metrics,
    site_interval_metrics,
)

PICTURED_ROW = "reg"


@dataclass(frozen=True)
class ReconstructionProtocol(WheatSettings):
    """Scores the task "observed" on the test images.

    Attributes:
        figure_seed: The seed whose tuned row keeps its first test image for the figure.
    """

    needs = (
        IMAGES,
        IMAGE_BACKBONE,
        Need(
            "adapter",
            "a row for binary labels",
            ("none", "unreg", "reg", "control", "full", *BCE_ROWS),
            lambda row: is_row_of_labels(row, "bernoulli"),
        ),
    )

    figure_seed: int | None = 1

    def run(self, job: Job) -> Outcome:
        data = split_images(job, self.split)
        outcome, periods = data.outcome(), data.periods
        labels = np.asarray(data.panel.values)[periods.test]
        if isinstance(job.adapter, NoAdapter):
            probability = expit(data.panel.baseline[periods.test])
            outcome.scores["observed"] = Scores("prediction", label_metrics(labels, probability))
            return outcome

        train, validation, test = (
            _with_features(job, data, part) for part in vars(periods).values()
        )
        fitted = job.adapter.fit(train, validation, job.seed, job.device)
        adapter: SpatialAdapter = fitted.model
        outcome.fit = fitted.summary | _diagnostics(adapter)
        outcome.seconds |= fitted.seconds
        with timed(outcome.seconds, "scoring"):
            logits = adapter.reconstruct(test, link=True)
            variance = conditional_variance(adapter.covariance(), adapter.noise_variance_)
            outcome.scores["observed"] = Scores(
                "reconstruction",
                label_metrics(labels, expit(logits))
                | site_interval_metrics(labels, logits, variance),
            )
        is_pictured = (job.seed, job.names["adapter"]) == (self.figure_seed, PICTURED_ROW)
        if is_pictured and data.first_stage.features is not None:
            outcome.arrays = _keep_first_test_image(job, data, logits[0])
        return outcome


def _with_features(job: Job, data: SplitImages, part: slice) -> Panel:
    """Some of the images, with the encoder's features if the row's solver trains a trend."""
    features, panel = data.first_stage.features, data.panel.select(part)
    if features is None or job.adapter.solver == "direct":
        return panel
    return panel.replace(covariates=features[part].astype(np.float32))


def _diagnostics(adapter: SpatialAdapter) -> dict[str, float]:
    if adapter.trace_ is None:
        return {}
    names = (
        "off_basis_max",
        "off_basis_relative",
        "basis_steps",
        "basis_seconds",
        "seconds_per_sweep",
    )
    return {name: getattr(adapter.trace_, name) for name in names}


def _keep_first_test_image(
    job: Job, data: SplitImages, logits: np.ndarray
) -> dict[str, np.ndarray]:
    position = data.periods.test.start
    photograph = data.images.paths()[position]
    # Apart from the records, which can then be shared without the photograph.
    with atomic_path(job.output / "photographs" / photograph.name) as scratch:
        shutil.copyfile(photograph, scratch)
    return {
        "photograph": np.array(photograph.name),
        "boxes": data.images.boxes[position],
        "labels": np.asarray(data.panel.values)[position],
        "backbone": expit(data.panel.baseline[position]),
        "refined": expit(logits),
    }
