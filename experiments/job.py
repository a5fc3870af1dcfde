"""One job: a data set, a backbone, an adapter and a protocol at one seed, with checked settings.

Each of the four parts is a dataclass that its config names by `_target_`, so a new one needs a
class and a YAML file and no change here.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
import torch
from hydra import compose, initialize_config_module
from hydra.utils import get_class
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue
from pydantic import NonNegativeInt, PositiveInt, TypeAdapter, ValidationError

from spadapt.datasets.provenance import Provenance
from spadapt.device import resolve_device
from spadapt.experiments.scores import Scores
from spadapt.experiments.sources import code_fingerprint
from spadapt.experiments.stopwatch import Timings
from spadapt.experiments.variants import AdapterVariant

PARTS = ("dataset", "backbone", "adapter", "protocol")
Schema = TypeVar("Schema")
_validator: Any = cache(TypeAdapter)


class Dataset(Protocol):
    """The settings of a data set."""

    def provenance(self) -> Provenance:
        """Describe the data cheaply. If it is absent, fetch it or say where to put it."""

    def load(self, seed: int) -> Any:
        """The data as the protocol takes it, usually a `Panel`."""


@dataclass
class Outcome:
    """What a protocol returns for the record.

    Attributes:
        scores: By task, such as "held_out".
        fit: What the second stage chose: rank, penalties and so on.
        sizes: Counts of sites and steps.
        details: Any other JSON values. "validation_rmse" becomes the job's validation score.
        arrays: Small arrays for figures, stored in a file beside the record.
    """

    scores: dict[str, Scores]
    fit: dict[str, Any] = field(default_factory=dict)
    seconds: Timings = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, np.ndarray] = field(default_factory=dict)


class ExperimentProtocol(Protocol):
    """The settings of an experiment's splits and scoring.

    It may also have `needs`, a sequence of `combinations.Need`; `unused`, the adapter's keys that
    it makes pointless; and `prepare(job)`, which fetches and checks what the jobs will read.
    """

    def run(self, job: "Job") -> Outcome: ...


@dataclass(frozen=True)
class RootConfig:
    """The keys of `conf/config.yaml`."""

    name: str
    seed: NonNegativeInt
    device: str
    threads: PositiveInt
    output: Path
    paper: AdapterVariant
    dataset: dict[str, Any]
    backbone: dict[str, Any]
    adapter: dict[str, Any]
    protocol: dict[str, Any]
    force: bool = False
    gpu_capability: tuple[int, int] | None = None


@dataclass(frozen=True)
class Job:
    """A config turned into objects.

    Attributes:
        names: The name of each part but the protocol.
        forced_by: Under `force=true`, what tells this command's results from earlier ones.
        storage: The Optuna database that gets the search's trials.
    """

    experiment: str
    seed: int
    device: torch.device
    threads: int
    output: Path
    names: dict[str, str]
    dataset: Dataset
    backbone: Any
    adapter: Any
    protocol: ExperimentProtocol
    forced_by: str | None = None
    storage: str | None = None

    def code(self) -> str:
        """A fingerprint of the code that the results depend on."""
        return code_fingerprint(*(type(getattr(self, part)) for part in PARTS))

    def settings(self) -> dict[str, Any]:
        """Every setting that the results depend on, defaults included, except the seed."""
        parts = {part: getattr(self, part) for part in PARTS}
        return {
            part: {"name": self.names.get(part, type(value).__name__)} | _portable(value)
            for part, value in parts.items()
        }


def compose_config(overrides: Sequence[str]) -> DictConfig:
    """The config that `spadapt-run` makes of these command-line overrides."""
    with initialize_config_module("spadapt.conf", version_base="1.3"):
        return compose("config", list(overrides))


def build_job(
    config: DictConfig, device: torch.device | None = None, command: str | None = None
) -> Job:
    """Check a composed config, and raise a ValueError at an unknown key or a wrong type.

    `device` replaces the config's. `command` is a name that the jobs of one sweep share.
    """
    try:
        resolved = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise ValueError(f"{error.full_key} has no value; add {error.full_key}=...") from None
    storage = _pop_storage(resolved)
    root = _checked(RootConfig, resolved, prefix="")
    parts = {part: _build_part(part, dict(getattr(root, part))) for part in PARTS}
    names = {
        part: getattr(root, part).get("name", type(value).__name__.lower())
        for part, value in parts.items()
        if part != "protocol"
    }
    return Job(
        root.name,
        root.seed,
        device or resolve_device(root.device),
        root.threads,
        root.output,
        names,
        **parts,
        forced_by=(command or uuid.uuid4().hex) if root.force else None,
        storage=storage,
    )


def _pop_storage(resolved: Any) -> str | None:
    """It changes no result, so it is no setting of a row, even one that copies `paper.search`."""
    storage = None
    for part in ("paper", "adapter"):
        if isinstance(resolved.get(part), dict) and isinstance(resolved[part].get("search"), dict):
            storage = resolved[part]["search"].pop("storage", None) or storage
    return storage and str(storage)


def _build_part(part: str, options: dict[str, Any]) -> Any:
    target = options.pop("_target_", None)
    try:
        schema = get_class(str(target))
    except ImportError as error:
        raise ValueError(
            f"{part}._target_ {target!r} cannot be imported ({error.__cause__ or error}). "
            "Name a class as module.Class, and put the module's folder on PYTHONPATH."
        ) from None
    if not is_dataclass(schema):
        raise ValueError(f"{part}._target_ must be a dataclass, and {target} is not one.")
    if "name" not in {option.name for option in fields(schema)}:
        options.pop("name", None)
    return _checked(schema, options, prefix=f"{part}.")


def _checked(schema: type[Schema], options: Any, prefix: str) -> Schema:
    try:
        return _validator(schema).validate_python(options, extra="forbid")
    except ValidationError as error:
        faults = [
            f"{prefix}{'.'.join(map(str, fault['loc']))}: "
            + ("no such key" if fault["type"] == "unexpected_keyword_argument" else fault["msg"])
            for fault in error.errors()
        ]
        raise ValueError(
            f"The config is not valid. {'; '.join(faults)}. See it with `--cfg job`."
        ) from None


def _portable(value: Any) -> Any:
    """Settings as JSON values that are the same on every machine.

    A path becomes its file name, and a field marked `compare=False` is left out.
    """
    if is_dataclass(value):
        kept = (option.name for option in fields(value) if option.compare)
        return {name: _portable(getattr(value, name)) for name in kept}
    if isinstance(value, dict):
        return {key: _portable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_portable(item) for item in value]
    return value.name if isinstance(value, Path) else value
