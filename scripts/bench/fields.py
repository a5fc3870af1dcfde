"""Simulated inputs for the benchmarks, the same on every run."""

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

RANGE = 0.15
NUGGET = 0.05
_LATTICE = 512
_CHOLESKY_SITES = 3000


def scattered_field(n_steps: int, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """Independent steps of an exponential field plus nugget at random sites: (values, coords)."""
    rng = np.random.default_rng(0)
    if n_sites <= _CHOLESKY_SITES:
        coords = rng.random((n_sites, 2))
        signal = _by_cholesky(n_steps, coords, rng)
    else:
        nodes = np.unravel_index(rng.permutation(_LATTICE**2)[:n_sites], (_LATTICE, _LATTICE))
        coords = np.column_stack(nodes) / _LATTICE
        signal = _by_circulant_embedding(n_steps, nodes, rng)
    noise = rng.standard_normal(signal.shape)
    return (1 - NUGGET) ** 0.5 * signal + NUGGET**0.5 * noise, coords - 0.5


def one_mode(n_steps: int, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """The residuals of the paper's synthetic model, a weak bump on a line, with unit variance."""
    rng = np.random.default_rng(0)
    line = np.linspace(-3, 3, n_sites)
    mode = np.exp(-(line**2)) / np.linalg.norm(np.exp(-(line**2)))
    values = 5 * rng.standard_normal((n_steps, 1)) * mode
    values += 4 * rng.standard_normal((n_steps, n_sites))
    return values / values.std(), line[:, None] / 6


def patch_labels(n_steps: int, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """Zeros and ones on a square grid: the sign of the exponential field."""
    side = round(n_sites**0.5)
    coords = np.indices((side, side)).reshape(2, -1).T / (side - 1) - 0.5
    return (_by_cholesky(n_steps, coords, np.random.default_rng(0)) > 0).astype(float), coords


def _by_cholesky(n_steps: int, coords: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    factor = np.linalg.cholesky(np.exp(-cdist(coords, coords) / RANGE))
    return rng.standard_normal((n_steps, len(coords))) @ factor.T


def _by_circulant_embedding(
    n_steps: int, nodes: tuple[np.ndarray, ...], rng: np.random.Generator
) -> np.ndarray:
    lags = 2 * np.abs(fft.fftfreq(2 * _LATTICE))
    covariance = np.exp(-np.hypot(lags[:, None], lags) / RANGE)
    amplitude = np.sqrt(fft.rfft2(covariance).real.clip(min=0)).astype(np.float32)
    noises = (rng.standard_normal(covariance.shape, dtype=np.float32) for _ in range(n_steps))
    return np.array([fft.irfft2(amplitude * fft.rfft2(noise))[nodes] for noise in noises], float)
