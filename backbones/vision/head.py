"""The first stage on images: a small classifier on each patch's frozen features."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn


def build_head(n_features: int) -> nn.Module:
    """The network p → 256 → 128 → 1, which gives one logit a patch."""
    return nn.Sequential(
        nn.Linear(n_features, 256),
        nn.GELU(),
        nn.Dropout(0.1),
        nn.Linear(256, 128),
        nn.GELU(),
        nn.Dropout(0.1),
        nn.Linear(128, 1),
    )


def head_logits(
    features: NDArray[np.floating],
    train_labels: NDArray[np.floating],
    *,
    seed: int,
    epochs: int,
    batch_size: int,
    learning_rate: float,
    device: torch.device | str = "cpu",
) -> NDArray[np.float64]:
    """Train a head on the leading images, which `train_labels` covers; return all the logits.

    `features` is (images, patches, p) and `train_labels` (fewer, patches). A batch is
    `batch_size` whole images. The number of epochs is fixed, so no other label is needed.
    """
    device = torch.device(device)
    inputs = torch.from_numpy(features)
    targets = torch.tensor(train_labels, dtype=torch.float32, device=device)

    def logits(head: nn.Module, batch: Tensor) -> Tensor:
        # The features stay in half precision on the host: all of GWHD is gigabytes of them.
        return head(batch.to(device, torch.float32)).squeeze(-1)

    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        torch.manual_seed(seed)
        head = build_head(features.shape[-1]).to(device)
        optimiser = torch.optim.AdamW(head.parameters(), lr=learning_rate)
        for _ in range(epochs):
            for batch in torch.randperm(len(targets)).split(batch_size):
                loss = nn.functional.binary_cross_entropy_with_logits(
                    logits(head, inputs[batch]), targets[batch]
                )
                optimiser.zero_grad()
                loss.backward()
                optimiser.step()
    head.eval()
    with torch.inference_mode():
        predicted = torch.cat([logits(head, batch) for batch in inputs.split(batch_size)])
    return predicted.cpu().double().numpy()
