"""Get a sweep's data before its jobs start: `python -m spadapt.experiments.fetch OVERRIDES`.

Absent data then costs one message and not one for each job.
"""

import sys

from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from spadapt.experiments.job import build_job, compose_config


def main(overrides: list[str]) -> None:
    try:
        data = build_job(compose_config(overrides)).dataset.provenance()
    except (ValueError, OSError, HydraException, OmegaConfBaseException) as error:
        sys.exit(str(error))
    print(f"Data: {data.title}{' (a stand-in)' if data.stand_in else ''}")


if __name__ == "__main__":
    main(sys.argv[1:])
