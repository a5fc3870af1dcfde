"""A record's settings as dotted keys: which vary within a sweep, and which leave the paper's."""

from collections.abc import Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from omegaconf import OmegaConf

from spadapt.experiments.records import Record

Settings = dict[str, Any]


def flat(config: Mapping[str, Any], prefix: str = "") -> Settings:
    settings: Settings = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            settings |= flat(value, f"{prefix}{key}.")
        else:
            settings[prefix + key] = value
    return settings


def varying(configs: Iterable[Mapping[str, Any]]) -> list[Settings]:
    """Of each config, the keys on which they do not all agree."""
    each = [flat(config) for config in configs]
    keys = dict.fromkeys(key for settings in each for key in settings)
    differing = [key for key in keys if any(s.get(key) != each[0].get(key) for s in each)]
    return [{key: settings.get(key) for key in differing} for settings in each]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def in_order(settings: Settings) -> list[tuple]:
    """A sort key: numbers by size, and then words."""

    def place(value: Any) -> tuple:
        if isinstance(value, list):
            return 2, [place(item) for item in value]
        return (0, value) if is_number(value) else (1, str(value))

    return [place(value) for value in settings.values()]


def as_text(value: Any) -> str:
    """As it would be typed in an override."""
    if isinstance(value, list):
        return f"[{','.join(map(as_text, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def as_overrides(settings: Mapping[str, Any]) -> list[str]:
    return [f"{key}={as_text(value)}" for key, value in settings.items()]


def departures(record: Record) -> Settings:
    """The record's settings that are not the paper's, apart from those of a declared stand-in."""
    ours = flat(record.config)
    papers = paper_settings(record.experiment, record.adapter, record.backbone)
    if record.data["stand_in"]:
        papers = {key: value for key, value in papers.items() if not key.startswith("dataset.")}
    if ours.get("backbone.stand_in"):
        papers = {key: value for key, value in papers.items() if key != "backbone.name"}
    return {key: ours[key] for key, value in papers.items() if ours.get(key, value) != value}


@cache
def paper_settings(experiment: str, adapter: str, backbone: str) -> Settings:
    """Empty for an experiment that the paper does not have."""
    paper = _load()
    if experiment not in paper["experiments"]:
        return {}
    own = dict(paper["experiments"][experiment])
    names = own.pop("backbones")
    name = backbone if backbone in names else names[0]
    settings = flat({"backbone": {"name": name} | paper["backbones"][name]})
    if adapter not in paper["rows"]:
        own.pop("adapter", None)
        return settings | flat(own)
    row = flat(paper["adapter"], "adapter.") | flat(paper["rows"][adapter], "adapter.")
    settings |= row | flat(own)
    if "auto" not in row.values():
        searched = ("adapter.n_trials", "adapter.search.")
        return {key: value for key, value in settings.items() if not key.startswith(searched)}
    return settings


@cache
def _load() -> Any:
    text = files(__package__).joinpath("paper_settings.yaml").read_text(encoding="utf-8")
    return OmegaConf.to_container(OmegaConf.create(text))
