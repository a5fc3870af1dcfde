"""The paper's synthetic benchmark: five covariates, one spatial mode and noise along a line."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from spadapt import Panel
from spadapt.datasets.provenance import Provenance, fingerprint

INTERCEPT = 50.0
SLOPES = np.array([10, -9.5, 2.6, -1.3, 1.2])
SCORE_SD, SCORE_MEMORY = 5.0, 0.8
NOISE_SD = 4.0


def true_mode(coords: np.ndarray) -> np.ndarray:
    """The Gaussian bump φ at (N, 1) sites, with unit length."""
    bump = np.exp(-(coords[:, 0] ** 2))
    return bump / np.linalg.norm(bump)


@dataclass(frozen=True)
class Synthetic:
    """Even sites on [−3, 3]. `load` standardises on the first `train_share` of the steps."""

    n_dimensions = 1

    n_steps: int = 1024
    n_sites: int = 512
    train_share: float = 0.7

    def provenance(self) -> Provenance:
        return Provenance(
            title="Synthetic benchmark",
            checksum=fingerprint("synthetic", self.n_steps, self.n_sites),
            stand_in=(self.n_steps, self.n_sites) != (Synthetic.n_steps, Synthetic.n_sites),
        )

    def load(self, seed: int) -> Panel:
        """The response and each covariate in units of their pooled training spread."""
        raw, n_train = self.simulate(seed), int(self.n_steps * self.train_share)
        if not 0 < n_train <= self.n_steps:
            raise ValueError(f"train_share is {self.train_share}; it must lie between 0 and 1.")

        def standardised(array: np.ndarray) -> np.ndarray:
            return (array - array[:n_train].mean(axis=(0, 1))) / array[:n_train].std(axis=(0, 1))

        return raw.replace(values=standardised(raw.values), covariates=standardised(raw.covariates))

    def simulate(self, seed: int) -> Panel:
        """One draw, in the raw units of the paper's appendix."""
        if min(self.n_steps, self.n_sites) < 2:
            raise ValueError(
                f"n_steps and n_sites must be 2 or more, not {self.n_steps} and {self.n_sites}."
            )
        rng = np.random.default_rng(seed)
        shape = (self.n_steps, self.n_sites)
        coords = np.linspace(-3, 3, self.n_sites)[:, None]
        covariates = _weather(self.n_steps, rng)[:, None] + rng.normal(0, 0.01, (*shape, 5))
        field = np.outer(_scores(self.n_steps, rng), true_mode(coords))
        values = INTERCEPT + covariates @ SLOPES + field + rng.normal(0, NOISE_SD, shape)
        return Panel(values, coords, covariates=covariates)


def _weather(n_steps: int, rng: np.random.Generator) -> np.ndarray:
    """Temperature, wind, humidity, pressure and pollution over one cycle, (T, 5)."""
    phase = np.linspace(0, 2 * np.pi, n_steps)
    noise = rng.normal(0, 0.1, (4, n_steps))
    temperature = 15 + 10 * np.sin(phase) + noise[0]
    wind = np.abs(3 + noise[1])
    humidity = 70 - 0.5 * temperature + noise[2]
    pressure = 1000 + 20 * stats.norm.pdf(phase, loc=np.pi)
    pollution = 50 + 2 * temperature - 3 * wind + noise[3]
    return np.column_stack([temperature, wind, humidity, pressure, pollution])


def _scores(n_steps: int, rng: np.random.Generator) -> np.ndarray:
    """An AR(1) series whose first value is already drawn from the stationary law."""
    shocks = rng.normal(0, SCORE_SD, n_steps)
    shocks[1:] *= np.sqrt(1 - SCORE_MEMORY**2)
    return signal.lfilter([1], [1, -SCORE_MEMORY], shocks)
