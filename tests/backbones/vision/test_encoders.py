"""The published checkpoints are never fetched: each test writes its own."""

import numpy as np
import pytest
import torch

from spadapt.backbones.vision.encoders import ARCHITECTURES
from spadapt.backbones.vision.pretrained import PretrainedEncoder

for package in ("torchvision", "segment_anything", "efficientnet_lite_pytorch"):
    pytest.importorskip(package)


def hollow_state(name):
    """A full state dict in kilobytes: every tensor is one number of its own, broadcast."""
    with torch.device("meta"):
        state = ARCHITECTURES[name].build().state_dict()
    return {
        key: torch.tensor(number, dtype=tensor.dtype).expand(tensor.shape)
        for number, (key, tensor) in enumerate(state.items())
    }


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_every_weight_comes_from_the_checkpoint(name, tmp_path):
    state = hollow_state(name)
    torch.save(state, tmp_path / "weights.pth")
    network = PretrainedEncoder(name, tmp_path / "weights.pth").network
    prefix = "image_encoder." if name == "sam_vit_h" else ""
    for key, tensor in network.state_dict().items():
        corner = (0,) * tensor.ndim
        assert tensor[corner] == state[prefix + key][corner]
    assert not network.training
    assert not any(parameter.requires_grad for parameter in network.parameters())


def test_missing_partial_and_broken_weights_are_errors(tmp_path):
    path = tmp_path / "weights.pth"
    with pytest.raises(FileNotFoundError, match="No ConvNeXt-T weights"):
        PretrainedEncoder("convnext_tiny", path)
    state = hollow_state("convnext_tiny")
    del state["features.0.0.weight"]
    torch.save(state, path)
    for content in (path.read_bytes(), path.read_bytes()[:500], b"<html>Not found</html>", b""):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a complete ConvNeXt-T state dict"):
            _ = PretrainedEncoder("convnext_tiny", path).network
    with pytest.raises(ValueError, match="Choose one of resnet152"):
        PretrainedEncoder("resnet")


def test_patches_are_normalised_and_encoded_alone_in_row_order():
    from efficientnet_lite_pytorch import EfficientNet

    encoder = PretrainedEncoder("efficientnet_lite0")
    pixels = np.random.default_rng(0).integers(0, 256, (128, 192, 3), dtype=np.uint8)
    reference = EfficientNet.from_pretrained("efficientnet-lite0", str(encoder.checkpoint)).eval()
    patch = (torch.tensor(pixels[64:, 64:128]).permute(2, 0, 1)[None] - 127.0) / 128
    expected = reference.extract_features(patch).mean(dim=(2, 3))[0].detach()
    np.testing.assert_allclose(encoder.encode(pixels)[4], expected, atol=1e-3)


def test_vit_gives_the_class_token_of_each_enlarged_patch():
    from torchvision.models import VisionTransformer

    vit = ARCHITECTURES["vit_b_16"]
    network = vit.trim(VisionTransformer(224, 16, 1, 2, 8, 8)).eval()
    image = torch.randn(3, 64, 128, generator=torch.Generator().manual_seed(0))
    enlarged = torch.nn.functional.interpolate(image[None, :, :, 64:], size=224, mode="bilinear")
    torch.testing.assert_close(vit.encode(network, image)[1], network(enlarged)[0])


def test_sam_averages_blocks_of_four_by_four_tokens():
    embedding = torch.randn(1, 256, 64, 64, generator=torch.Generator().manual_seed(0))
    features = ARCHITECTURES["sam_vit_h"].encode(lambda image: embedding, torch.zeros(3, 1, 1))
    torch.testing.assert_close(features[2 * 16 + 5], embedding[0, :, 8:12, 20:24].mean(dim=(1, 2)))
