"""The published checkpoints are never fetched: each test writes its own."""

from dataclasses import replace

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


def test_bfloat16_rounds_the_features_a_little():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(3 * 64 * 64, 8))
    pixels, found = np.random.default_rng(0).integers(0, 256, (128, 128, 3), dtype=np.uint8), []
    for bfloat16 in (False, True):
        encoder = PretrainedEncoder("efficientnet_lite0", bfloat16=bfloat16)
        encoder.network = network
        found.append(encoder.encode(pixels))
    assert 1e-4 < np.abs(found[1] - found[0]).max() < 0.02
    assert found[1].dtype == np.float32


def test_vit_gives_the_class_token_of_each_enlarged_patch():
    from torchvision.models import VisionTransformer

    vit = ARCHITECTURES["vit_b_16"]
    network = vit.trim(VisionTransformer(224, 16, 1, 2, 8, 8)).eval()
    image = torch.randn(3, 64, 128, generator=torch.Generator().manual_seed(0))
    enlarged = torch.nn.functional.interpolate(image[None, :, :, 64:], size=224, mode="bilinear")
    torch.testing.assert_close(vit.encode(network, image)[1], network(enlarged)[0])


def test_sam_averages_blocks_of_four_by_four_tokens():
    embedding = torch.randn(1, 256, 64, 64, generator=torch.Generator().manual_seed(0))
    features = ARCHITECTURES["sam_vit_h"].encode(lambda image: embedding, torch.zeros(3, 8, 8))
    torch.testing.assert_close(features[2 * 16 + 5], embedding[0, :, 8:12, 20:24].mean(dim=(1, 2)))


def test_convnext_stops_at_the_pooling_and_resnet_takes_the_first_weights():
    from torchvision.models import ResNet152_Weights

    assert ARCHITECTURES["resnet152"].weights() == ResNet152_Weights.IMAGENET1K_V1.url
    convnext = ARCHITECTURES["convnext_tiny"]
    network = convnext.build().eval()
    patch = torch.randn(3, 64, 64, generator=torch.Generator().manual_seed(0))
    with torch.no_grad():
        expected = network.features(patch[None]).mean(dim=(2, 3))
        torch.testing.assert_close(convnext.encode(convnext.trim(network), patch), expected)


def test_a_checkpoint_may_lack_the_classifier_but_not_hold_another_network(tmp_path):
    state = hollow_state("resnet152")
    del state["fc.weight"], state["fc.bias"]
    torch.save(state, tmp_path / "headless.pth")
    assert PretrainedEncoder("resnet152", tmp_path / "headless.pth").network
    torch.save(state | {"layer3.36.conv1.weight": torch.zeros(1)}, tmp_path / "deeper.pth")
    with pytest.raises(ValueError, match=r"also holds layer3\.36"):
        _ = PretrainedEncoder("resnet152", tmp_path / "deeper.pth").network


@pytest.mark.slow
def test_sam_under_the_hubs_names_equals_the_transformers_library(tmp_path, monkeypatch):
    transformers = pytest.importorskip("transformers")
    from safetensors.torch import save_file
    from segment_anything.modeling import ImageEncoderViT

    config = transformers.SamVisionConfig(
        hidden_size=8, num_hidden_layers=2, num_attention_heads=1, global_attn_indexes=[1]
    )
    theirs = transformers.SamVisionModel(config).eval()
    generator = torch.Generator().manual_seed(0)
    for parameter in theirs.parameters():
        parameter.data = 0.3 * torch.randn(parameter.shape, generator=generator)
    save_file(theirs.state_dict() | {"mask_decoder.iou": torch.zeros(1)}, tmp_path / "sam")

    def build():
        shape = {"embed_dim": 8, "depth": 2, "num_heads": 1, "mlp_ratio": config.mlp_dim / 8}
        windows = {"use_rel_pos": True, "window_size": 14, "global_attn_indexes": (1,)}
        return torch.nn.ModuleDict({"image_encoder": ImageEncoderViT(**shape, **windows)})

    monkeypatch.setitem(ARCHITECTURES, "small", replace(ARCHITECTURES["sam_vit_h"], build=build))
    pixels = np.random.default_rng(0).integers(0, 256, (1024, 1024, 3), dtype=np.uint8)
    inputs = transformers.SamImageProcessor()(pixels, return_tensors="pt")["pixel_values"]
    with torch.no_grad():
        expected = theirs(inputs).last_hidden_state.reshape(256, 16, 4, 16, 4).mean(dim=(2, 4))
    found = PretrainedEncoder("small", tmp_path / "sam").encode(pixels)
    np.testing.assert_allclose(found, expected.flatten(1).T, atol=1e-4)
