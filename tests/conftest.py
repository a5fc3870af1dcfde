import os
from pathlib import Path

import pytest

# The problems are small, so the cores serve better as test workers than as threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets; skips the test when SPADAPT_DATA is unset."""
    folder = os.environ.get("SPADAPT_DATA")
    if not folder:
        pytest.skip("SPADAPT_DATA is not set")
    return Path(folder)
