"""The `spadapt-run` command."""

import logging

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import CompactHydraException
from hydra.types import RunMode
from omegaconf import DictConfig


@hydra.main(version_base="1.3", config_path="pkg://spadapt.conf", config_name="config")
def main(config: DictConfig) -> None:
    # Imported here so that `--help`, and the process that only hands out jobs, skip torch.
    from spadapt.experiments.job import build_job
    from spadapt.experiments.runner import run_job

    try:
        run_job(build_job(config))
    except (ValueError, OSError) as error:
        # A sweep goes on after a failed job and raises only its first error, so log each one.
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            logging.getLogger(__name__).error("seed=%s failed: %s", config.seed, error)
        raise CompactHydraException(str(error)) from None


if __name__ == "__main__":
    main()
