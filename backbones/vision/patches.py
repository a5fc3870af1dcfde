"""From a photograph to one feature vector for each of its 16 × 16 patches."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image
from torch import Tensor
from torch.nn import functional

IMAGE_SIZE = 1024
PATCH_SIZE = 64
_GRID_SIZE = IMAGE_SIZE // PATCH_SIZE
# All of an image's patches at 224 pixels would take gigabytes, and small batches stay in cache.
_PIXELS_AT_ONCE = 64 * PATCH_SIZE**2

Network = Callable[[Tensor], Tensor]
Colour = tuple[float, ...]


def read_photograph(path: Path) -> NDArray[np.uint8]:
    """RGB pixels of shape (1024, 1024, 3)."""
    try:
        with Image.open(path) as image:
            return np.asarray(image.convert("RGB").resize((IMAGE_SIZE, IMAGE_SIZE)))
    except OSError as error:
        raise ValueError(f"{path} is not a readable image ({error}). Download it again.") from error


def normalised(pixels: Tensor, mean: Colour, std: Colour) -> Tensor:
    """Pixels of shape (height, width, 3) as a network's input of shape (3, height, width)."""
    centre, scale = (torch.tensor(colour, device=pixels.device) for colour in (mean, std))
    return ((pixels - centre) / scale).permute(2, 0, 1)


def by_patch(network: Network, image: Tensor, size: int = PATCH_SIZE) -> Tensor:
    """The network's output for each patch alone, resized to `size` pixels, row by row."""
    tiles = image.unfold(1, PATCH_SIZE, PATCH_SIZE).unfold(2, PATCH_SIZE, PATCH_SIZE)
    patches = tiles.permute(1, 2, 0, 3, 4).flatten(0, 1)
    patches = patches.contiguous(memory_format=torch.channels_last)
    batches = patches.split(max(_PIXELS_AT_ONCE // size**2, 1))
    return torch.cat([network(_resized(batch, size)) for batch in batches])


def whole_image(network: Network, image: Tensor) -> Tensor:
    """The mean over each patch of the map of features that the network gives for the image."""
    embedding = network(_resized(image[None], IMAGE_SIZE))
    return functional.adaptive_avg_pool2d(embedding, _GRID_SIZE)[0].flatten(1).T


def _resized(images: Tensor, size: int) -> Tensor:
    return functional.interpolate(images, size=size, mode="bilinear")
