"""Where a Hydra launcher with some settings runs its jobs."""

from collections.abc import Mapping
from typing import Any


def uses_submitit(launcher: Mapping[str, Any]) -> bool:
    return "submitit" in str(launcher.get("_target_"))


def runs_here(launcher: Mapping[str, Any]) -> bool:
    """Whether the jobs are sure to run on the machine that starts them."""
    return str(launcher.get("_target_")).endswith((".BasicLauncher", ".JoblibLauncher"))


def asks_for_gpu(launcher: Mapping[str, Any]) -> bool:
    """Whether it reserves a card for each job."""
    counts = ("gpus_per_node", "gpus_per_task")
    return "gpu" in str(launcher.get("gres")) or any(launcher.get(key) for key in counts)
