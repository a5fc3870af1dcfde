import numpy as np
import pytest
from scipy.spatial.distance import cdist

from spadapt import Panel, SpatialAdapter


@pytest.fixture(scope="session")
def make_field():
    """A panel of an exponential field with noise and a baseline, and its true covariance."""

    def make(n_steps=60, n_sites=30, *, seed=0, gaps=0.0, coords=None, length=0.4, nugget=0.05):
        rng = np.random.default_rng(seed)
        coords = rng.random((n_sites, 2)) if coords is None else coords
        covariance = np.exp(-cdist(coords, coords) / length) + nugget * np.eye(len(coords))
        field = rng.standard_normal((n_steps, len(coords))) @ np.linalg.cholesky(covariance).T
        baseline = 10 + rng.standard_normal(field.shape)
        values = np.where(rng.random(field.shape) < gaps, np.nan, baseline + field)
        return Panel(values, coords, baseline=baseline), covariance

    return make


@pytest.fixture(scope="session")
def dense_kriging():
    """Textbook conditioning, step by step: mean and variance of the sites after the sources."""

    def krige(covariance, residuals):
        n = residuals.shape[1]
        means, variances = [], []
        for step in residuals:
            seen = np.flatnonzero(~np.isnan(step))
            weights = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, n:])
            means.append(step[seen] @ weights)
            variances.append(np.diag(covariance[n:, n:] - covariance[n:, seen] @ weights))
        return np.array(means), np.array(variances)

    return krige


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


@pytest.fixture(scope="session")
def make_weather():
    """A daily panel of a unit-variance Gaussian field that persists in time, with a nugget."""

    def make(n_steps=200, n_sites=20, *, seed=0, persistence=0.6, length=1.0, nugget=0.03):
        rng = np.random.default_rng(seed)
        coords = rng.random((n_sites, 2))
        covariance = (1 - nugget) * np.exp(-cdist(coords, coords) / length)
        root = np.linalg.cholesky(covariance + nugget * np.eye(n_sites))
        field = rng.standard_normal((n_steps, n_sites)) @ root.T
        for step in range(1, n_steps):
            field[step] = persistence * field[step - 1] + (1 - persistence**2) ** 0.5 * field[step]
        return Panel(field, coords, times=np.datetime64("2020-01-01") + np.arange(n_steps))

    return make
