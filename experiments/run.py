"""The `spadapt-run` command."""

import logging
import os
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from spadapt.experiments.preflight import COMMAND_VARIABLE
from spadapt.experiments.progress import Ending, Tally

log = logging.getLogger(__name__)


@hydra.main(version_base="1.3", config_path="pkg://spadapt.conf", config_name="config")
def main(config: DictConfig) -> float | None:
    """Run one job, and return its validation score for a sweeper to minimise."""
    # Imported here so that `--help` skips torch.
    from spadapt.experiments.hardware import job_device
    from spadapt.experiments.job import build_job
    from spadapt.experiments.runner import run_or_reuse

    hydra_config = HydraConfig.get()
    in_sweep = hydra_config.mode == RunMode.MULTIRUN
    ending: Ending = "failed"
    try:
        device = job_device(config.device, hydra_config.launcher if in_sweep else {})
        record, reused = run_or_reuse(build_job(config, device, os.environ.get(COMMAND_VARIABLE)))
        ending = "reused" if reused else "ran"
        return record.validation_score()
    except (ValueError, OSError) as error:
        # A sweep goes on after a failed job and raises only its first error, so log each one.
        if in_sweep:
            log.error("seed=%s failed: %s", config.seed, error)
        raise CompactHydraException(str(error)) from None
    finally:
        if in_sweep and (tally := Tally(Path(hydra_config.sweep.dir))).folder.exists():
            tally.add(hydra_config.job.num, ending)
            log.info("%s", tally.describe())


if __name__ == "__main__":
    main()
