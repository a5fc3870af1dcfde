"""A simulated network of weather stations, with terrain, seasons and a daily cycle."""

from dataclasses import asdict, dataclass

import gstools as gs
import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from spadapt import Panel
from spadapt.datasets.provenance import Provenance, fingerprint

SOUTH_WEST, NORTH_EAST = (100.0, 24.0), (122.0, 44.0)
START = np.datetime64("2021-03-01T00", "h")
STEP_HOURS = 3
LAPSE_RATE = 0.0065  # °C lost per metre of height
NOISE_SD = 0.5


@dataclass(frozen=True)
class SimulatedWeather:
    """Three-hourly temperatures. Each seed draws its own stations, terrain and weather."""

    n_steps: int = 1000
    n_sites: int = 187

    def __post_init__(self) -> None:
        if min(self.n_steps, self.n_sites) < 2:
            raise ValueError("n_steps and n_sites must each be at least 2")

    def provenance(self) -> Provenance:
        return Provenance(
            title="Simulated weather network",
            checksum=fingerprint(asdict(self)),
            stand_in=True,
            credit="Simulated with GSTools",
            units="°C",
        )

    def load(self, seed: int) -> Panel:
        rng = np.random.default_rng(seed)
        coords = rng.uniform(SOUTH_WEST, NORTH_EAST, (self.n_sites, 2))
        times = START + STEP_HOURS * np.arange(self.n_steps)
        relief = _fields(gs.Matern(dim=2, len_scale=4.0, nu=1.5), coords, 1, rng)[0]
        westwards = (NORTH_EAST[0] - coords[:, 0]) / (NORTH_EAST[0] - SOUTH_WEST[0])
        elevation = 500 * np.logaddexp(0, 3 * westwards - 1 + 1.5 * relief)
        fronts = gs.Matern(dim=2, var=9.0, len_scale=7.0, nu=2.0)
        local = gs.Exponential(dim=2, var=0.8, len_scale=1.5)
        values = (
            _climate(coords, elevation, times)
            + _persistent(_fields(fronts, coords, self.n_steps, rng), correlation=0.93)
            + _persistent(_fields(local, coords, self.n_steps, rng), correlation=0.6)
            + rng.normal(0, NOISE_SD, (self.n_steps, self.n_sites))
        )
        sites = [f"S{number:03d}" for number in range(self.n_sites)]
        return Panel(values, coords, site_features=elevation, times=times, sites=sites, lonlat=True)


def _climate(coords: np.ndarray, elevation: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The mean temperature: seasons are stronger in the north, and the daily cycle at height."""
    longitude, northwards = coords[:, 0], coords[:, 1] - SOUTH_WEST[1]
    hours = (times - START.astype("datetime64[Y]")).astype(float)[:, None]
    season = -np.cos(2 * np.pi * (hours / 24 - 15) / 365.25)
    solar_hours = hours + longitude / 15
    day = np.cos(2 * np.pi * (solar_hours - 15) / 24)
    annual_mean = 22 - 0.6 * northwards - LAPSE_RATE * elevation
    return annual_mean + (8 + 0.4 * northwards) * season + (3.5 + elevation / 1000) * day


def _fields(
    model: gs.CovModel, coords: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Independent exact draws of a Gaussian field, (count, N), from one factorisation."""
    covariance = model.covariance(cdist(coords, coords)) + 1e-8 * np.eye(len(coords))
    return rng.standard_normal((count, len(coords))) @ np.linalg.cholesky(covariance).T


def _persistent(fields: np.ndarray, correlation: float) -> np.ndarray:
    """A stationary AR(1) series with the spatial covariance of the independent `fields`."""
    shocks = np.vstack([fields[:1], np.sqrt(1 - correlation**2) * fields[1:]])
    return lfilter([1], [1, -correlation], shocks, axis=0)
