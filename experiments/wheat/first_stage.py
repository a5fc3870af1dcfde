"""Stage 1 on wheat: what `backbone=` chooses, and the panel that it hands to the adapter."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from scipy.special import logit

from spadapt import Panel
from spadapt.backbones.vision.features import patch_features
from spadapt.backbones.vision.head import head_logits
from spadapt.backbones.vision.pretrained import PretrainedEncoder
from spadapt.datasets.gwhd import WheatImages, patch_sites
from spadapt.datasets.provenance import file_checksum, fingerprint
from spadapt.datasets.splits import Periods, split_steps
from spadapt.experiments.cache import Arrays, cache_dir, cached_arrays
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.stage_one import TRAINING_VERSION
from spadapt.experiments.stopwatch import Timings, timed


@dataclass(frozen=True)
class PatchLogits:
    """A first stage's logit for every patch, and the features behind them, if any."""

    logits: np.ndarray
    features: np.ndarray | None
    seconds: Timings
    details: dict[str, str]


@dataclass(frozen=True)
class NoImage:
    """A first stage that sees no photograph: the training images' share of positive patches."""

    stand_in = True

    def fit(
        self, images: WheatImages, train_labels: np.ndarray, seed: int, device: torch.device
    ) -> PatchLogits:
        logits = np.full((len(images.names), train_labels.shape[1]), logit(train_labels.mean()))
        return PatchLogits(logits, None, {}, {})


@dataclass(frozen=True)
class EncoderWithHead:
    """A frozen encoder and a trained head. Without `weights`, the published ones are used."""

    name: str
    weights: Path | None = None
    stand_in: bool = False
    epochs: PositiveInt = 10
    batch_size: PositiveInt = 32
    learning_rate: PositiveFloat = 1e-3

    def fit(
        self, images: WheatImages, train_labels: np.ndarray, seed: int, device: torch.device
    ) -> PatchLogits:
        """Train the head once for all the rows of a table. The leading images are for training."""
        paths = images.paths()
        encoder = PretrainedEncoder(self.name, self.weights, device)
        features = patch_features(encoder, paths, cache_dir() / "features", progress=True)

        def train() -> Arrays:
            seconds: Timings = {}
            with timed(seconds, "stage1"):
                logits = head_logits(
                    features,
                    train_labels,
                    seed=seed,
                    epochs=self.epochs,
                    batch_size=self.batch_size,
                    learning_rate=self.learning_rate,
                    device=device,
                )
            clocks = {clock: np.array(value) for clock, value in seconds["stage1"].items()}
            return {"logits": logits} | clocks

        training = (TRAINING_VERSION, self.epochs, self.batch_size, self.learning_rate, seed)
        inputs = (encoder.checksum, [file_checksum(path) for path in paths], train_labels)
        key = fingerprint(*training, device.type, *inputs)
        stored = cached_arrays(f"{self.name}-head-{key[:24]}", train)
        return PatchLogits(
            stored["logits"],
            features,
            {"stage1": {clock: float(stored[clock]) for clock in ("wall", "cpu")}},
            {"weights_checksum": encoder.checksum},
        )


@dataclass(frozen=True)
class SplitImages:
    """One seed's images, with their labels over the first stage's logits as a panel."""

    images: WheatImages
    periods: Periods
    panel: Panel
    first_stage: PatchLogits

    def outcome(self) -> Outcome:
        """The part of a record that is known before the second stage."""
        sizes = {name: part.stop - part.start for name, part in vars(self.periods).items()}
        return Outcome(
            scores={},
            seconds=dict(self.first_stage.seconds),
            sizes={"sites": self.panel.n_sites, "held_out": 0, "steps": self.panel.n_steps} | sizes,
            details=dict(self.first_stage.details),
        )


def split_images(job: Job, shares: tuple[float, float, float]) -> SplitImages:
    """Split the job's images at random, alike for every backbone, and fit its first stage."""
    images = job.dataset.load(job.seed)
    if not isinstance(images, WheatImages) or not isinstance(
        job.backbone, NoImage | EncoderWithHead
    ):
        raise ValueError(
            "The wheat experiments need dataset=gwhd and an image backbone, such as "
            "backbone=resnet152 or backbone=no_image."
        )
    labels = images.labels()
    periods = split_steps(len(labels), shares)
    if np.ptp(labels[periods.train]) == 0:
        raise ValueError("All the training patches have the same label; use more images.")
    first_stage = job.backbone.fit(images, labels[periods.train], job.seed, job.device)
    panel = Panel(labels, patch_sites(), baseline=first_stage.logits)
    return SplitImages(images, periods, panel, first_stage)
