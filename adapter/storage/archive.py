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
from spadapt.storage.legacy import upgraded
from spadapt.storage.schema import FILE, FORMAT_VERSION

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


def write(path: str | os.PathLike[str], content: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    manifest = {
        "format_version": FORMAT_VERSION,
        "written_by": version("spadapt"),
        "content": _encode(FILE.write(content), arrays),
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
                    saved = _decode(upgraded(manifest["content"], found), archive)
                    return FILE.read(saved, device)
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged or not a spadapt model ({error}); fit it again, or "
                "open a model of several variables with JointAdapter.load"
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
        value = value.detach().cpu().numpy()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    raise ValueError(
        f"cannot save this {type(value).__name__}; metadata_ may hold numbers, text, lists, "
        "dicts with text keys, and NumPy arrays of numbers or text"
    )


def _decode(node: Any, archive: Any) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind == "array":
        return archive[content]
    if kind == "dict":
        return {key: _decode(item, archive) for key, item in content.items()}
    return {"tuple": tuple}[kind](_decode(content, archive))
