"""Any image encoder of the timm library."""

from functools import partial
from typing import Any

from torch import Tensor, nn

from spadapt.backbones.vision.architecture import Architecture, State
from spadapt.backbones.vision.hub import HubModel
from spadapt.backbones.vision.patches import IMAGE_SIZE, PATCH_SIZE, by_patch, whole_image


def registered_in_timm(name: str, revision: str) -> Architecture | None:
    """The encoder of this name, if timm knows it and its weights."""
    import timm

    try:
        published = timm.get_pretrained_cfg(name)
    except RuntimeError:  # a known network with an unknown tag
        return None
    if published is None or not published.hf_hub_id:
        return None
    hub = HubModel(published.hf_hub_id, revision)
    return _architecture(published.architecture or name, published.to_dict(), {}, hub)


def timm_architecture(hub: HubModel) -> Architecture:
    """The encoder of a repository in timm's format."""
    config = hub.settings()
    published = config["pretrained_cfg"] | {"num_classes": config["num_classes"]}
    return _architecture(config["architecture"], published, config.get("model_args", {}), hub)


def _architecture(
    network: str,
    published: dict[str, Any],
    arguments: dict[str, Any],
    hub: HubModel,
) -> Architecture:
    import timm

    def create(n_classes: int, state: State | None = None) -> nn.Module:
        # timm loads strictly only if it believes that the checkpoint has as many classes.
        source = {"state_dict": state, "num_classes": n_classes, "label_offset": 0}
        settings: dict[str, Any] = arguments | {"num_classes": n_classes}
        return timm.create_model(
            network,
            pretrained=state is not None,
            pretrained_cfg_overlay=source | {"hf_hub_id": None, "url": None},
            **settings,
        )

    def trim(model: Any) -> nn.Module:
        model.reset_classifier(0)
        return model

    def load(_: Architecture, state: State) -> nn.Module:
        classifiers = published.get("classifier") or ()
        classifiers = (classifiers,) if isinstance(classifiers, str) else classifiers
        headless = {k: v for k, v in state.items() if k.rpartition(".")[0] not in classifiers}
        try:
            return create(0, headless)
        except RuntimeError:  # A checkpoint under another library's names keeps its classifier.
            return trim(create(published["num_classes"], state))

    def weights() -> str:
        name = published.get("hf_hub_filename")
        return str(hub.file(name)) if name else hub.weights()

    def encode(model: Any, image: Tensor) -> Tensor:
        size = published["input_size"][-1]
        if size == IMAGE_SIZE:
            return whole_image(model.forward_features, image)
        is_free = not published.get("fixed_input_size") and _takes_a_patch(model, image)
        return by_patch(model, image, PATCH_SIZE if is_free else size)

    return Architecture(
        title=hub.repository,
        n_features=None,
        build=partial(create, published["num_classes"]),
        trim=trim,
        encode=encode,
        weights=weights,
        pixel_mean=tuple(255 * value for value in published["mean"]),
        pixel_std=tuple(255 * value for value in published["std"]),
        load=load,
    )


def _takes_a_patch(network: nn.Module, image: Tensor) -> bool:
    """Unpadded convolutions, such as Inception's, shrink so small an input to nothing."""
    try:
        network(image[None, :, :PATCH_SIZE, :PATCH_SIZE])
    except RuntimeError:
        return False
    return True
