"""The model file: a zip of NumPy arrays and one JSON manifest, with no pickle.

The manifest names each record by a tag from `RECORDS` and lists its fields. Renaming a tag or a
field therefore changes the format: raise `FORMAT_VERSION` and convert older manifests in `read`.
Constants that shape predictions, such as `patch.BORROWED`, belong to the format too.
"""

import dataclasses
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
from spadapt.basis.admm import AdmmTrace
from spadapt.basis.trend import TrendNetwork
from spadapt.data.geometry import Geometry
from spadapt.data.network import Network
from spadapt.data.sites import Sites
from spadapt.fitting.search import Choice
from spadapt.labels.biases import SiteBiases
from spadapt.labels.fitted import FittedLabels
from spadapt.labels.model import LatentModel
from spadapt.labels.steps import Coding
from spadapt.prediction.calibration import Calibration
from spadapt.prediction.fitted import Fitted
from spadapt.settings import AdmmSchedule, BasisSettings, SearchSettings, TrendSettings
from spadapt.space.field import FieldModel
from spadapt.space.low_rank import LowRankModel
from spadapt.space.matern import MaternKernel
from spadapt.space.patch import Anchors, Blend
from spadapt.stepwise.dynamics import Dynamics

FORMAT_VERSION = 1

RECORDS: dict[str, type] = {
    "admm_schedule": AdmmSchedule,
    "admm_trace": AdmmTrace,
    "anchors": Anchors,
    "basis_settings": BasisSettings,
    "blend": Blend,
    "calibration": Calibration,
    "choice": Choice,
    "coding": Coding,
    "dynamics": Dynamics,
    "field_model": FieldModel,
    "fitted": Fitted,
    "fitted_labels": FittedLabels,
    "geometry": Geometry,
    "latent_model": LatentModel,
    "low_rank_model": LowRankModel,
    "matern_kernel": MaternKernel,
    "network": Network,
    "search_settings": SearchSettings,
    "site_biases": SiteBiases,
    "sites": Sites,
    "trend_settings": TrendSettings,
}
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    KeyError,
    NotImplementedError,
    TypeError,
    ValueError,
)
_TAGS = {kind: tag for tag, kind in RECORDS.items()}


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
                    return _decode(manifest["content"], archive, device)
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
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {_TAGS[type(value)]: _encode(fields, arrays)}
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
    return RECORDS[kind](**inner)
