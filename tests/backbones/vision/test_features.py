import inspect
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from PIL import Image

from spadapt.backbones.vision import features
from spadapt.backbones.vision.features import encoding_code, patch_features


class BrightnessEncoder:
    """Stands in for a network, counts its calls, and fails after `limit` of them."""

    name = "brightness"
    architecture = SimpleNamespace(title="Brightness")
    device = torch.device("cpu")
    checkpoint = Path(__file__)
    bfloat16 = False

    def __init__(self, checksum="first", limit=np.inf):
        self.checksum, self.limit, self.calls = checksum, limit, 0

    def unload(self):
        pass

    def encode(self, pixels):
        if self.calls >= self.limit:
            raise KeyboardInterrupt
        self.calls += 1
        assert pixels.shape == (1024, 1024, 3)
        return np.full((256, 1), pixels[0, 0, 0], dtype=np.float32)


@pytest.fixture
def images(tmp_path):
    paths = [tmp_path / f"{shade}.png" for shade in (10, 20, 30)]
    for path in paths:
        Image.new("L", (8, 8), int(path.stem)).save(path)
    return paths


def test_an_interrupted_extraction_resumes(images, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        patch_features(BrightnessEncoder(limit=2), images, tmp_path)
    encoder = BrightnessEncoder()
    assert patch_features(encoder, images, tmp_path)[:, 0, 0].tolist() == [10, 20, 30]
    assert encoder.calls == 1


def test_rounded_features_are_cached_apart(images, tmp_path):
    patch_features(BrightnessEncoder(), images, tmp_path)
    rounded = BrightnessEncoder()
    rounded.bfloat16 = True
    patch_features(rounded, images, tmp_path)
    assert rounded.calls == 3


def test_a_changed_image_or_checkpoint_is_encoded_again(images, tmp_path):
    patch_features(BrightnessEncoder(), images, tmp_path)
    Image.new("L", (8, 8), 99).save(images[0])
    same, other = BrightnessEncoder(), BrightnessEncoder("second")
    assert patch_features(same, images, tmp_path)[:, 0, 0].tolist() == [99, 20, 30]
    patch_features(other, images, tmp_path)
    assert (same.calls, other.calls) == (1, 3)


def test_a_broken_image_is_named(images, tmp_path):
    images[1].write_bytes(b"not a picture")
    with pytest.raises(ValueError, match=r"20\.png is not a readable image"):
        patch_features(BrightnessEncoder(), images, tmp_path)


def in_parallel(encoders, images, cache):
    with ThreadPoolExecutor(len(encoders)) as pool:
        found = pool.map(lambda encoder: patch_features(encoder, images, cache), encoders)
        assert [each[:, 0, 0].tolist() for each in found] == [[10, 20, 30]] * len(encoders)
    return sorted(encoder.calls for encoder in encoders)


def test_jobs_share_the_images_between_them(images, tmp_path, monkeypatch):
    monkeypatch.setattr(features, "_memory", lambda: 2**40)
    all_at_work = threading.Barrier(3, timeout=30)

    class Meeting(BrightnessEncoder):
        def encode(self, pixels):
            all_at_work.wait()
            return super().encode(pixels)

    assert in_parallel([Meeting() for _ in images], images, tmp_path) == [1, 1, 1]


def test_no_more_jobs_hold_an_encoder_than_memory_allows(images, tmp_path, monkeypatch):
    monkeypatch.setattr(features, "_memory", lambda: 2**30)

    class Slow(BrightnessEncoder):
        def encode(self, pixels):
            time.sleep(0.05)
            return super().encode(pixels)

    assert in_parallel([Slow() for _ in images], images, tmp_path) == [0, 0, 3]


@pytest.mark.parametrize("value", [1e5, np.nan])
def test_features_that_half_precision_cannot_hold_are_not_kept(images, tmp_path, value):
    encoder = BrightnessEncoder()
    encoder.encode = lambda pixels: np.full((256, 1), value, dtype=np.float32)
    with pytest.raises(ValueError, match="half precision"):
        patch_features(encoder, images, tmp_path)
    assert not list(tmp_path.rglob("*.npy"))


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [("bilinear", "nearest", True), ("row by row", "in rows", False), ("# All", "# Each", False)],
)
def test_an_edit_of_the_code_counts_and_one_of_its_prose_does_not(monkeypatch, old, new, counts):
    before, source = encoding_code(), inspect.getsource
    assert old in source(features.patches)
    monkeypatch.setattr(inspect, "getsource", lambda module: source(module).replace(old, new))
    assert (encoding_code.__wrapped__() != before) == counts
