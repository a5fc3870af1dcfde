"""Simulated inputs for the benchmarks, the same on every run."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import fft
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist
from scipy.special import ndtri

RANGE = 0.15
NUGGET = 0.05
CLOUD_COVER = 0.05
_CHOLESKY_SITES = 3000


def scattered_field(n_steps: int, n_sites: int, side: int = 512) -> tuple[np.ndarray, np.ndarray]:
    """Independent steps of an exponential field plus nugget at random sites: (values, coords).

    Many sites are drawn from the nodes of a lattice with this `side`.
    """
    rng = np.random.default_rng(0)
    if n_sites <= _CHOLESKY_SITES:
        coords = rng.random((n_sites, 2))
        signal = _by_cholesky(n_steps, coords, rng)
    else:
        nodes = np.unravel_index(rng.permutation(side**2)[:n_sites], (side, side))
        coords = np.column_stack(nodes) / side
        signal = _by_circulant_embedding(n_steps, nodes, side, rng)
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
    n_steps: int, nodes: tuple[np.ndarray, ...], side: int, rng: np.random.Generator
) -> np.ndarray:
    lags = 2 * np.abs(fft.fftfreq(2 * side))
    covariance = np.exp(-np.hypot(lags[:, None], lags) / RANGE)
    amplitude = np.sqrt(fft.rfft2(covariance).real.clip(min=0)).astype(np.float32)
    noises = (rng.standard_normal(covariance.shape, dtype=np.float32) for _ in range(n_steps))
    return np.array([fft.irfft2(amplitude * fft.rfft2(noise))[nodes] for noise in noises], float)


def persistent_field(n_steps: int, n_sites: int) -> tuple[np.ndarray, np.ndarray]:
    """As `scattered_field`, with a correlation of 0.6 from each step to the next."""
    values, coords = scattered_field(n_steps, n_sites)
    for step in range(1, n_steps):
        values[step] = 0.6 * values[step - 1] + 0.8 * values[step]
    return values, coords


def days(count: int) -> np.ndarray:
    return np.datetime64("1990-01-01") + np.arange(count).astype("m8[D]")


def monthly_anomalies(shape: tuple[int, ...]) -> np.ndarray:
    """Wide patterns that last, small ones that pass, and noise. Their sizes in cells are fixed."""
    rng = np.random.default_rng(1)
    images = 0.1 * rng.standard_normal(shape)
    for cells, persistence, deviation in ((5, 0.9, 0.5), (1.5, 0.5, 0.3)):
        part = gaussian_filter(rng.standard_normal(shape), cells, mode="wrap", axes=(1, 2))
        for step in range(1, len(part)):
            part[step] = persistence * part[step - 1] + (1 - persistence**2) ** 0.5 * part[step]
        images += deviation * part / part.std()
    return images


def cloud_cover(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """True at 40% of the cells, in patches some ten cells wide that are new in each image."""
    thickness = gaussian_filter(rng.standard_normal(shape), (3, 4), mode="wrap", axes=(1, 2))
    return thickness > np.quantile(thickness, 0.6)


def daily_images(n_steps: int, shape: tuple[int, int], length: int) -> Iterator[np.ndarray]:
    """Runs of `length` images: a season, a lasting pattern, weather that persists, and clouds."""
    rng = np.random.default_rng(0)
    waves = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))

    def draw(cells: float) -> np.ndarray:
        noise = fft.rfft2(rng.standard_normal(shape, dtype=np.float32))
        field = fft.irfft2(noise * (1 + (2 * np.pi * cells * waves) ** 2) ** -0.9, shape)
        return (field / field.std()).astype(np.float32)

    pattern, weather = draw(30), draw(20)
    for start in range(0, n_steps, length):
        images = []
        for day in range(start, min(start + length, n_steps)):
            weather = 0.8 * weather + 0.6 * draw(20)
            noise = 0.1 * rng.standard_normal(shape, dtype=np.float32)
            image = 15 + 5 * math.sin(2 * math.pi * day / 365.25) + pattern + weather + noise
            images.append(np.where(draw(1.5) > ndtri(1 - CLOUD_COVER), np.nan, image))
        yield np.stack(images)


def write_daily_images(path: Path, n_steps: int, shape: tuple[int, int], length: int = 20) -> None:
    """As a Zarr store in single precision, with `length` days to a chunk."""
    places = {"lat": 40 + 0.05 * np.arange(shape[0]), "lon": 0.05 * np.arange(shape[1])}
    for number, images in enumerate(daily_images(n_steps, shape, length)):
        steps = number * length + np.arange(len(images))
        axes = {"time": ("time", steps, {"units": "days since 2000-01-01"}), **places}
        data = xr.Dataset({"temperature": (list(axes), images)}, axes)
        if number:
            data.to_zarr(path, append_dim="time", consolidated=False)
        else:
            data.to_zarr(
                path, consolidated=False, encoding={"temperature": {"chunks": images.shape}}
            )
