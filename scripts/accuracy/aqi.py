"""AQI-36, the usual benchmark of gap filling, by its own protocol."""

from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import SpatialAdapter, metrics
from spadapt.evaluation.gaps import interpolate_in_time
from spadapt.scripts.accuracy.networks import NETWORKS, load
from spadapt.scripts.report.formats import markdown_grid

NAME = "Beijing PM2.5"
FILES = (NETWORKS[NAME].file,)
TEST_MONTHS = (3, 6, 9, 12)
PUBLISHED = {"GRIN": 12.1, "CSDI": 9.5, "PriSTI": 9.0}

INTRODUCTION = """\
## AQI-36

The benchmark hides 20,434 readings of the Beijing network in March, June, September and December,
a quarter of them in hours when no station reports. The other eight months are for training. The
score is the mean absolute error of the median. The three deep imputers' figures are published
ones, quoted here and not rerun.
"""


def measure(data: Path) -> pd.DataFrame:
    panel, hidden = load(data, NAME), load(data, NAME, column="held_out").values == 1
    train = panel.select(~pd.DatetimeIndex(panel.times).month.isin(TEST_MONTHS))
    seen = panel.replace(values=np.where(hidden, np.nan, panel.values))
    truth = np.where(hidden, panel.values, np.nan)
    rows = [{"method": "Line in time", "mae": metrics.mae(truth, interpolate_in_time(seen.values))}]
    for method, temporal in (("spadapt, each step alone", False), ("spadapt", True)):
        found = SpatialAdapter(temporal=temporal, random_state=0).fit(train).predict(seen)
        coverage = metrics.coverage(truth, *found.interval())
        rows.append(
            {"method": method, "mae": metrics.mae(truth, found.median), "coverage": coverage}
        )
    return pd.DataFrame(rows)


def render(scores: pd.DataFrame) -> str:
    body = [
        [row.method, f"{row.mae:.2f}", "" if np.isnan(row.coverage) else f"{row.coverage:.3f}"]
        for row in scores.itertuples()
    ]
    body += [[f"{name} (published)", f"{mae:.1f}", ""] for name, mae in PUBLISHED.items()]
    return f"{INTRODUCTION}\n{markdown_grid(('Method', 'MAE', 'Coverage'), body, 'lrr').rstrip()}\n"
