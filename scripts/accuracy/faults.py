"""Planted faults: how many are found, beside titanlib's checks, and what they cost in gaps."""

from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import Panel, SpatialAdapter, metrics, read
from spadapt.scripts.accuracy import titan
from spadapt.scripts.report.formats import markdown_grid

FILE = "stations/noaa_tmax.csv.gz"
FILES = (FILE,)
TRAINING, HIDDEN, FAULTY = 0.6, 0.1, 0.005  # shares of the steps, later readings and all readings
SIZES = (15.0, 7.0)  # °C

INTRODUCTION = """\
## Faults

In the NOAA temperatures, 0.5% of the readings are moved up or down by a fixed amount, in the
training period (the first 60% of the days) and after it. A tenth of the later readings is hidden.
All figures are of the later days. The record has errors of its own, which count as good readings.

spadapt has its default settings and is never told which readings are faults. The two checks of
titanlib, MET Norway's library for quality control, are given each reading less its station's usual
departure from the network. Their settings are the best of a grid (80 for the buddy check, 30 for
the spatial consistency test) on the known faults of 150 or more training days: the most found, with
at most 0.2% of the good readings flagged. They need the `rivals` extra.

The error in gaps is the RMSE at the hidden readings, over that of `robust=False` with no faults.
"""


def measure(data: Path, seed: int = 0) -> pd.DataFrame:
    return compare(read(data / FILE, value="tmax"), seed)


def compare(panel: Panel, seed: int, sizes: tuple[float, ...] = SIZES) -> pd.DataFrame:
    """One row for each size of fault and each method."""
    rng, cut = np.random.default_rng(seed), int(TRAINING * panel.n_steps)
    train, test, shape = slice(cut), slice(cut, None), panel.values.shape
    hidden = rng.random(shape) < HIDDEN
    hidden[train] = False
    truth, seen = np.where(hidden, panel.values, np.nan), np.where(hidden, np.nan, panel.values)
    planted, signs = (rng.random(shape) < FAULTY) & ~np.isnan(seen), rng.choice([-1, 1], shape)
    good = (~planted & ~np.isnan(seen))[test]

    def fill(given: Panel, robust: bool) -> tuple[float, np.ndarray | None]:
        found = (
            SpatialAdapter(robust=robust, random_state=seed).fit(given.select(train)).predict(given)
        )
        return metrics.rmse(truth, found.mean), found.set_aside

    def rates(flags: np.ndarray) -> dict[str, float]:
        return {"found": flags[planted[test]].mean(), "false": flags[good].mean()}

    clean, _ = fill(panel.replace(values=seen), robust=False)
    rows = []
    for size in sizes:
        faulty = panel.replace(values=seen + size * signs * planted)
        for method, robust in (("spadapt, `robust=False`", False), ("spadapt", True)):
            error, flags = fill(faulty, robust)
            found = {} if flags is None else rates(flags[test])
            rows.append({"size": size, "method": method, "gap_error": error / clean, **found})
        for method in titan.METHODS:
            flags = titan.tuned_flags(method, faulty, planted, train, test)
            rows.append({"size": size, "method": f"titanlib {method}", **rates(flags)})
    return pd.DataFrame(rows)


def render(scores: pd.DataFrame) -> str:
    def shown(value: float, form: str) -> str:
        return "" if np.isnan(value) else format(value, form)

    header = ("Fault", "Method", "Found", "Good readings flagged", "Error in gaps")
    body = [
        [
            f"±{row['size']:g} °C",
            row.method,
            shown(row.found, ".1%"),
            shown(row.false, ".3%"),
            shown(row.gap_error, ".3f"),
        ]
        for _, row in scores.iterrows()
    ]
    return f"{INTRODUCTION}\n{markdown_grid(header, body, 'llrrr').rstrip()}\n"
