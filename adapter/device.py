"""Choosing the torch device."""

import torch

from spadapt.warning import warn

V100_ADVICE = "A V100 needs torch 2.10, or a CUDA 12.6 build up to 2.14."


def parse_device(name: str | torch.device) -> torch.device:
    """The device called `name`, whether or not this machine has it."""
    wanted = f"device must be 'auto', 'cpu' or 'cuda[:n]', not {name!r}"
    try:
        device = torch.device(name)
    except RuntimeError as error:
        raise ValueError(wanted) from error
    if device.type == "mps":
        raise ValueError(f"{wanted}: the fit needs float64, which Apple's GPUs lack")
    if device.type not in ("cpu", "cuda"):
        raise ValueError(wanted)
    return device


def resolve_device(name: str | torch.device) -> torch.device:
    """The device called `name`; "auto" is a CUDA card that this build supports, else the CPU."""
    if name != "auto":
        device = parse_device(name)
        if device.type == "cuda" and (fault := _fault(device)):
            raise ValueError(f"device={str(name)!r} cannot be used: {fault}")
        return device
    if not torch.cuda.is_available():
        return torch.device("cpu")
    if fault := _fault(torch.device("cuda")):
        warn(f"the CPU is used: {fault}")
    return torch.device("cpu" if fault else "cuda")


def build_runs_on(major: int, minor: int) -> bool:
    """Whether this torch has code for cards of that compute capability. No card is needed."""
    # `torch.cuda.get_arch_list` can be empty on a machine with no card, such as a login node.
    flags = getattr(torch._C, "_cuda_getArchFlags", str)() or ""
    targets = torch.cuda.get_arch_list() or flags.split()
    return any(_runs_on(target, major, minor) for target in targets)


def _fault(device: torch.device) -> str | None:
    if not torch.cuda.is_available():
        return "torch finds no CUDA card."
    if device.index and device.index >= torch.cuda.device_count():
        return f"torch finds {torch.cuda.device_count()} CUDA card(s), numbered from 0."
    with torch.cuda.device(-1 if device.index is None else device.index):
        major, minor = torch.cuda.get_device_capability()
    if build_runs_on(major, minor):
        return None
    return (
        f"torch {torch.__version__} was not built for this card (sm_{major}{minor}). {V100_ADVICE}"
    )


def _runs_on(target: str, major: int, minor: int) -> bool:
    kind, _, version = target.partition("_")
    if kind not in ("sm", "compute"):
        return True  # a ROCm build, which lists its cards another way
    built = divmod(int(version.rstrip("af")), 10)
    # Binaries run within their own generation; PTX ("compute") runs on any later card too.
    return built <= (major, minor) and (kind == "compute" or built[0] == major)
