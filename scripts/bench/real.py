"""The benchmarks on real data, which lie under SPADAPT_DATA."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import read
from spadapt.data.geometry import on_sphere
from spadapt.datasets.splits import hold_out_sites
from spadapt.scripts.accuracy import kriging
from spadapt.scripts.bench.launch import Launcher
from spadapt.scripts.bench.rows import Row, comparison, coverage


def network(launch: Launcher) -> Iterator[Row]:
    """The default fit on Australia with elevation, against fitting kriging by likelihood"""
    file, options = kriging.SOURCES["Australia"]
    panel = read(_data_file(file), **options)
    train, validation, _ = kriging.periods(panel.n_steps, kriging.WINDOWS["long"])
    panel = panel.select(sites=np.isnan(panel.values[train]).mean(0) < 0.5)
    panel = panel.select(sites=~hold_out_sites(panel.n_sites, kriging.HIDDEN_SHARE, 1))
    data = {
        "train": panel.values[train],
        "validation": panel.values[validation],
        "baseline": kriging.plane(panel, train, np.ones(panel.n_sites, bool))[train],
        "coords": panel.coords,
        "points": on_sphere(panel.coords),
        "features": panel.site_features,
        "lonlat": True,
    }
    ours, rival = launch.ours("fit", data), launch.rival("likelihood_kriging", data)
    yield comparison("Each step alone, against SciPy", ours, rival)
    tuned = launch.ours("kriging_with_derivatives", data)
    yield comparison("Each step alone, against exact derivatives", ours, tuned)
    timed = launch.ours(
        "fit", data | {"times": panel.times[train], "later": panel.times[validation]}
    )
    yield comparison("With times, against SciPy", timed, rival)


def heaton(launch: Launcher) -> Iterator[Row]:
    """Cloud gaps in one satellite image (Heaton and others, 2019), against GPBoost"""
    cells = pd.read_csv(_data_file("grids/modis_temperature.csv.gz"))
    clear, cloudy = (cells[cells.held_out == side] for side in (0, 1))
    readings, truth = (part.temperature.to_numpy()[None] for part in (clear, cloudy))
    coords, targets = (part[["lon", "lat"]].to_numpy() for part in (clear, cloudy))
    data = {"train": readings, "test": readings, "coords": coords, "targets": targets}
    ours = launch.ours("fit_and_predict", data | {"lonlat": True})
    rival = launch.rival("vecchia", data | {"level": readings.mean()})
    covered = {"Coverage": coverage(ours, truth), "Rival coverage": coverage(rival, truth)}
    yield comparison("Fit and prediction", ours, rival, truth) | covered


def _data_file(name: str) -> Path:
    path = Path(os.environ.get("SPADAPT_DATA") or "data") / name
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing; set SPADAPT_DATA to the folder that holds it")
    return path
