"""The benchmarks on a series of images, two fifths of which lie under clouds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from spadapt import read
from spadapt.scripts.bench import fields
from spadapt.scripts.bench.launch import Launcher
from spadapt.scripts.bench.real import data_file
from spadapt.scripts.bench.rows import Row, accuracy, comparison, coverage, growth
from spadapt.scripts.bench.worker import Data

MONTHS = 200
# Months, rows and columns. The first has about as many cells as the Pacific grid has at sea.
SIZES = ((MONTHS, 30, 75), (MONTHS, 100, 225), (10 * MONTHS, 30, 75))
_DEGREES = 0.5  # to a simulated cell, so that the widest grid fits on the globe
# DINEOF chooses its rank on this share of the images, under the clouds of an earlier one.
_HELD_SHARE, _HELD_LAG = 0.12, 7


def clouds(launch: Launcher) -> Iterator[Row]:
    """Filling 200 months of Pacific sea temperatures under 40% cloud, against DINEOF"""
    data, truth = pacific()
    ours, rival = launch.ours("fill", data), launch.plain_rival("dineof", data)
    yield comparison("Fit and fill", ours, rival, truth) | {"Coverage": coverage(ours, truth)}


def clouds_tenfold(launch: Launcher) -> Iterator[Row]:
    """Filling simulated images under 40% cloud, with ten times the cells and ten times the steps"""
    runs, scores = {}, []
    for n_steps, *shape in SIZES:
        images = fields.monthly_anomalies((n_steps, *shape))
        cloudy = fields.cloud_cover(images.shape, np.random.default_rng(0))
        rows, columns = np.indices(shape).reshape(2, -1)
        data, truth = _covered(images.reshape(n_steps, -1), cloudy.reshape(n_steps, -1))
        data["coords"] = _DEGREES * np.column_stack([columns, rows - rows.mean()])
        data["times"] = pd.date_range("1850", periods=n_steps, freq="MS").to_numpy()
        runs[f"{len(rows):,} cells, {n_steps:,} steps"] = ours = launch.ours("fill", data)
        scores.append(accuracy(ours, truth))
    yield from map(dict.__or__, growth(runs), scores)


def pacific() -> tuple[Data, np.ndarray]:
    """What both sides get, and the readings under the clouds."""
    panel = read(data_file("grids/sst_pacific.*"))
    panel = panel.select(steps=slice(-MONTHS, None), sites=np.lexsort(panel.coords.T))
    columns, rows = (np.unique(axis, return_inverse=True)[1] for axis in panel.coords.T)
    rng = np.random.default_rng(0)
    cloudy = fields.cloud_cover((MONTHS, rows.max() + 1, columns.max() + 1), rng)[:, rows, columns]
    data, truth = _covered(panel.values, cloudy)
    held = np.roll(cloudy, _HELD_LAG, axis=0) & ~cloudy
    held[rng.random(MONTHS) >= _HELD_SHARE] = False
    return data | {"coords": panel.coords, "times": panel.times, "held": held}, truth


def _covered(values: np.ndarray, cloudy: np.ndarray) -> tuple[Data, np.ndarray]:
    return {"values": np.where(cloudy, np.nan, values)}, np.where(cloudy, values, np.nan)
