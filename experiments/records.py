"""The record of one job: a JSON file, and beside it any arrays that figures need."""

import json
import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from spadapt.atomic import atomic_path
from spadapt.experiments.migrations import upgraded

FORMAT_VERSION = 2
SIGNIFICANT_DIGITS = 7


@dataclass(frozen=True, kw_only=True)
class Record:
    """One job's settings and results. The file has these fields and a `format_version`.

    Attributes:
        experiment, adapter, backbone, seed: Which job this is.
        variant, code: Hashes of its settings and data, and of its code.
        stand_in: Whether the data or the backbone replaces the paper's.
        data: Title, checksum, credit and units.
        config: Every setting.
        environment: The commit, library versions and hardware.
        sizes: Counts of sites and steps.
        fit: Chosen rank and penalties, and the ranks that the paper's rules give.
        scores: For each task, its `kind` (reconstruction or prediction) and `metrics`.
        seconds: Wall and processor time of each stage. `stage1` is the training time, even when
            the cache supplied the fit.
        details: The search's `trials`, `validation_rmse`, and whatever else the protocol keeps.
        path: Where it was read from; not in the file.
    """

    experiment: str
    adapter: str
    backbone: str
    seed: int
    variant: str
    code: str | None = None
    stand_in: bool
    data: dict[str, Any]
    config: dict[str, Any]
    environment: dict[str, Any]
    sizes: dict[str, int]
    fit: dict[str, Any]
    scores: dict[str, dict[str, Any]]
    seconds: dict[str, dict[str, float]]
    details: dict[str, Any]
    path: Path = field(compare=False)

    def metric(self, task: str, name: str) -> float:
        """One score, such as ("held_out", "rmse"); NaN where it was undefined."""
        value = self.scores[task]["metrics"][name]
        return math.nan if value is None else value

    def validation_score(self) -> float | None:
        """Lower is better, and no test data enters it.

        It is the RMSE of predictions in the validation period. For a protocol that makes none, it
        is the least loss of the search, or None if there was no search.
        """
        losses = [trial["loss"] for trial in self.details.get("trials", ())]
        least = min((loss for loss in losses if loss is not None), default=None)
        return self.details.get("validation_rmse", least)

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays stored beside the record, if any."""
        if not self.path.with_suffix(".npz").exists():
            return {}
        with np.load(self.path.with_suffix(".npz"), allow_pickle=False) as stored:
            return dict(stored)


def record_path(output: Path, experiment: str, adapter: str, variant: str, seed: int) -> Path:
    return output / "records" / experiment / f"{adapter}-{variant}" / f"seed-{seed:02d}.json"


def write_record(record: Record, arrays: dict[str, np.ndarray]) -> None:
    """Write the arrays and then the record, whose presence marks the job as finished."""
    # An earlier run's record must never be left beside this one's arrays, nor the reverse.
    record.path.unlink(missing_ok=True)
    record.path.with_suffix(".npz").unlink(missing_ok=True)
    if arrays:
        with atomic_path(record.path.with_suffix(".npz")) as scratch:
            np.savez_compressed(scratch, allow_pickle=False, **arrays)
    content = {"format_version": FORMAT_VERSION} | {
        entry.name: getattr(record, entry.name) for entry in fields(record) if entry.compare
    }
    # A line for each field keeps the file small and its diffs readable.
    lines = (
        f'"{name}": {json.dumps(_plain(value), ensure_ascii=False, separators=(",", ":"))}'
        for name, value in content.items()
    )
    with atomic_path(record.path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_record(path: Path) -> Record:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content.pop("format_version")
        if version <= FORMAT_VERSION:
            return Record(**upgraded(content, version), path=path)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not a whole run record; delete it and rerun.") from error
    raise ValueError(
        f"{path} has record format {version}, and this release reads up to {FORMAT_VERSION}; "
        "upgrade spadapt."
    )


def load_records(output: Path) -> list[Record]:
    """Every record under `output`, ordered by experiment, adapter, variant and seed."""
    records = map(read_record, Path(output).glob("records/*/*/seed-*.json"))
    return sorted(records, key=lambda record: (record.path.parent, record.seed))


def _plain(value: Any) -> Any:
    """Strict JSON: no NumPy types, null for NaN, and no more digits than carry meaning."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.{SIGNIFICANT_DIGITS}g}") if math.isfinite(value) else None
    return value
