"""Patch features of many photographs, computed once."""

import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray
from PIL import Image
from tqdm.auto import tqdm

from spadapt.atomic import atomic_path
from spadapt.backbones.vision.encoders import IMAGE_SIZE
from spadapt.backbones.vision.pretrained import PretrainedEncoder

log = logging.getLogger(__name__)


def patch_features(
    encoder: PretrainedEncoder, images: Sequence[Path], cache: Path, progress: bool = False
) -> NDArray[np.float16]:
    """Features of shape (images, 256, p), in half precision.

    Each image has its own file in `cache`, named by its content and the encoder's weights. An
    interrupted extraction therefore resumes, and a changed image or checkpoint is never stale.
    """
    folder = cache / f"{encoder.name}-{encoder.checksum[:16]}"
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"{hashlib.sha256(image.read_bytes()).hexdigest()}.npy" for image in images]
    # Parallel jobs wait for the first one, rather than each holding an encoder in memory.
    with FileLock(folder / "extraction.lock"):
        pending = {
            file: image for file, image in zip(files, images, strict=True) if not file.exists()
        }
        if reused := len(set(files)) - len(pending):
            log.info("Features of %d images reused from the cache, see %s", reused, folder)
        title = f"{encoder.architecture.title} features"
        for file, image in tqdm(pending.items(), title, disable=not (progress and pending)):
            features = encoder.encode(read_photograph(image))
            with atomic_path(file) as scratch:
                np.save(scratch, features.astype(np.float16))
    return np.stack([np.load(file) for file in files])


def read_photograph(path: Path) -> NDArray[np.uint8]:
    """RGB pixels of shape (1024, 1024, 3)."""
    try:
        with Image.open(path) as image:
            return np.asarray(image.convert("RGB").resize((IMAGE_SIZE, IMAGE_SIZE)))
    except OSError as error:
        raise ValueError(f"{path} is not a readable image ({error}). Download it again.") from error
