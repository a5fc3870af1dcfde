"""The benchmarks on real data, which lie under SPADAPT_DATA."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import SpadaptWarning, read
from spadapt.data.geometry import on_sphere
from spadapt.datasets.splits import hold_out_sites
from spadapt.scripts.accuracy import kriging
from spadapt.scripts.bench import fields
from spadapt.scripts.bench.launch import Launcher
from spadapt.scripts.bench.rows import Row, comparison, coverage


def network(launch: Launcher) -> Iterator[Row]:
    """The default fit on Australia with elevation, against fitting kriging by likelihood"""
    file, options = kriging.SOURCES["Australia"]
    panel = read(data_file(file), **options)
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
    ours, rival = launch.ours("fit", data), launch.plain_rival("likelihood_kriging", data)
    yield comparison("Each step alone, against SciPy", ours, rival)
    tuned = launch.ours("kriging_with_derivatives", data)
    yield comparison("Each step alone, against exact derivatives", ours, tuned)
    timed = launch.ours(
        "fit", data | {"times": panel.times[train], "later": panel.times[validation]}
    )
    yield comparison("With times, against SciPy", timed, rival)


def covariates(launch: Launcher) -> Iterator[Row]:
    """The default fit with two covariates, beside that of the same readings without them"""
    with warnings.catch_warnings(action="ignore", category=SpadaptWarning):  # of absent rows
        file = data_file("maps/croatia_temp.csv.gz")
        panel = read(file, value="value", covariates=["insolation", "lst"])
    croatia = {"train": panel.values, "coords": panel.coords}
    # Here the covariates surely matter, so that no stage which uses them is dropped.
    draws, coords = fields.persistent_field(1500, 200)
    residuals, first, second = np.split(draws, 3)
    simulated = {"train": residuals + first + np.tanh(2 * second), "coords": coords}
    for title, data, inputs in (
        ("Croatia, each step alone", croatia, panel.covariates),
        ("Croatia, with times", croatia | {"times": panel.times}, panel.covariates),
        (
            "Simulated, with times",
            simulated | {"times": fields.days(500)},
            np.dstack([first, second]),
        ),
    ):
        run, without = launch.ours("fit", data | {"covariates": inputs}), launch.ours("fit", data)
        yield {
            "Work": title,
            "Seconds": run["wall"],
            "Seconds without": without["wall"],
            "Times as long": run["wall"] / without["wall"],
            "Peak MiB": run["peak_mib"],
        }


def heaton(launch: Launcher) -> Iterator[Row]:
    """Cloud gaps in one satellite image (Heaton and others, 2019), against GPBoost"""
    cells = pd.read_csv(data_file("grids/modis_temperature.csv.gz"))
    clear, cloudy = (cells[cells.held_out == side] for side in (0, 1))
    readings, truth = (part.temperature.to_numpy()[None] for part in (clear, cloudy))
    coords, targets = (part[["lon", "lat"]].to_numpy() for part in (clear, cloudy))
    data = {"train": readings, "test": readings, "coords": coords, "targets": targets}
    ours = launch.ours("fit_and_predict", data | {"lonlat": True})
    rival = launch.rival("vecchia", data | {"level": readings.mean()})
    covered = {"Coverage": coverage(ours, truth), "Rival coverage": coverage(rival, truth)}
    yield comparison("Fit and prediction", ours, rival, truth) | covered


def data_file(pattern: str) -> Path:
    folder = Path(os.environ.get("SPADAPT_DATA") or "data")
    if found := sorted(folder.glob(pattern)):
        return found[0]
    raise FileNotFoundError(
        f"{folder / pattern} is missing; run `make data`, or set SPADAPT_DATA to the folder that "
        "holds it"
    )
