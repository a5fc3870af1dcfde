"""Fetching an encoder's weights, and telling whether they are those that the paper used."""

from pathlib import Path

from spadapt.backbones.vision.encoders import architecture
from spadapt.backbones.vision.pretrained import (
    checkpoint_hash,
    is_url,
    own_checkpoint,
    published_checkpoint,
    read_state,
)
from spadapt.datasets.checkpoints import fetch_checkpoint
from spadapt.datasets.download import DownloadError, download

# The digits that end the published files' names: the start of a SHA-256, or of an MD5.
PAPER_HASHES = {
    "resnet152": ("394f9c45",),
    "convnext_tiny": ("983f1562",),
    "vit_b_16": ("c867db91",),
    # First the hub's conversion of it, in full.
    "sam_vit_h": ("edfb0462392541fca9af44ff039bfb32dbd0c939997f3abb77a26e23af7afd7c", "4b8939"),
}


def fetch_weights(name: str, weights: str | Path | None) -> None:
    """Download `weights` if it is a URL, or the encoder's published ones if it is None."""
    source = str(weights or architecture(name).weights())
    if not is_url(source):
        return
    if weights is None:
        fetch_checkpoint(source, published_checkpoint(source))
        return
    try:
        download(source, own_checkpoint(source), check=read_state)
    except DownloadError as error:
        raise DownloadError(f"backbone.weights={source} was not downloaded: {error}") from error


def holds_paper_weights(name: str, checkpoint: Path) -> bool:
    return name in PAPER_HASHES and any(
        checkpoint_hash(checkpoint, algorithm).startswith(PAPER_HASHES[name])
        for algorithm in ("sha256", "md5")
    )


def are_other_weights(name: str, weights: str | Path | None) -> bool:
    """Whether they are known not to be the paper's, before anything is downloaded."""
    if name not in PAPER_HASHES:
        return True
    if weights is None:
        return False
    checkpoint = own_checkpoint(weights)
    if is_url(weights):
        return not checkpoint.stem.endswith(PAPER_HASHES[name])
    return checkpoint.is_file() and not holds_paper_weights(name, checkpoint)
