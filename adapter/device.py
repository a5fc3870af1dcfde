"""Choosing the torch device."""

import warnings

import torch


def resolve_device(name: str | torch.device) -> torch.device:
    """The device called `name`; "auto" is a CUDA card that this build supports, else the CPU."""
    if name != "auto":
        try:
            device = torch.device(name)
        except RuntimeError as error:
            raise ValueError(f"device must be 'auto', 'cpu' or 'cuda[:n]', not {name!r}") from error
        if device.type == "cuda" and not torch.cuda.is_available():
            raise ValueError(f"device={name!r} needs a CUDA card and torch finds none; use 'cpu'")
        return device
    if not torch.cuda.is_available():
        return torch.device("cpu")
    major, minor = torch.cuda.get_device_capability()
    if any(_runs_on(target, major, minor) for target in torch.cuda.get_arch_list()):
        return torch.device("cuda")
    warnings.warn(
        f"torch {torch.__version__} was not built for this card (sm_{major}{minor}), so the CPU "
        "is used. A V100 needs torch 2.10, or a CUDA 12.6 build up to 2.14.",
        stacklevel=2,
    )
    return torch.device("cpu")


def _runs_on(target: str, major: int, minor: int) -> bool:
    kind, _, version = target.partition("_")
    if kind not in ("sm", "compute"):
        return True  # a ROCm build, which lists its cards another way
    built = divmod(int(version.rstrip("af")), 10)
    # Binaries run within their own generation; PTX ("compute") runs on any later card too.
    return built <= (major, minor) and (kind == "compute" or built[0] == major)
