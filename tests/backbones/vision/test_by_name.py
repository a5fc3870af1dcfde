"""Encoders of timm and transformers. All but the last test publish their own to a local cache."""

import json

import numpy as np
import pytest
import torch
from huggingface_hub import constants

from spadapt.backbones.vision.encoders import architecture
from spadapt.backbones.vision.pretrained import PretrainedEncoder

timm = pytest.importorskip("timm")
transformers = pytest.importorskip("transformers")
safetensors = pytest.importorskip("safetensors.torch")

COMMIT = "1" * 40
PIXELS = np.random.default_rng(0).integers(0, 256, (64, 128, 3), dtype=np.uint8)
TINY = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 8}


@pytest.fixture
def repository(tmp_path, monkeypatch):
    """The name of an empty repository at one commit, and its folder in the hub's cache."""
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    name = tmp_path.name.strip("_")
    folder = tmp_path / f"models--me--{name}" / "snapshots" / COMMIT
    folder.mkdir(parents=True)
    return f"me/{name}@{COMMIT}", folder


def second_patch(mean, std, size=64):
    patch = (torch.tensor(PIXELS[:, 64:]) / 255 - torch.tensor(mean)) / torch.tensor(std)
    return torch.nn.functional.interpolate(patch.permute(2, 0, 1)[None], size, mode="bilinear")


def resnet18_features(state):
    """By torchvision, whose ResNets have timm's names for their weights."""
    from torchvision.models import resnet18

    network = resnet18().eval()
    network.load_state_dict(state)
    network.fc = torch.nn.Identity()
    return network(second_patch([0.485, 0.456, 0.406], [0.229, 0.224, 0.225]))[0].detach()


def test_a_timm_name_with_a_safetensors_file_needs_no_hub(repository, tmp_path):
    state, file = timm.create_model("resnet18").state_dict(), tmp_path / "mine.safetensors"
    safetensors.save_file(state, file)
    for name in ("resnet18", "timm/resnet18.a1_in1k"):
        found = PretrainedEncoder(name, file).encode(PIXELS)
        np.testing.assert_allclose(found[1], resnet18_features(state), atol=1e-4)
    del state["layer2.0.conv1.weight"]
    safetensors.save_file(state, file)
    with pytest.raises(ValueError, match=r"not a complete .*layer2\.0\.conv1"):
        _ = PretrainedEncoder("resnet18", file).network


def test_a_repository_in_timms_format_is_fed_as_it_says(repository):
    name, folder = repository
    arguments = {"embed_dim": 12, "depth": 1}
    network = timm.create_model("vit_tiny_patch16_224", num_classes=3, **arguments).eval()
    published = network.pretrained_cfg | {"mean": [0.1, 0.2, 0.3], "std": [0.3, 0.2, 0.1]}
    config = {"architecture": "vit_tiny_patch16_224", "num_classes": 3, "model_args": arguments}
    (folder / "config.json").write_text(json.dumps(config | {"pretrained_cfg": published}))
    torch.save(network.state_dict(), folder / "pytorch_model.bin")
    expected = network.forward_features(second_patch(published["mean"], published["std"], 224))
    found = PretrainedEncoder(name).encode(PIXELS)
    np.testing.assert_allclose(found[1], expected[0, 0].detach(), atol=1e-4)


@pytest.mark.slow
def test_a_classifier_of_transformers_gives_its_class_token_and_no_random_weight(repository):
    name, folder = repository
    model = transformers.ViTForImageClassification(transformers.ViTConfig(**TINY)).eval()
    model.save_pretrained(folder)
    mean, std = [0.1, 0.2, 0.3], [0.3, 0.2, 0.1]
    transformers.ViTImageProcessor(image_mean=mean, image_std=std).save_pretrained(folder)
    expected = model.vit(second_patch(mean, std, 224)).last_hidden_state[0, 0].detach()
    encoder = PretrainedEncoder(name)
    np.testing.assert_allclose(encoder.encode(PIXELS)[1], expected, atol=1e-4)
    assert len(list(encoder.network.parameters())) == len(list(model.vit.parameters()))

    state = safetensors.load_file(folder / "model.safetensors")
    del state["vit.layernorm.weight"]
    safetensors.save_file(state, folder / "partial")
    with pytest.raises(ValueError, match=r"it lacks layernorm\.weight"):
        _ = PretrainedEncoder(name, folder / "partial").network


@pytest.mark.slow
def test_a_convolutional_network_pools_the_patch_with_its_own_order_of_channels(repository):
    name, folder = repository
    config = transformers.ConvNextConfig(hidden_sizes=[8] * 4, depths=[1] * 4)
    model = transformers.ConvNextModel(config).eval()
    model.save_pretrained(folder)
    transformers.MobileViTImageProcessor().save_pretrained(folder)  # blue first, from 0 to 1
    expected = model(second_patch(0, 1).flip(1)).last_hidden_state.mean(dim=(2, 3))[0].detach()
    np.testing.assert_allclose(PretrainedEncoder(name).encode(PIXELS)[1], expected, atol=1e-5)


@pytest.mark.slow
def test_a_text_model_and_an_absent_one_are_refused(repository):
    name, folder = repository
    with pytest.raises(FileNotFoundError, match=r"config\.json of me/.* could not be fetched"):
        architecture(name)
    transformers.BertConfig(**TINY).save_pretrained(folder)
    with pytest.raises(ValueError, match="is not an image encoder"):
        architecture(name)


@pytest.mark.slow
def test_published_weights_give_the_features_that_torchvision_does():
    try:
        encoder = PretrainedEncoder("resnet18.a1_in1k@491b427b45c94c7fb0e78b5474cc919aff584bbf")
    except FileNotFoundError:
        pytest.skip("Hugging Face cannot be reached")
    assert encoder.checksum.startswith("80c49dee3da4822c")
    expected = resnet18_features(safetensors.load_file(encoder.checkpoint))
    np.testing.assert_allclose(encoder.encode(PIXELS)[1], expected, atol=1e-4)
