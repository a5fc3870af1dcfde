"""Get a sweep's data and weights and run nothing: `python -m spadapt.experiments.fetch ARGS`.

It takes the arguments of `spadapt-run -m`.
"""

import sys

from spadapt.experiments.run import main

if __name__ == "__main__":
    sys.argv[1:1] = ["-m", "hydra.callbacks.preflight.fetch_only=true"]
    main()
