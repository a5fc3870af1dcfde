"""What describes an image encoder, and filling a network from a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from spadapt.backbones.vision.patches import Colour

State = dict[str, Tensor]


def assign_weights(architecture: "Architecture", state: State) -> nn.Module:
    """The trimmed network. The checkpoint may hold or lack what trimming drops, but no more."""
    # On the meta device nothing is initialised, so no random weight can survive the load.
    with torch.device("meta"):
        whole = architecture.build()
    names = set(whole.state_dict())
    network = architecture.trim(whole)
    dropped = names - set(whole.state_dict())
    kept = {name: tensor for name, tensor in state.items() if name not in dropped}
    unknown = whole.load_state_dict(kept, strict=False, assign=True).unexpected_keys
    absent = [name for name, tensor in network.state_dict().items() if tensor.is_meta]
    if absent or unknown:
        raise ValueError(f"it lacks {absent[0]}" if absent else f"it also holds {unknown[0]}")
    return network


@dataclass(frozen=True)
class Architecture:
    """How to build an encoder, feed it and find its published weights.

    Attributes:
        n_features: None where only running the network tells.
        build: The network in the form of its published checkpoint.
        trim: Drops what features do not need.
        encode: Maps a normalised (3, 1024, 1024) image to (256, n_features).
        weights: The URL or the path of the published checkpoint. One on the hub is downloaded.
        load: The trimmed network, with every weight taken from a state dict.
    """

    title: str
    n_features: int | None
    build: Callable[[], nn.Module]
    trim: Callable[[nn.Module], nn.Module]
    encode: Callable[[nn.Module, Tensor], Tensor]
    weights: Callable[[], str]
    pixel_mean: Colour = (123.675, 116.28, 103.53)
    pixel_std: Colour = (58.395, 57.12, 57.375)
    load: Callable[["Architecture", State], nn.Module] = assign_weights
