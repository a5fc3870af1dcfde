"""The code, libraries and hardware behind a record."""

import platform
import shutil
import subprocess
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch

LIBRARIES = ("spadapt", "torch", "numpy", "scipy", "optuna", "gstools", "hydra-core")


@cache
def describe_environment(device: torch.device, threads: int) -> dict[str, Any]:
    hardware = torch.cuda.get_device_name(device) if device.type == "cuda" else _processor()
    versions = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    return {"commit": _commit(), "versions": versions, "hardware": hardware, "threads": threads}


def _commit() -> str | None:
    """The checkout's commit, marked if files have changed since; None for an installed copy."""
    root = Path(__file__).resolve().parents[1]
    if not (root / ".git").exists() or shutil.which("git") is None:
        return None

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments]
        return subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.strip()

    commit = git("rev-parse", "--short=12", "HEAD")
    changes = git("status", "--porcelain", "--untracked-files=no", "--", ":!results")
    return f"{commit}-modified" if commit and changes else commit or None


def _processor() -> str:
    # On Linux `platform.processor` gives the architecture at best.
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
