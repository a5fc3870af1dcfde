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


@pytest.fixture(scope="session")
def make_grid():
    """Daily images with land, clouds, a blank day, spikes, a stuck cell and a late starter."""

    def make(n_steps, shape=(9, 12)):
        import numpy as np
        import xarray as xr
        from scipy.ndimage import gaussian_filter

        rng = np.random.default_rng(0)
        field = 6 * gaussian_filter(rng.normal(size=(n_steps, *shape)), (0, 2, 2))
        for step in range(1, n_steps):
            field[step] += 0.7 * field[step - 1]
        forecast = 15 + gaussian_filter(rng.normal(size=field.shape), (1, 3, 3))
        values = forecast + field + rng.normal(0, 0.3, shape) + rng.normal(0, 0.1, field.shape)
        values[gaussian_filter(rng.normal(size=field.shape), 1) > 0.2] = np.nan
        values[:, :2, :3] = values[-9] = values[:-25, 4, 4] = values[:, -1, -1] = np.nan
        values[-20:-8, 6, 7], values[[-15, -5], 3, 9], values[-3, -1, -1] = 15.0, 70.0, 500.0
        axes = {
            "time": np.datetime64("2020-01-01", "ns") + np.arange(n_steps).astype("m8[D]"),
            "lat": 45 - 0.1 * np.arange(shape[0]),
            "lon": 0.1 * np.arange(shape[1]),
        }
        return xr.Dataset({"sst": ([*axes], values), "forecast": ([*axes], forecast)}, axes)

    return make
