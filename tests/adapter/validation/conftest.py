"""Seeded networks of many kinds, with gaps of many kinds."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from spadapt import Panel


class Weather:
    """Random fields over some sites, hour by hour."""

    def __init__(self, seed, n_steps, n_sites):
        self.rng, self.shape = np.random.default_rng(seed), (n_steps, n_sites)
        self.coords, self.hour = self.rng.random((n_sites, 2)), np.arange(n_steps)[:, None]
        apart = np.linalg.norm(self.coords[:, None] - self.coords, axis=2)
        self._root = np.linalg.cholesky(0.9 * np.exp(-apart / 0.4) + 0.1 * np.eye(n_sites))

    def shocks(self):
        return self.noise() @ self._root.T

    def field(self, memory):
        field = self.shocks()
        for step in range(1, len(field)):
            field[step] = memory * field[step - 1] + np.sqrt(1 - memory**2) * field[step]
        return field

    def noise(self):
        return self.rng.standard_normal(self.shape)

    def each(self, low, high):
        return self.rng.uniform(low, high, self.shape[1])

    def wave(self, hours):
        return np.sin(2 * np.pi * self.hour / hours + self.each(0, 0.5))


SERIES = {
    "weather": lambda w: w.each(8, 12) + 3 * w.wave(24) + 2 * w.field(0.85) + 0.2 * w.noise(),
    "white": lambda w: w.each(0, 3) + w.shocks(),
    "wells": lambda w: w.each(0, 20) + w.shocks().cumsum(0) + 0.2 * w.noise(),
    "creep": lambda w: w.each(-0.3, 0.3) * w.hour + 0.3 * w.field(0.7),
    "odometer": lambda w: (w.each(1, 5) * np.exp(0.4 * w.field(0.8))).cumsum(0),
    "inertia": lambda w: w.field(0.98).cumsum(0) + 0.02 * w.noise(),
    "unequal": lambda w: 10 ** w.each(-1, 1.5) * w.field(0.9),
    "streams": lambda w: 10 ** w.each(0, 2) * np.exp(0.6 * w.field(0.97)),
    "offices": lambda w: w.rng.poisson(
        w.each(20, 200) * (0.05 + w.wave(24).clip(0) * (w.hour // 24 % 7 < 5))
    ),
    "tanks": lambda w: 100 - (w.each(0.5, 1.5) * np.exp(0.2 * w.field(0.8))).cumsum(0) % 80,
    "pumps": lambda w: w.each(20, 40) * (w.field(0.97) > 0) + 5 + 0.3 * w.noise(),
    "gusts": lambda w: np.exp(0.8 * w.field(0.98)) * w.field(0.6),
    "soil": lambda w: (
        10 + lfilter([1], [1, -0.98], 8 * (w.shocks() - 2).clip(0), axis=0) + 0.05 * w.noise()
    ),
    "swell": lambda w: (
        np.sin(2 * np.pi * (w.hour / 7.3 - w.coords[:, 0])) * (2 + w.field(0.99)) + 0.1 * w.noise()
    ),
    "seesaw": lambda w: (-1) ** np.arange(w.shape[1]) * w.field(-0.7),
    "crops": lambda w: 1 / (1 + np.exp(w.each(4, 8) - w.hour / 50)) + 0.01 * w.field(0.5),
    "outbreak": lambda w: w.rng.poisson(w.each(1, 4) * np.exp(w.hour / 100 + 0.2 * w.field(0.9))),
    "prices": lambda w: 150 + (5 * w.shocks() * (w.rng.random(w.shape) < 0.03)).cumsum(0).round(),
    "cover": lambda w: (50 + 60 * w.field(0.92)).clip(0, 100),
    "downstream": lambda w: (
        w.field(0.9)[(w.hour - 2 * np.arange(w.shape[1])).clip(0), 0] + 0.05 * w.noise()
    ),
}


def _outages(w):
    starts = w.rng.random(w.shape) < 0.004
    return (w.rng.random(w.shape) < 0.04) | (pd.DataFrame(starts).rolling(16).max() > 0).to_numpy()


GAPS = {
    "outages": _outages,
    "blackouts": lambda w: np.broadcast_to((w.hour + 90) % 230 >= 170, w.shape),
    "silence": lambda w: (
        (np.abs(w.hour / w.shape[0] - w.each(0.35, 0.65)) < 0.25) & (np.arange(w.shape[1]) < 2)
    ),
    "slow": lambda w: (w.hour % 3 > 0) & (np.arange(w.shape[1]) % 3 > 0),
    "nights": lambda w: (w.hour % 24 < 6) & (w.rng.random(w.shape)[w.hour[:, 0] // 24] < 0.5),
    "late": lambda w: w.hour < w.each(0.2, 0.7) * w.shape[0] * (np.arange(w.shape[1]) % 2),
}


def _network(series, gaps, seed=0, n_steps=600, n_sites=8):
    """A panel with gaps, and the truth in those gaps with NaN elsewhere."""
    weather = Weather(seed, n_steps, n_sites)
    values, hidden = SERIES[series](weather).astype(float), GAPS[gaps](weather)
    times = pd.date_range("2023-05-01", periods=n_steps, freq="h")
    panel = Panel(np.where(hidden, np.nan, values), weather.coords, times=times)
    return panel, np.where(hidden, values, np.nan)


@pytest.fixture(scope="session")
def network():
    return _network
