"""Patch features of many photographs, computed once, by as many jobs as ask for them."""

import ast
import hashlib
import inspect
import logging
import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from urllib.parse import quote

import numpy as np
import torch
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from tqdm.auto import tqdm

from spadapt.atomic import atomic_path
from spadapt.backbones.vision import architecture, encoders, from_timm, from_transformers, patches
from spadapt.backbones.vision.pretrained import PretrainedEncoder

log = logging.getLogger(__name__)


def patch_features(
    encoder: PretrainedEncoder, images: Sequence[Path], cache: Path, progress: bool = False
) -> NDArray[np.float16]:
    """Features of shape (images, 256, p), in half precision.

    Each image has its own file in `cache`, named by its content, the encoder's weights and the
    encoders' code. An interrupted extraction therefore resumes, and nothing stale is reused.
    Jobs that run at once each take the next image that no other has taken.
    """
    name = f"{quote(encoder.name, safe='')}-{encoder.checksum[:16]}"
    folder = cache / encoding_code() / (f"{name}-bfloat16" if encoder.bfloat16 else name)
    files = [folder / f"{hashlib.sha256(image.read_bytes()).hexdigest()}.npy" for image in images]
    pending = _absent(dict(zip(files, images, strict=True)))
    total = len(set(files))
    if reused := total - len(pending):
        log.info("Features of %d images reused from the cache, see %s", reused, folder)
    title = f"{encoder.architecture.title} features"
    with tqdm(desc=title, total=total, initial=reused, disable=not (progress and pending)) as bar:
        while pending:
            with _first_free(_seats(encoder, cache)) as seat:
                while seat and _encode_next(encoder, pending):
                    pending = _absent(pending)
                    bar.update(total - len(pending) - bar.n)
                encoder.unload()
            if pending := _absent(pending):
                time.sleep(0.5)  # The job that holds one may yet be killed, so keep asking.
            bar.update(total - len(pending) - bar.n)
    return np.stack([np.load(file) for file in files])


@cache
def encoding_code() -> str:
    """A hash of the modules that define the features, without their comments and docstrings.

    Features take hours, so the rest of the project and the libraries' versions do not count.
    """
    digest = hashlib.sha256()
    for module in (architecture, encoders, from_timm, from_transformers, patches):
        tree = ast.parse(inspect.getsource(module))
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = None
        digest.update(ast.unparse(tree).encode())
    return digest.hexdigest()[:16]


def _absent(images: dict[Path, Path]) -> dict[Path, Path]:
    return {file: image for file, image in images.items() if not file.exists()}


def _encode_next(encoder: PretrainedEncoder, pending: dict[Path, Path]) -> bool:
    """Write the features of one image, unless other jobs have taken them all."""
    claims = {file.with_suffix(".lock"): file for file in pending}
    with _first_free(list(claims)) as claim:
        if claim is None:
            return False
        file = claims[claim]
        if not file.exists():
            features = encoder.encode(patches.read_photograph(pending[file]))
            if not (np.abs(features) <= np.finfo(np.float16).max).all():
                raise ValueError(
                    f"The features of {pending[file]} are not numbers that half precision holds. "
                    f"Check that the weights are those of {encoder.architecture.title}."
                )
            with atomic_path(file) as scratch:
                np.save(scratch, features.astype(np.float16))
        return True


def _seats(encoder: PretrainedEncoder, cache: Path) -> list[Path]:
    """A lock for each job that may hold an encoder at once: one a card, or as memory allows."""
    if encoder.device.type == "cuda":
        return [cache / f"card-{torch.cuda.get_device_properties(encoder.device).uuid}.lock"]
    # SAM peaks at 2.5 times its checkpoint, and the smallest encoder's job at about a gigabyte.
    needed = 2.5 * encoder.checkpoint.stat().st_size + 2**30
    count = max(int(_memory() // needed), 1)
    return [cache / f"{socket.gethostname()}-{number}.lock" for number in range(count)]


def _memory() -> int:
    """The machine's memory in bytes, or 0 where the system does not tell."""
    if not hasattr(os, "sysconf"):
        return 0
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@contextmanager
def _first_free(paths: Sequence[Path]) -> Iterator[Path | None]:
    """Hold the first of these locks that nobody holds, if any. A killed job releases its own."""
    for path in paths:
        try:
            lock = FileLock(path).acquire(blocking=False)
        except Timeout:
            continue
        with lock:
            yield path
        return
    yield None
