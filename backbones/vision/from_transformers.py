"""Any image encoder on the hub that the transformers library runs."""

import logging
from typing import Any

import torch
from PIL import Image
from torch import Tensor, nn

from spadapt.backbones.vision.architecture import Architecture, State
from spadapt.backbones.vision.hub import HubModel
from spadapt.backbones.vision.patches import IMAGE_SIZE, PATCH_SIZE, Colour, by_patch, whole_image

_CLASS_TOKENS = ("cls_token", "class_embedding")


def transformers_architecture(hub: HubModel, patch_size: int | None = None) -> Architecture:
    """Patches are resized to `patch_size`, by default only if the network has attention."""
    import transformers

    config, network = _image_model(hub)
    input_size, mean, std, channels = _preprocessing(hub)

    def build() -> nn.Module:
        return network(config)

    def load(_: Architecture, state: State) -> nn.Module:
        # Its report would list the classifier and the pooler, which are not used.
        verbosity = transformers.logging.get_verbosity()
        transformers.logging.set_verbosity(logging.ERROR)
        try:
            model, report = network.from_pretrained(
                None,
                config=config,
                state_dict=state,
                dtype=torch.float32,
                use_kernels=False,  # which would be code fetched from the hub
                output_loading_info=True,
            )
        finally:
            transformers.logging.set_verbosity(verbosity)
        absent = [name for name in report["missing_keys"] if not name.startswith("pooler.")]
        if absent:
            raise ValueError(f"it lacks {min(absent)}")
        return _without_pooler(model)

    has_attention = hasattr(config, "num_attention_heads")
    size = patch_size or (input_size if has_attention else PATCH_SIZE)

    def encode(model: nn.Module, image: Tensor) -> Tensor:
        def hidden(images: Tensor) -> Tensor:
            return model(pixel_values=images[:, channels]).last_hidden_state

        if size == IMAGE_SIZE:
            return whole_image(hidden, image)
        has_token = any(name.endswith(_CLASS_TOKENS) for name, _ in model.named_parameters())
        return by_patch(lambda patches: _pooled(hidden(patches), has_token), image, size)

    return Architecture(
        title=hub.repository,
        n_features=None,
        build=build,
        trim=_without_pooler,
        encode=encode,
        weights=hub.weights,
        pixel_mean=mean,
        pixel_std=std,
        load=load,
    )


def _image_model(hub: HubModel) -> tuple[Any, Any]:
    """The config and the class of the model without its head, or of its half that sees images."""
    from transformers import CONFIG_MAPPING, MODEL_MAPPING

    settings = hub.settings()
    if settings.get("model_type") in CONFIG_MAPPING:
        config = CONFIG_MAPPING[settings["model_type"]].from_dict(settings)
        config = getattr(config, "vision_config", config)
        if hasattr(config, "mask_ratio"):
            config.mask_ratio = 0.0  # A masked autoencoder would hide a random part of each patch.
        network = MODEL_MAPPING.get(type(config), None)
        sees_images = getattr(network, "main_input_name", None) == "pixel_values"
        if sees_images and not getattr(config, "is_encoder_decoder", False):
            return config, network
    raise ValueError(f"{hub.repository} is not an image encoder of timm or transformers.")


def _preprocessing(hub: HubModel) -> tuple[int, Colour, Colour, list[int]]:
    """The input's side, the pixels' mean and sd, and the order of the channels.

    Each processor spells these in its own way, so they are read off what it makes of plain colours.
    """
    from transformers import AutoImageProcessor

    processor = AutoImageProcessor.from_pretrained(
        hub.file("preprocessor_config.json").parent, trust_remote_code=False
    )
    plain = [Image.new("RGB", (256, 256), colour) for colour in ("black", "white", "red")]
    inputs = torch.cat([processor(each, return_tensors="pt")["pixel_values"] for each in plain])
    side = inputs.shape[-1]
    black, white, red = inputs[:, :, side // 2, side // 2].double()
    channels = [0, 1, 2] if red[0] > black[0] else [2, 1, 0]
    std = 255 / (white - black)
    mean, std = (tuple(values[channels].tolist()) for values in (-black * std, std))
    return side, mean, std, channels


def _pooled(hidden: Tensor, has_class_token: bool) -> Tensor:
    if hidden.ndim == 4:
        return hidden.mean(dim=(2, 3))
    return hidden[:, 0] if has_class_token else hidden.mean(dim=1)


def _without_pooler(model: Any) -> nn.Module:
    """A classifier's checkpoint has no weights for the dense pooler, which would stay random."""
    pooler = getattr(model, "pooler", None)
    if pooler is not None and list(pooler.parameters()):
        model.pooler = nn.Identity()
    return model
