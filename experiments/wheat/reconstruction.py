"""The paper's wheat protocol: project each test image's own labels on the learned basis."""

import shutil
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from spadapt import Panel, SpatialAdapter
from spadapt.atomic import atomic_path
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.scores import Scores
from spadapt.experiments.stopwatch import timed
from spadapt.experiments.variants import AdapterVariant, NoAdapter
from spadapt.experiments.wheat.first_stage import SplitImages, split_images
from spadapt.experiments.wheat.scores import (
    conditional_variance,
    label_metrics,
    site_interval_metrics,
)

PICTURED_ROW = "reg"


@dataclass(frozen=True)
class ReconstructionProtocol:
    """Scores the task "observed" on the test images.

    Attributes:
        split: Shares of the images for training, validation and test.
        figure_seed: The seed whose tuned row keeps its first test image for the figure.
    """

    split: tuple[float, float, float]
    figure_seed: int | None = 1

    def run(self, job: Job) -> Outcome:
        if not isinstance(job.adapter, NoAdapter | AdapterVariant):
            raise ValueError("This experiment takes adapter=none, unreg, reg or control.")
        data = split_images(job, self.split)
        outcome, periods = data.outcome(), data.periods
        labels = np.asarray(data.panel.values)[periods.test]
        if isinstance(job.adapter, NoAdapter):
            probability = expit(data.panel.baseline[periods.test])
            outcome.scores["observed"] = Scores("prediction", label_metrics(labels, probability))
            return outcome

        train, validation = (
            _with_features(data, part) for part in (periods.train, periods.validation)
        )
        fitted = job.adapter.fit(train, validation, job.seed, job.device)
        adapter: SpatialAdapter = fitted.model
        outcome.fit = fitted.summary | _diagnostics(adapter)
        outcome.seconds |= fitted.seconds
        with timed(outcome.seconds, "scoring"):
            logits = adapter.reconstruct(_with_features(data, periods.test), link=True)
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


def _with_features(data: SplitImages, part: slice) -> Panel:
    """Some of the images, with the encoder's features as input of the trend network."""
    features, panel = data.first_stage.features, data.panel.select(part)
    return (
        panel if features is None else panel.replace(covariates=features[part].astype(np.float32))
    )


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
