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
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

COMMAND_VARIABLE = "SPADAPT_COMMAND"

log = logging.getLogger(__name__)


@dataclass
class Preflight(Callback):
    """With `fetch_only`, the command ends once the data and the weights are at hand."""

    fetch_only: bool = False

    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        self._start(config, [])

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        swept = config.hydra.sweeper.get("params") or {}
        self._start(config, [f"{key}={values}" for key, values in swept.items()])

    def _start(self, config: DictConfig, swept: Sequence[str]) -> None:
        # Workers and Slurm tasks inherit it, and so know the jobs of their own command.
        os.environ[COMMAND_VARIABLE] = uuid.uuid4().hex
        given = list(config.hydra.overrides.task)
        keys = {override.partition("=")[0] for override in given}
        overrides = [*(each for each in swept if each.partition("=")[0] not in keys), *given]
        try:
            self._check(config, overrides)
        except (ValueError, OSError, ImportError, HydraException, OmegaConfBaseException) as error:
            # Hydra would turn an exception of a callback into a warning, and go on.
            sys.exit(str(error))
        if self.fetch_only:
            sys.exit(0)

    def _check(self, command: DictConfig, overrides: Sequence[str]) -> None:
        # Imported here so that `--help` skips torch.
        import torch

        from spadapt.device import parse_device
        from spadapt.experiments.combinations import check_combination
        from spadapt.experiments.hardware import asks_for_gpu, check_build
        from spadapt.experiments.job import build_job
        from spadapt.experiments.overrides import distinct_jobs, idle_keys

        parser = OverridesParser.create(GlobalHydra.instance().config_loader())
        submits = command.hydra.mode == RunMode.MULTIRUN and not self.fetch_only
        submits_to_gpu = submits and asks_for_gpu(command.hydra.launcher)
        jobs, idle = [], defaultdict(list)
        for chosen in distinct_jobs(overrides, parser):
            config = compose(command.hydra.job.config_name, chosen)
            # The device is that of the machine that runs the job, which may not be this one.
            job = build_job(config, device=torch.device("cpu"))
            if config.device != "auto":
                parse_device(config.device)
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
        for job in {repr((job.dataset, job.backbone, job.protocol)): job for job in jobs}.values():
            data = job.dataset.provenance()
            if hasattr(job.backbone, "fetch"):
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
