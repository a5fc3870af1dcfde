"""The `spadapt-run` command."""

import logging
import os

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from hydra.types import RunMode
from omegaconf import DictConfig

from spadapt.experiments.preflight import COMMAND_VARIABLE


@hydra.main(version_base="1.3", config_path="pkg://spadapt.conf", config_name="config")
def main(config: DictConfig) -> None:
    # Imported here so that `--help` skips torch.
    from spadapt.experiments.hardware import job_device
    from spadapt.experiments.job import build_job
    from spadapt.experiments.runner import run_job

    hydra_config = HydraConfig.get()
    in_sweep = hydra_config.mode == RunMode.MULTIRUN
    try:
        device = job_device(config.device, hydra_config.launcher if in_sweep else {})
        run_job(build_job(config, device, os.environ.get(COMMAND_VARIABLE)))
    except (ValueError, OSError) as error:
        # A sweep goes on after a failed job and raises only its first error, so log each one.
        if in_sweep:
            logging.getLogger(__name__).error("seed=%s failed: %s", config.seed, error)
        raise CompactHydraException(str(error)) from None


if __name__ == "__main__":
    main()
