"""The model file: a zip of NumPy arrays and one JSON manifest, with no pickle."""

import json
import os
import zipfile
import zlib
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from spadapt.atomic import atomic_path
from spadapt.basis.trend import TrendNetwork
from spadapt.storage.migrations import upgrade
from spadapt.storage.schema import FORMAT_VERSION, RECORDS

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    OSError,
    KeyError,
    NotImplementedError,
    TypeError,
    ValueError,
)
_TAGS = {record.kind: tag for tag, record in RECORDS.items()}


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    manifest = {
        "format_version": FORMAT_VERSION,
        "written_by": version("spadapt"),
        "content": _encode(content, arrays),
    }
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez(file, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8), **arrays)


def read(path: str | os.PathLike[str], device: torch.device) -> dict[str, Any]:
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                manifest = json.loads(archive["manifest"].tobytes())
                found = manifest["format_version"]
                if found <= FORMAT_VERSION:
                    return _decode(upgrade(manifest["content"], found), archive, device)
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged or not a spadapt model ({error}); fit it again"
            ) from error
    raise ValueError(
        f"{path} has format version {found}, newer than the {FORMAT_VERSION} that this spadapt "
        "reads; upgrade spadapt"
    )


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    """JSON in which every object is {kind: content}."""
    if isinstance(value, np.generic | torch.device):
        value = value.item() if isinstance(value, np.generic) else str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, torch.Tensor):
        return {"tensor": _encode(value.detach().cpu().numpy(), arrays)}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, TrendNetwork):
        return {"trend_network": _encode(value.state(), arrays)}
    if type(value) in _TAGS:
        tag = _TAGS[type(value)]
        fields = {name: getattr(value, name) for name in RECORDS[tag].fields.split()}
        return {tag: _encode(fields, arrays)}
    raise ValueError(
        f"cannot save this {type(value).__name__}; metadata_ may hold numbers, text, lists, "
        "dicts with text keys, and NumPy arrays of numbers or text"
    )


def _decode(node: Any, archive: Any, device: torch.device) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive, device) for item in node]
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind == "array":
        return archive[content]
    if kind == "dict":
        return {key: _decode(item, archive, device) for key, item in content.items()}
    inner = _decode(content, archive, device)
    if kind == "tuple":
        return tuple(inner)
    if kind == "tensor":
        return torch.from_numpy(inner).to(device)
    if kind == "trend_network":
        return TrendNetwork.from_state(inner)
    return RECORDS[kind].kind(**inner)
