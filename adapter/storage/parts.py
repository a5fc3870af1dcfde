"""How a part of a model is written as plain data, and read back."""

from collections.abc import Callable
from typing import Any

import torch


class Part:
    """A mapping with these keys: `plain` data, arrays that become `tensors`, and further `parts`.

    A part may also be None, or a tuple of such mappings. The keys are the file's: where a class
    comes to differ from them, `make` and `take` translate.

    Args:
        make: From the keys' values, as keyword arguments, to the object.
        take: From the object and a key to its value.
    """

    def __init__(
        self,
        make: Callable[..., Any],
        plain: str = "",
        tensors: str = "",
        take: Callable[[Any, str], Any] = getattr,
        **parts: "Part",
    ) -> None:
        self.make, self.take, self.parts, self.tensors = make, take, parts, tensors.split()
        self.keys = [*plain.split(), *self.tensors, *parts]

    def write(self, value: Any) -> Any:
        if value is None or isinstance(value, tuple):
            return value and tuple(map(self.write, value))
        return self._fields(value)

    def read(self, saved: Any, device: torch.device) -> Any:
        if saved is None or isinstance(saved, tuple):
            return saved and tuple(self.read(each, device) for each in saved)
        return self._object(saved, device)

    def _fields(self, value: Any) -> dict[str, Any]:
        fields = {key: self.take(value, key) for key in self.keys}
        return fields | {key: part.write(fields[key]) for key, part in self.parts.items()}

    def _object(self, saved: dict[str, Any], device: torch.device) -> Any:
        fields = {key: saved[key] for key in self.keys}  # no default may stand in for a key
        fields |= {key: _on(device, fields[key]) for key in self.tensors}
        fields |= {key: part.read(fields[key], device) for key, part in self.parts.items()}
        return self.make(**fields)


class OneOf(Part):
    """One of several parts, which the key "kind" names."""

    def __init__(self, **kinds: Part) -> None:
        super().__init__(dict, **kinds)  # type: ignore[arg-type]

    def _fields(self, value: Any) -> dict[str, Any]:
        kind = next(kind for kind, part in self.parts.items() if part.make is type(value))
        return {"kind": kind} | self.parts[kind].write(value)

    def _object(self, saved: dict[str, Any], device: torch.device) -> Any:
        return self.parts[saved["kind"]].read(saved, device)


def _on(device: torch.device, arrays: Any) -> Any:
    if isinstance(arrays, dict):
        return {name: _on(device, array) for name, array in arrays.items()}
    return torch.from_numpy(arrays).to(device)
