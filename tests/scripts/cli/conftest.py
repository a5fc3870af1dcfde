import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist

from spadapt.scripts.cli.main import main


@pytest.fixture(scope="session")
def network():
    """30 stations across the 180th meridian for 50 days, some with awkward names."""
    rng = np.random.default_rng(0)
    places = rng.uniform([175, -20], [185, -12], (30, 2)).round(3)
    elevation = rng.uniform(0, 1000, 30).round()
    covariance = 4 * np.exp(-((cdist(places, places) / 5) ** 1.5)) + 0.02 * np.eye(30)
    forecast = 25 - 0.0065 * elevation + rng.normal(0, 3, (50, 1))
    names = ["007", "=1+1", "50%_a", *(f"<b>{k}" for k in range(27))]
    return pd.DataFrame(
        {
            "station": np.tile(names, 50),
            "date": pd.date_range("2024-01-01", periods=50).repeat(30),
            "lon": np.tile(((places[:, 0] + 180) % 360 - 180).round(3), 50),
            "lat": np.tile(places[:, 1], 50),
            "elevation": np.tile(elevation, 50),
            "forecast": forecast.ravel(),
            "tmax (°C)": (forecast + rng.multivariate_normal(np.zeros(30), covariance, 50)).ravel(),
        }
    )


@pytest.fixture(scope="session")
def spadapt():
    """Run a command in this process; it must end with `status`, and never with a traceback."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
