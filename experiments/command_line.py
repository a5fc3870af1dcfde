"""What a command asks for, read without loading torch, which `--help` is not to wait for."""

import math

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.types import RunMode
from omegaconf import DictConfig


def command_overrides(command: DictConfig) -> list[str]:
    """Those of the command line, after those that the sweeper's config adds."""
    given = list(command.hydra.overrides.task)
    if command.hydra.mode != RunMode.MULTIRUN:
        return given
    keys = {override.partition("=")[0] for override in given}
    swept = command.hydra.sweeper.get("params") or {}
    return [*(f"{key}={values}" for key, values in swept.items() if key not in keys), *given]


def override_parser() -> OverridesParser:
    """One that knows the config groups, which a `glob` needs."""
    return OverridesParser.create(GlobalHydra.instance().config_loader())


def count_jobs(command: DictConfig) -> int | None:
    """How many jobs a sweep has; None if its sweeper does not say."""
    sweeper = command.hydra.sweeper
    if not sweeper._target_.endswith(".BasicSweeper"):
        return sweeper.get("n_trials")
    sizes = {
        each.get_key_element(): len([*each.sweep_iterator()]) if each.is_discrete_sweep() else 1
        for each in override_parser().parse_overrides(command_overrides(command))
    }
    return math.prod(sizes.values())
