"""Sorting records into the sets that may be averaged and compared."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from spadapt.experiments.records import Record

_BACKBONES = {
    "ols": "OLS",
    "softmax": "softmax regression",
    "stdk": "STDK",
    "resnet152": "ResNet-152",
    "convnext_tiny": "ConvNeXt-T",
    "vit_b_16": "ViT-B/16",
    "sam_vit_h": "SAM ViT-H",
    "efficientnet_lite0": "EfficientNet-Lite0",
    "no_image": "no image",
}


def backbone_title(name: str) -> str:
    return _BACKBONES.get(name, name)


@dataclass(frozen=True)
class Study:
    """An experiment's records that share their data, backbone and protocol.

    Attributes:
        rows: The records of each adapter, by seed. Where an adapter was run with several
            settings, the largest run has its name and the others have "name variant".
    """

    rows: dict[str, list[Record]]

    @property
    def first(self) -> Record:
        """A record to read the shared fields from."""
        return next(iter(self.rows.values()))[0]

    @property
    def stand_in(self) -> bool:
        return self.first.stand_in

    def source(self) -> str:
        """The data and the backbone, each marked if it takes the place of the paper's."""
        record = self.first
        other_data = record.data["stand_in"]
        other_backbone = record.config["backbone"].get("stand_in", self.stand_in and not other_data)
        parts = {record.data["title"]: other_data, backbone_title(record.backbone): other_backbone}
        return ", ".join(f"{name} (stand-in)" if mark else name for name, mark in parts.items())

    def describe(self) -> str:
        fewest, most = (bound(map(len, self.rows.values())) for bound in (min, max))
        count = str(most) if fewest == most else f"{fewest} to {most}"
        return f"{self.source()}, {count} seed{'s' * (most > 1)}"


def studies(records: Iterable[Record], experiment: str) -> list[Study]:
    """The experiment's studies: those on the paper's own data first, and then the larger."""
    runs: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        if record.experiment == experiment:
            shared = {part: value for part, value in record.config.items() if part != "adapter"}
            key = json.dumps([record.data, shared], sort_keys=True)
            runs[key][record.variant].append(record)
    found = [_study(variants.values()) for _, variants in sorted(runs.items())]
    return sorted(found, key=lambda study: (study.stand_in, -sum(map(len, study.rows.values()))))


def credits(shown: Sequence[Study]) -> list[str]:
    """A note for each source of data."""
    sources = dict.fromkeys(study.first.data["credit"].rstrip(".") for study in shown)
    return [f"Data: {source}." for source in sources if source]


def epoch_limits(shown: Sequence[Study]) -> list[str]:
    """A note if the first stages were not all allowed the same number of epochs."""
    limits = {
        study.first.experiment: limit
        for study in shown
        if (limit := study.first.config["backbone"].get("max_epochs"))
    }
    usual = max(limits.values(), default=0)
    return [
        f"In {experiment} the first stage trained for at most {limit} epochs, not {usual}."
        for experiment, limit in limits.items()
        if limit < usual
    ]


def _study(runs: Iterable[list[Record]]) -> Study:
    def size(run: list[Record]) -> tuple[int, int]:
        return len(run), run[0].fit.get("n_trials") or 0

    rows: dict[str, list[Record]] = {}
    for run in sorted(runs, key=size, reverse=True):
        name = run[0].adapter
        rows[f"{name} {run[0].variant}" if name in rows else name] = run
    return Study(rows)
