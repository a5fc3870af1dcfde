"""An encoder with its pretrained weights. There is no way to get one with random weights."""

import hashlib
import os
import pickle
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from spadapt.backbones.vision.encoders import architecture


def published_checkpoint(source: str) -> Path:
    """Where the checkpoint that is published at this URL or path is kept."""
    if not source.startswith(("https://", "http://")):
        return Path(source)
    # torchvision's own cache, so a checkpoint fetched by other code is found.
    return Path(torch.hub.get_dir()) / "checkpoints" / source.rsplit("/", 1)[-1]


class PretrainedEncoder:
    """A frozen encoder, from the checkpoint at `weights` or else the published one.

    The network is built on first use, so features that are already cached cost no load.
    """

    def __init__(
        self,
        name: str,
        weights: str | os.PathLike[str] | None = None,
        device: torch.device | str = "cpu",
    ) -> None:
        self.name = name
        self.architecture = architecture(name)
        self.device = torch.device(device)
        self.checkpoint = published_checkpoint(str(weights or self.architecture.weights()))
        if not self.checkpoint.is_file():
            raise FileNotFoundError(
                f"No {self.architecture.title} weights at {self.checkpoint}. Point "
                "backbone.weights at a checkpoint, or leave it unset to use the published one."
            )

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the checkpoint."""
        with self.checkpoint.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    @cached_property
    def network(self) -> nn.Module:
        """The feature extractor, with every weight taken from the checkpoint."""
        # On the meta device nothing is initialised, so no random weight can survive the load.
        with torch.device("meta"):
            network = self.architecture.build()
        try:
            state = torch.load(self.checkpoint, map_location="cpu", weights_only=True)
            network.load_state_dict(state, assign=True)
        except (RuntimeError, TypeError, EOFError, OSError, pickle.UnpicklingError) as error:
            raise ValueError(
                f"{self.checkpoint} is not a complete {self.architecture.title} state dict. "
                f"Replace it with {self.architecture.weights()}."
            ) from error
        network = self.architecture.trim(network).eval().requires_grad_(False)
        return network.to(self.device, torch.float32, memory_format=torch.channels_last)  # type: ignore[call-overload]

    def encode(self, pixels: NDArray[np.uint8]) -> NDArray[np.float32]:
        """Features (256, p) of one RGB image of shape (1024, 1024, 3), patches row by row."""
        network = self.network
        with torch.inference_mode():
            mean = torch.tensor(self.architecture.pixel_mean, device=self.device)
            std = torch.tensor(self.architecture.pixel_std, device=self.device)
            image = (torch.tensor(pixels, device=self.device) - mean) / std
            return self.architecture.encode(network, image.permute(2, 0, 1)).cpu().numpy()
