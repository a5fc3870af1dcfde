"""Published weights, downloaded once and held to the hash in their file's name."""

import hashlib
import logging
import re
import zipfile
from functools import cache
from pathlib import Path

from filelock import FileLock

from spadapt.datasets.download import download

log = logging.getLogger(__name__)


def fetch_checkpoint(url: str, path: Path) -> None:
    """Make sure that `path` holds what `url` publishes, replacing anything else."""
    if path.exists() and _is_sound(path, path.stat().st_mtime_ns):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.check.lock")):
        if path.exists() and not _is_sound(path, path.stat().st_mtime_ns):
            log.warning("%s is not the published checkpoint, and is downloaded again", path)
            path.unlink()
        try:
            download(url, path, _check)
        except OSError as error:
            raise FileNotFoundError(
                f"The weights could not be downloaded: {error}\nFetch {url} and save it as {path}, "
                "or point backbone.weights at it. Or run a stand-in: backbone=resnet50 and "
                "vit_b_16_hub come from Hugging Face, and efficientnet_lite0 needs no download."
            ) from error


def _check(path: Path) -> None:
    if not _is_sound(path, path.stat().st_mtime_ns):
        raise ValueError(f"{path} is not the published checkpoint.")


@cache
def _is_sound(path: Path, modified: int) -> bool:
    """Publishers end the name with the first digits of the file's SHA-256, or of its MD5."""
    digits = re.search(r"[-_]([0-9a-f]{6,})$", path.stem)
    if digits is None:
        return zipfile.is_zipfile(path)  # which is what `torch.save` writes
    for algorithm in ("sha256", "md5"):
        with path.open("rb") as file:
            if hashlib.file_digest(file, algorithm).hexdigest().startswith(digits[1]):
                return True
    return False
