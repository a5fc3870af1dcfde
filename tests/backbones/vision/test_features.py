from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from spadapt.backbones.vision.features import patch_features


class BrightnessEncoder:
    """Stands in for a network, counts its calls, and fails after `limit` of them."""

    name = "brightness"
    architecture = SimpleNamespace(title="Brightness")

    def __init__(self, checksum="first", limit=np.inf):
        self.checksum, self.limit, self.calls = checksum, limit, 0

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
