"""Stage 1 on wheat: what `backbone=` chooses, and the panel that it hands to the adapter."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.special import logit

from spadapt import Panel
from spadapt.backbones.vision.features import encoding_code, patch_features
from spadapt.backbones.vision.head import head_logits
from spadapt.backbones.vision.pretrained import (
    PretrainedEncoder,
    checkpoint_hash,
    is_url,
    own_checkpoint,
)
from spadapt.datasets.gwhd import WheatImages, patch_sites
from spadapt.datasets.provenance import file_checksum, fingerprint
from spadapt.datasets.splits import Periods, split_steps
from spadapt.experiments.cache import Arrays, cache_dir, cached_arrays
from spadapt.experiments.combinations import ENCODERS, Need, kind
from spadapt.experiments.job import Job, Outcome
from spadapt.experiments.sources import code_fingerprint
from spadapt.experiments.stopwatch import Timings, timed
from spadapt.experiments.wheat.weights import are_other_weights, fetch_weights, holds_paper_weights

Url = Annotated[str, Field(pattern="^https?://")]

IMAGES = Need("dataset", "labelled images", ("gwhd",), lambda data: kind(data) == "images")
IMAGE_BACKBONE = Need(
    "backbone", "an image backbone", (*ENCODERS, "no_image"), lambda model: kind(model) == "images"
)


@dataclass(frozen=True)
class PatchLogits:
    """A first stage's logit for every patch, and the features behind them, if any."""

    logits: np.ndarray
    features: np.ndarray | None
    seconds: Timings
    details: dict[str, str | bool]


@dataclass(frozen=True)
class NoImage:
    """A first stage that sees no photograph: the training images' share of positive patches."""

    kind = "images"
    stand_in = True

    def fit(self, images: WheatImages, train_labels: np.ndarray, job: Job) -> PatchLogits:
        logits = np.full((len(images.names), train_labels.shape[1]), logit(train_labels.mean()))
        return PatchLogits(logits, None, {}, {})


@dataclass(frozen=True)
class EncoderWithHead:
    """A frozen encoder and a trained head.

    Attributes:
        weights: A URL or a file; None for the published ones.
        stand_in: Becomes true by itself unless the encoder and its weights are the paper's.
        bfloat16: Whether the encoder rounds its products to that type, and so is a stand-in.
        checksum: Of a file of weights, since a record knows the file by its name alone.
    """

    kind = "images"

    name: str
    weights: Annotated[Url | Path | None, Field(union_mode="left_to_right")] = None
    stand_in: bool = False
    epochs: PositiveInt = 10
    batch_size: PositiveInt = 32
    learning_rate: PositiveFloat = 1e-3
    bfloat16: bool = False
    checksum: str | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.bfloat16 or are_other_weights(self.name, self.weights):
            object.__setattr__(self, "stand_in", True)
        if self.weights and not is_url(self.weights):
            file = own_checkpoint(self.weights)
            object.__setattr__(self, "checksum", checkpoint_hash(file) if file.is_file() else None)

    def encoder(self, device: torch.device) -> PretrainedEncoder:
        """The encoder, once its weights are downloaded and verified."""
        fetch_weights(self.name, self.weights)
        return PretrainedEncoder(self.name, self.weights, device, self.bfloat16)

    def fit(self, images: WheatImages, train_labels: np.ndarray, job: Job) -> PatchLogits:
        """Train the head once for all the rows of a table. The leading images are for training."""
        paths, seed, device = images.paths(), job.seed, job.device
        encoder = self.encoder(device)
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

        code = (encoding_code(), code_fingerprint(head_logits))
        training = (code, self.epochs, self.batch_size, self.learning_rate, seed)
        inputs = (self.name, encoder.checksum, list(map(file_checksum, paths)), train_labels)
        key = fingerprint(*training, device.type, self.bfloat16, *inputs)
        stored = cached_arrays(f"patch-head-{key[:24]}", train, job.forced_by, "Stage-1 fit")
        return PatchLogits(
            stored["logits"],
            features,
            {"stage1": {clock: float(stored[clock]) for clock in ("wall", "cpu")}},
            {
                "weights_checksum": encoder.checksum,
                "paper_weights": holds_paper_weights(self.name, encoder.checkpoint),
            },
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


@dataclass(frozen=True)
class WheatSettings:
    """`split` holds the shares of the images for training, validation and test."""

    split: tuple[float, float, float]

    def prepare(self, job: Job) -> None:
        if isinstance(job.backbone, EncoderWithHead):
            job.dataset.load(job.seed).paths()
            encoder = job.backbone.encoder(torch.device("cpu"))
            if job.backbone.weights:
                _ = encoder.network  # It has no published hash, so loading it is the check.


def split_images(job: Job, shares: tuple[float, float, float]) -> SplitImages:
    """Split the job's images at random, alike for every backbone, and fit its first stage."""
    images = job.dataset.load(job.seed)
    labels = images.labels()
    periods = split_steps(len(labels), shares)
    if np.ptp(labels[periods.train]) == 0:
        raise ValueError("All the training patches have the same label; use more images.")
    first_stage = job.backbone.fit(images, labels[periods.train], job)
    panel = Panel(labels, patch_sites(), baseline=first_stage.logits)
    return SplitImages(images, periods, panel, first_stage)
