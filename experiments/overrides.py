"""The jobs that a command line asks for, and which of its overrides change nothing."""

import copy
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from spadapt.experiments.job import PARTS, Job


def distinct_jobs(overrides: Sequence[str], parser: OverridesParser) -> list[list[str]]:
    """The overrides of each job of a sweep, leaving out the seed, on which no check depends."""
    choices = [
        [f"{each.get_key_element()}={value}" for value in each.sweep_string_iterator()]
        if each.is_discrete_sweep()
        else [str(each.input_line)]
        for each in parser.parse_overrides(list(overrides))
        # Only a sweeper of its own can draw from an interval.
        if each.key_or_group != "seed" and not each.is_interval_sweep()
    ]
    return [list(job) for job in product(*choices)]


def idle_keys(overrides: Sequence[str], config: DictConfig, job: Job) -> Iterator[str]:
    """The keys under `paper` and `adapter` that were set and that this job does not use."""
    own = job.adapter.unused() if hasattr(job.adapter, "unused") else []
    unused = {*own, *getattr(job.protocol, "unused", ())}
    for override in overrides:
        key = override.partition("=")[0].lstrip("+")
        root, *rest = key.split(".")
        if key == "paper.search.storage":  # a sweep's rows that search nothing need no warning
            continue
        if root == "paper" and rest:
            reached = _reached(config, key)
        elif root == "adapter" and rest:
            reached = {rest[0]}
        else:
            continue
        if reached <= unused:
            yield key


def _reached(config: DictConfig, key: str) -> set[str]:
    """The adapter's settings, and any other parts, that change when `key` does."""
    probe = copy.deepcopy(config)
    mark = "changed"
    value = OmegaConf.select(config, key)
    OmegaConf.update(probe, key, dict.fromkeys(value, mark) if OmegaConf.is_dict(value) else mark)
    before, after = _settings(config), _settings(probe)
    return {name for name in before if before[name] != after[name]}


def _settings(config: DictConfig) -> dict[str, Any]:
    parts: Any = {part: OmegaConf.to_container(config[part], resolve=True) for part in PARTS}
    return parts.pop("adapter") | parts
