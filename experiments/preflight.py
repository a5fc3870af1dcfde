"""What is checked and fetched once, before a command starts or submits any job."""

import logging
import os
import sys
import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hydra import compose
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from spadapt.experiments.command_line import command_overrides, override_parser
from spadapt.experiments.launchers import asks_for_gpu, runs_here, uses_submitit

COMMAND_VARIABLE = "SPADAPT_COMMAND"

log = logging.getLogger(__name__)


@dataclass
class Preflight(Callback):
    """With `fetch_only`, the command ends once the data and the weights are at hand."""

    fetch_only: bool = False

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        if uses_submitit(config.hydra.launcher) or asks_for_gpu(config.hydra.launcher):
            sys.exit(
                "A launcher submits jobs only in a sweep, so this one would have run here. Add -m "
                "to submit it, or use launcher=v100_local for this machine's own card."
            )
        self._start(config)

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self._start(config)

    def _start(self, config: DictConfig) -> None:
        # Workers and Slurm tasks inherit it, and so know the jobs of their own command.
        os.environ[COMMAND_VARIABLE] = uuid.uuid4().hex
        try:
            self._check(config, command_overrides(config))
        except (ValueError, OSError, ImportError, HydraException, OmegaConfBaseException) as error:
            # Hydra would turn an exception of a callback into a warning, and go on.
            sys.exit(str(error))
        if self.fetch_only:
            sys.exit(0)

    def _check(self, command: DictConfig, overrides: Sequence[str]) -> None:
        # Imported here so that `--help` skips torch.
        import torch

        from spadapt.device import parse_device, resolve_device
        from spadapt.experiments.combinations import check_combination, has_methods
        from spadapt.experiments.hardware import check_build
        from spadapt.experiments.job import build_job
        from spadapt.experiments.overrides import distinct_jobs, idle_keys
        from spadapt.experiments.trials import opened

        submits = command.hydra.mode == RunMode.MULTIRUN and not self.fetch_only
        submits_to_gpu = submits and asks_for_gpu(command.hydra.launcher)
        is_local = runs_here(command.hydra.launcher) and not self.fetch_only
        jobs, idle = [], defaultdict(list)
        for chosen in distinct_jobs(overrides, override_parser()):
            config = compose(command.hydra.job.config_name, chosen)
            # The device is that of the machine that runs the job, which may not be this one.
            job = build_job(config, device=torch.device("cpu"))
            if config.device != "auto":
                (resolve_device if is_local else parse_device)(config.device)
            check_combination(job)
            if submits_to_gpu and config.get("gpu_capability") and config.device != "cpu":
                check_build(tuple(config.gpu_capability))
            for key in idle_keys(chosen, config, job):
                idle[key].append(job.names["adapter"])
            jobs.append(job)
        for key, rows in {} if self.fetch_only else idle.items():
            _warn_of_no_effect(key, list(dict.fromkeys(rows)))
        if submits_to_gpu and command.device == "cpu":
            log.warning("Each job will hold a GPU and, with device=cpu, not use it.")
        for storage in {job.storage for job in jobs if job.storage and not self.fetch_only}:
            with opened(storage):
                log.info("The searches' trials go to paper.search.storage.")
        for job in {repr((job.dataset, job.backbone, job.protocol)): job for job in jobs}.values():
            data = job.dataset.provenance()
            if has_methods(job.backbone, "fetch"):
                job.backbone.fetch()
            if hasattr(job.protocol, "prepare"):
                job.protocol.prepare(job)
            if self.fetch_only:
                print(f"Data: {data.title}{' (a stand-in)' if data.stand_in else ''}")


def _warn_of_no_effect(key: str, rows: Sequence[str]) -> None:
    advice = ""
    if key.startswith("paper.") and {"full", "spacetime"} & set(rows):
        advice = " Keys under paper are for the paper's rows, such as adapter=reg."
    log.warning("%s has no effect on adapter=%s in this experiment.%s", key, ",".join(rows), advice)
