"""The file of a joint model: the variables' own model files and the links, with no pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from spadapt.atomic import atomic_path
from spadapt.core import Adapter
from spadapt.joint.fit import Help
from spadapt.joint.link import Link
from spadapt.joint.refinement import Refinement
from spadapt.joint.unmeasured import Unmeasured

FORMAT_VERSION = 1
MANIFEST = "joint"  # a model of one variable has no array of this name
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError)


@dataclass(frozen=True)
class JointModel:
    """The variables' adapters, and the help that they get with and without later steps."""

    adapters: Mapping[str, Adapter]
    smoothing: Mapping[str, Help]
    filtering: Mapping[str, Help]


def write(path: str | os.PathLike[str], model: JointModel) -> None:
    arrays: dict[str, Any] = {}

    def stored(array: np.ndarray) -> str:
        arrays[name := f"array{len(arrays)}"] = array
        return name

    with atomic_path(path) as scratch:
        variables, single = {}, scratch.with_name(f"variable-{scratch.name}")
        for name, adapter in model.adapters.items():
            adapter.save(single)
            variables[name] = stored(np.fromfile(single, np.uint8))
        manifest = {
            "format_version": FORMAT_VERSION,
            "written_by": version("spadapt"),
            "variables": variables,
            "smoothing": {name: _written(each, stored) for name, each in model.smoothing.items()},
            "filtering": {name: _written(each, stored) for name, each in model.filtering.items()},
        }
        arrays[MANIFEST] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
        with scratch.open("wb") as file:
            np.savez(file, **arrays)


def read(path: str | os.PathLike[str], load: Callable[[Path], Adapter]) -> JointModel:
    """`load` reads the file of one variable."""
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                manifest = json.loads(archive[MANIFEST].tobytes())
                if (found := manifest["format_version"]) <= FORMAT_VERSION:
                    files = {name: archive[key] for name, key in manifest["variables"].items()}
                    links = [
                        {name: _read(saved, archive) for name, saved in manifest[key].items()}
                        for key in ("smoothing", "filtering")
                    ]
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged or not a joint model ({error}); fit it again, or "
                "open a model of one variable with SpatialAdapter.load"
            ) from error
    if found > FORMAT_VERSION:
        raise ValueError(
            f"{path} has joint format version {found}, newer than the {FORMAT_VERSION} that this "
            "spadapt reads; upgrade spadapt"
        )
    adapters = {}
    with TemporaryDirectory() as folder:
        for name, content in files.items():
            content.tofile(single := Path(folder, "variable"))
            try:
                adapters[name] = load(single)
            except ValueError as error:
                raise ValueError(str(error).replace(str(single), f"{name!r} in {path}")) from error
    return JointModel(adapters, *links)


def _written(help: Help, stored: Callable[[np.ndarray], str]) -> dict[str, Any]:
    link, refinement, unmeasured = help.link, help.refinement, help.unmeasured
    return {
        "helpers": help.helpers,
        "depths": stored(link.depths),
        "moments": stored(link.moments),
        "unmeasured": unmeasured
        and {
            "measured": stored(unmeasured.measured),
            "moments": stored(unmeasured.link.moments),
            "widening": unmeasured.widening,
            "trust": unmeasured.trust,
        },
        "refinement": refinement
        and {
            "bounds": stored(refinement.bounds),
            "standard": stored(refinement.standard),
            "layers": list(map(stored, refinement.layers)),
            "widening": refinement.widening,
        },
    }


def _read(saved: dict[str, Any], archive: Any) -> Help:
    link, refinement = Link(archive[saved["depths"]], archive[saved["moments"]]), None
    if kept := saved["refinement"]:
        layers = tuple(archive[key] for key in kept["layers"])
        ranges = archive[kept["bounds"]], archive[kept["standard"]]
        refinement = Refinement(*ranges, layers, kept["widening"])
    if unmeasured := saved["unmeasured"]:
        its_link = Link(link.depths, archive[unmeasured["moments"]])
        spread = unmeasured["widening"], unmeasured["trust"]
        unmeasured = Unmeasured(archive[unmeasured["measured"]], its_link, *spread)
    return Help(tuple(saved["helpers"]), link, refinement, unmeasured)
