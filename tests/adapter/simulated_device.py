"""A second device on the CPU, which refuses what a GPU refuses.

A tensor is on it if its storage carries a tag, so views and parameters follow their data.
"""

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

DEVICE, HOST = torch.device("cpu", 1), torch.device("cpu")
# These take tensors of two devices on a GPU too.
_BRIDGES = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "_parse_to", "expand_as"}
_BRIDGES |= {"tensor", "as_tensor", "asarray", "new_tensor", "view_as", "reshape_as"}
_INDEXING = {"__getitem__", "__setitem__"}


def is_on_device(value):
    return isinstance(value, torch.Tensor) and hasattr(_storage(value), "simulated")


def _storage(tensor):
    with torch._C.DisableTorchFunction():
        return (tensor._values() if tensor.is_sparse else tensor).untyped_storage()


def _leaves(value):
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in _leaves(item)]
    return [value]


def _is_on_host(value):
    """A tensor of no dimension mixes with any device."""
    is_array = isinstance(value, np.ndarray | torch.Tensor)
    return is_array and value.ndim > 0 and not is_on_device(value)


class SimulatedDevice(TorchFunctionMode):
    """`operations` counts those that ran on the device."""

    operations = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        leaves = _leaves((*args, *kwargs.values()))
        on_device = any(map(is_on_device, leaves))
        if func == torch.Tensor.device.__get__:
            return DEVICE if on_device else HOST
        if on_device:
            self.operations += 1
            _check(name, args, leaves)
        target = _target(name, args, kwargs)
        if target == DEVICE and any(isinstance(leaf, torch.Generator) for leaf in leaves):
            raise RuntimeError(f"{name}: a generator of the CPU cannot fill the device")
        result = func(*args, **kwargs)
        if target is not None and isinstance(result, torch.Tensor):
            on_device = target == DEVICE
            if (
                args
                and isinstance(args[0], torch.Tensor | np.ndarray)
                and is_on_device(args[0]) != on_device
            ):
                result = result.clone()  # A move is a copy.
        if on_device and name not in ("copy_", "__set__", "expand_as", "view_as", "reshape_as"):
            for tensor in _leaves(result):
                if isinstance(tensor, torch.Tensor):
                    _storage(tensor).simulated = True
        return result


def _target(name, args, kwargs):
    """The device that a call names, if any."""
    if name == "cpu":
        return HOST
    for value in [kwargs.get("device"), *(args[1:] if name in ("to", "type_as") else ())]:
        if isinstance(value, torch.Tensor):
            return DEVICE if is_on_device(value) else HOST
        if isinstance(value, str | torch.device):
            return torch.device(value)
    return None


def _check(name, args, leaves):
    if name in ("numpy", "__array__"):
        raise TypeError("a tensor of the device cannot become a NumPy array; call .cpu() first")
    if name in _INDEXING:
        # Indices may stay on the host, and values too if they go into a plain slice.
        by_arrays = any(isinstance(index, torch.Tensor) for index in _leaves(args[1]))
        mixed = (
            by_arrays
            and any(map(_is_on_host, (args[0], *args[2:])))
            and any(map(is_on_device, (args[0], *_leaves(args[1]))))
        )
    else:
        mixed = name not in {*_BRIDGES, "to", "type_as"} and any(map(_is_on_host, leaves))
    if mixed:
        raise RuntimeError(f"{name} mixes tensors of the host and of the device")
