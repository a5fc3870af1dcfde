"""The device and the threads of a job: that it uses what it was given, and repeatably."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from spadapt.device import V100_ADVICE, build_runs_on, resolve_device
from spadapt.experiments.launchers import asks_for_gpu

_SLURM_GPU_VARIABLES = ("SLURM_JOB_GPUS", "SLURM_STEP_GPUS")


def job_device(name: str, launcher: Mapping[str, Any]) -> torch.device:
    """As `resolve_device`, but a job that holds a card never falls back on the CPU."""
    holds_card = asks_for_gpu(launcher) or any(map(os.environ.get, _SLURM_GPU_VARIABLES))
    if name != "auto" or not holds_card:
        return resolve_device(name)
    try:
        return resolve_device("cuda")
    except ValueError as error:
        raise ValueError(f"This job was given a GPU, but {error}") from None


def check_build(capability: tuple[int, int]) -> None:
    """Refuse to submit jobs to cards that this torch has no code for."""
    if not build_runs_on(*capability):
        raise ValueError(
            f"torch {torch.__version__} has no code for the cards that the jobs ask for "
            f"(sm_{capability[0]}{capability[1]}), so nothing was submitted. {V100_ADVICE} Run "
            "`pip install '.[volta]'`, or name other cards, as in 'gpu_capability=[8,0]'."
        )


@contextmanager
def repeatable(device: torch.device, threads: int) -> Iterator[None]:
    """Fix the order of sums, which sets the last digits of every result."""
    threads_before = torch.get_num_threads()
    # On a card, `index_add_` and `scatter_add` sum in any order unless asked not to.
    asks = device.type == "cuda" and not torch.are_deterministic_algorithms_enabled()
    torch.set_num_threads(threads)
    if asks:
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        with threadpool_limits(threads):
            yield
    finally:
        torch.set_num_threads(threads_before)
        if asks:
            torch.use_deterministic_algorithms(False)
