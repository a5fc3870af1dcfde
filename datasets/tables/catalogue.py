"""The recipe of each table: its pins from `catalogue.yaml`, and its rule."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import PurePosixPath
from typing import Any

from omegaconf import OmegaConf

from spadapt.datasets.tables import maps, networks
from spadapt.datasets.tables.recipe import Recipe, Source

_RULES: dict[str, Callable] = {
    "noaa_tmax": networks.noaa_tmax,
    "noaa_rain": networks.noaa_rain,
    "australia_tmax": networks.australia_tmax,
    "beijing_pm25": networks.beijing_pm25,
    "china_t2m": networks.china_t2m,
    "friuli_ozone": networks.friuli_ozone,
    "northwest_t2m": networks.northwest_t2m,
    "seoul_tmax": networks.seoul_tmax,
    "2a_8": lambda folder: (folder / "2a_8.csv").read_bytes(),
    "modis_temperature": maps.modis_temperature,
    "sst_pacific": maps.sst_pacific,
    "meuse": maps.meuse,
    "jura_cu": maps.jura_cu,
    "sic2004_routine": partial(maps.sic2004, day="dayx"),
    "sic2004_joker": partial(maps.sic2004, day="joker"),
    "carson_clay": maps.carson_clay,
    "cmaq_pm25": maps.cmaq_pm25,
    "croatia_temp": maps.croatia_temp,
}


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _source(repository: str, commit: str, files: dict[str, str] | str) -> Source:
    """A long list of files stands apart, as `sha256sum` prints it."""
    if isinstance(files, str):
        files = {path: checksum for checksum, path in map(str.split, _read(files).splitlines())}
    return Source(repository, commit, files)


def _recipes() -> dict[str, Recipe]:
    entries: Any = OmegaConf.to_container(OmegaConf.create(_read("catalogue.yaml")))
    recipes = {}
    for entry in entries:
        name = PurePosixPath(entry["path"]).name.partition(".")[0]
        sources = tuple(_source(**source) for source in entry.pop("sources"))
        recipes[name] = Recipe(**entry, sources=sources, rule=_RULES[name])
    return recipes


RECIPES = _recipes()
