"""Sorting records into the sets that may be averaged and compared."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from spadapt.experiments.records import Record
from spadapt.scripts.report.settings import Settings, as_overrides, departures, in_order, varying
from spadapt.scripts.report.table import Cell, Row

_BACKBONES = {
    "ols": "OLS",
    "softmax": "softmax regression",
    "stdk": "STDK",
    "trees": "Boosted trees",
    "chronos": "Chronos-Bolt",
    "resnet50": "ResNet-50",
    "vit_b_16_hub": "ViT-B/16 with the hub's weights",
    "dinov2_small": "DINOv2-small",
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
            settings, the paper's or else the largest run has its name, and the others have
            "name#variant".
        settings: What sets it apart from studies of the same data and backbone.
    """

    rows: dict[str, list[Record]]
    settings: Settings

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
        names = [f"{name} (stand-in)" if mark else name for name, mark in parts.items()]
        return ", ".join([*names, *as_overrides(self.settings)])

    def describe(self) -> str:
        fewest, most = (bound(map(len, self.rows.values())) for bound in (min, max))
        count = str(most) if fewest == most else f"{fewest} to {most}"
        return f"{self.source()}, {count} seed{'s' * (most > 1)}"

    def varied(self, name: str) -> Settings:
        """What sets a row apart from the other runs of its adapter."""
        runs = {n: run[0] for n, run in self.rows.items() if run[0].adapter == self.adapter(name)}
        parts = [{"adapter": record.config["adapter"]} for record in runs.values()]
        return _told_apart(parts, "variant", [record.variant for record in runs.values()])[
            list(runs).index(name)
        ]

    def adapter(self, name: str) -> str:
        return self.rows[name][0].adapter

    def names(self, titles: Iterable[str]) -> list[str]:
        """The rows in the order of `titles`, other adapters last, and each sweep in order."""
        position = {adapter: place for place, adapter in enumerate(titles)}

        def place(name: str) -> tuple:
            adapter = self.adapter(name)
            return position.get(adapter, len(position)), adapter, in_order(self.varied(name))

        return sorted(self.rows, key=place)

    def title(self, name: str, titles: Mapping[str, str]) -> str:
        adapter = self.adapter(name)
        title = titles.get(adapter, adapter).replace(
            "{backbone}", backbone_title(self.first.backbone)
        )
        varied = (text.removeprefix("adapter.") for text in as_overrides(self.varied(name)))
        return ", ".join([title, *varied])

    def row(self, name: str, title: str, cells: Mapping[str, Cell]) -> Row:
        settings = self.settings | self.varied(name)
        return Row(name, title, cells, self.describe(), self.stand_in, settings, self.rows[name])


def studies(records: Iterable[Record], experiment: str) -> list[Study]:
    """The experiment's studies: on the paper's data first, then the larger, each sweep in order."""
    families: dict[tuple, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        if record.experiment == experiment:
            family = families[record.stand_in, record.data["title"], record.backbone]
            family[json.dumps([record.data, _shared(record)], sort_keys=True)].append(record)

    def place(key: tuple) -> tuple:
        return key[0], -sum(map(len, families[key].values())), key

    found = []
    for key in sorted(families, key=place):
        members = list(families[key].values())
        checksums = [member[0].data.get("checksum", "")[:8] for member in members]
        apart = _told_apart([_shared(member[0]) for member in members], "checksum", checksums)
        family_studies = map(Study, map(_rows, members), apart)
        found += sorted(family_studies, key=lambda study: in_order(study.settings))
    return found


def papers_first(records: Iterable[Record], experiment: str) -> list[Study]:
    """The studies for a figure that shows only one, the nearest to the paper's first."""

    def distance(study: Study) -> tuple[bool, int]:
        return study.stand_in, sum(not k.startswith("adapter.") for k in departures(study.first))

    return sorted(studies(records, experiment), key=distance)


def credits(shown: Sequence[Study]) -> list[str]:
    """A note for each source of data."""
    sources = dict.fromkeys(study.first.data["credit"].rstrip(".") for study in shown)
    return [f"Data: {source}." for source in sources if source]


def mixed_code(records: Iterable[Record]) -> list[str]:
    """A warning for each row whose seeds were not all run by the same code."""
    codes = defaultdict(set)
    for record in records:
        codes[f"{record.experiment}/{record.adapter}-{record.variant}"].add(record.code)
    return [
        f"The seeds of {run} were run by {len(found)} versions of the code. Rerun them all."
        for run, found in codes.items()
        if len(found) > 1
    ]


def _shared(record: Record) -> dict[str, dict]:
    return {part: value for part, value in record.config.items() if part != "adapter"}


def _told_apart(configs: Sequence[dict], label: str, hashes: Sequence[str]) -> list[Settings]:
    """The keys that vary, and the hashes too if those keys leave two alike."""
    found = varying(configs)
    if all(found.count(settings) == 1 for settings in found):
        return found
    return [settings | {label: text} for settings, text in zip(found, hashes, strict=True)]


def _rows(records: Iterable[Record]) -> dict[str, list[Record]]:
    def standing(run: list[Record]) -> tuple:
        first = run[0]
        return -len(departures(first)), bool(first.code), len(run), first.fit.get("n_trials") or 0

    runs = defaultdict(list)
    for record in records:
        runs[record.adapter, record.variant].append(record)
    rows: dict[str, list[Record]] = {}
    for run in sorted(runs.values(), key=standing, reverse=True):
        name = run[0].adapter
        rows[f"{name}#{run[0].variant}" if name in rows else name] = run
    return rows
