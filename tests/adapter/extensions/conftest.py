import numpy as np
import pytest
from scipy.spatial.distance import cdist

from spadapt import SpatialAdapter


@pytest.fixture(scope="session")
def matern_steps():
    """Draw independent steps of an exponential field with a nugget."""

    def draw(coords, n_steps, rng):
        covariance = np.exp(-cdist(coords, coords) / 0.3) + 0.1 * np.eye(len(coords))
        return rng.standard_normal((n_steps, len(coords))) @ np.linalg.cholesky(covariance).T

    return draw


@pytest.fixture(scope="session")
def make_adapter():
    """An adapter with nothing to search for."""

    def make(**options):
        settings = {"rank": 4, "smoothness": 0, "sparsity": 0, "random_state": 0, "device": "cpu"}
        return SpatialAdapter(**settings | options)

    return make


@pytest.fixture
def saved_arrays(tmp_path):
    """All that an adapter would save, as bytes."""

    def read(adapter):
        adapter.save(tmp_path / "state.spadapt")
        with np.load(tmp_path / "state.spadapt") as archive:
            return {name: array.tobytes() for name, array in archive.items()}

    return read
