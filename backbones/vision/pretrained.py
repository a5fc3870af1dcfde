"""An encoder with its pretrained weights. There is no way to get one with random weights."""

import hashlib
import os
import pickle
from functools import cache, cached_property
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from spadapt.backbones.vision.architecture import State
from spadapt.backbones.vision.encoders import architecture
from spadapt.backbones.vision.patches import normalised


def is_url(source: object) -> bool:
    return isinstance(source, str) and source.startswith(("https://", "http://"))


def published_checkpoint(source: str) -> Path:
    """Where the checkpoint that is published at this URL or path is kept."""
    if not is_url(source):
        return Path(source)
    # torchvision's own cache, so a checkpoint fetched by other code is found.
    name = Path(urlsplit(source).path).name or "weights"
    return Path(torch.hub.get_dir()) / "checkpoints" / name


def own_checkpoint(source: str | os.PathLike[str]) -> Path:
    """Where a user's checkpoint is kept: one folder a URL, since many end in the same name."""
    path = published_checkpoint(os.fspath(source)).expanduser()
    if not is_url(source):
        return path
    return path.parent / hashlib.sha256(str(source).encode()).hexdigest()[:16] / path.name


def checkpoint_hash(path: Path, algorithm: str = "sha256") -> str:
    """The file's hash, computed once in a process unless the file changes."""
    status = path.stat()
    return _hash(path.resolve(), algorithm, status.st_size, status.st_mtime_ns)


@cache
def _hash(path: Path, algorithm: str, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, algorithm).hexdigest()


def read_state(path: Path) -> State:
    """The tensors of a safetensors file or of `torch.save`. No code in the file is run."""
    from safetensors import SafetensorError
    from safetensors.torch import load_file

    with path.open("rb") as file:
        is_safetensors = file.read(9)[8:] == b"{"  # a length, and then a JSON header
    try:
        state = load_file(path) if is_safetensors else torch.load(path, "cpu", weights_only=True)
    except (SafetensorError, pickle.UnpicklingError, EOFError, OSError, LookupError, RuntimeError):
        state = None
    if not (state and isinstance(state, dict) and all(map(torch.is_tensor, state.values()))):
        raise ValueError(f"{path} is not a whole safetensors file or saved state dict")
    return state


class PretrainedEncoder:
    """A frozen encoder, from the checkpoint at `weights` or else the published one.

    The network is built on first use, so features that are already cached cost no load. With
    `bfloat16` its products are rounded to that type, which some processors multiply far faster.
    """

    def __init__(
        self,
        name: str,
        weights: str | os.PathLike[str] | None = None,
        device: torch.device | str = "cpu",
        bfloat16: bool = False,
    ) -> None:
        self.name, self.bfloat16 = name, bfloat16
        self.architecture = architecture(name)
        self.device = torch.device(device)
        self.checkpoint = (
            own_checkpoint(weights)
            if weights
            else published_checkpoint(self.architecture.weights())
        )
        if not self.checkpoint.is_file():
            raise FileNotFoundError(
                f"No {self.architecture.title} weights at {self.checkpoint}. Point "
                "backbone.weights at a checkpoint, or leave it unset to use the published one."
            )

    @property
    def checksum(self) -> str:
        """SHA-256 of the checkpoint."""
        return checkpoint_hash(self.checkpoint)

    @cached_property
    def network(self) -> nn.Module:
        """The feature extractor, with every weight taken from the checkpoint."""
        try:
            network = self.architecture.load(self.architecture, read_state(self.checkpoint))
        except (RuntimeError, ValueError, KeyError) as error:
            cause = " ".join(str(error).replace(str(self.checkpoint), "it").split())[:200]
            raise ValueError(
                f"{self.checkpoint} is not a complete {self.architecture.title} state dict: "
                f"{cause}. Replace it, or leave backbone.weights unset to use the published one."
            ) from error
        network = network.eval().requires_grad_(False).to(self.device, torch.float32)
        for layer in network.modules():
            if isinstance(layer, nn.Conv2d):
                layer.weight.data = layer.weight.contiguous(memory_format=torch.channels_last)
        return network

    def unload(self) -> None:
        """Free the network's memory, until it is next used."""
        if vars(self).pop("network", None) is not None and self.device.type == "cuda":
            torch.cuda.empty_cache()

    def encode(self, pixels: NDArray[np.uint8]) -> NDArray[np.float32]:
        """Features (256, p) of one RGB image of shape (1024, 1024, 3), patches row by row."""
        network, design = self.network, self.architecture
        rounding = torch.autocast(self.device.type, torch.bfloat16, enabled=self.bfloat16)
        with torch.inference_mode(), rounding:
            given = torch.tensor(pixels, device=self.device)
            image = normalised(given, design.pixel_mean, design.pixel_std)
            return design.encode(network, image).float().cpu().numpy()
