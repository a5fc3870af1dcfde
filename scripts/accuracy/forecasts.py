"""Correcting a numerical forecast: the default model beside a forecast office's methods."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.scripts.accuracy.gaps import beside_rivals
from spadapt.scripts.accuracy.networks import NETWORKS, load

# The lead in steps, and the steps in a day.
LEADS = {"Seoul": (1, 1), "Friuli ozone": (24, 24), "Northwest": (2, 1)}
FILES = tuple(NETWORKS[name].file for name in LEADS)
MOST_ORIGINS = 170
RIVALS = ("raw forecast", "decaying average", "MOS")

INTRODUCTION = """\
## Correcting a forecast

The first half of the steps is for training. A later step is predicted from the numerical forecast
for it, and from the readings up to `lead` rows before; long records are sampled at about 170 steps.
The *decaying average* adds a weighted mean of the station's past errors at that hour, with a weight
of 0.1 on the last. *MOS* (model output statistics) is one regression for all stations, on that
average, a slower one, the latest error, the forecast's anomaly and its change, and network means.
"""


def measure(data: Path) -> pd.DataFrame:
    return pd.DataFrame(
        {"data": name, **compare(load(data, name, every_step=False), *steps)}
        for name, steps in LEADS.items()
    )


def compare(panel: Panel, lead: int, per_day: int) -> dict[str, Any]:
    cut = panel.n_steps // 2
    adapter = SpatialAdapter(random_state=0).fit(panel.select(slice(cut)))
    tested = np.arange(cut + lead, panel.n_steps)
    tested = tested[:: len(tested) // MOST_ORIGINS | 1]  # an odd stride meets every hour
    found = np.empty((3, len(tested), panel.n_sites))
    for row, first in enumerate(tested - lead + 1):
        future = panel.select(slice(first, first + lead)).replace(values=None)
        ahead = adapter.forecast(panel.select(slice(first)), future)
        found[:, row] = np.array([ahead.mean, *ahead.interval()])[:, -1]
    truth, corrections = panel.values[tested], _corrections(panel, cut, lead, per_day)
    rivals = [metrics.rmse(truth, (panel.baseline + each)[tested]) for each in corrections]
    ours = {
        "spadapt": metrics.rmse(truth, found[0]),
        "coverage": metrics.coverage(truth, *found[1:]),
    }
    return {"lead": lead, **dict(zip(RIVALS, rivals, strict=True)), **ours}


def render(scores: pd.DataFrame) -> str:
    return f"{INTRODUCTION}\n{beside_rivals(scores, ('data', 'lead'), RIVALS)}\n"


def _corrections(panel: Panel, cut: int, lead: int, per_day: int) -> list[np.ndarray]:
    """What each of the `RIVALS` adds to the forecast."""
    forecast, error = pd.DataFrame(panel.baseline), pd.DataFrame(panel.values - panel.baseline)

    def average(table: pd.DataFrame, days: float) -> pd.DataFrame:
        return table.ewm(alpha=1 / (days * per_day), ignore_na=True).mean().fillna(0.0)

    def network(table: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([table.fillna(0.0).mean(axis=1)] * panel.n_sites, axis=1)

    by_hour = error.groupby(error.index % per_day).transform(
        lambda same_hour: same_hour.ewm(alpha=0.1, ignore_na=True).mean()
    )
    slow, anomaly = average(error, 50), forecast - average(forecast, 100 / 3)
    of_errors = [each.shift(lead) for each in (by_hour, slow, error - slow, network(error - slow))]
    terms = [*of_errors, anomaly, network(anomaly), forecast.diff(lead), np.ones(error.shape)]
    design = np.nan_to_num(np.dstack(terms))
    fitted = error.notna().to_numpy() & np.isin(error.index, range(lead + 3, cut))[:, None]
    coefficients = np.linalg.lstsq(design[fitted], error.to_numpy()[fitted])[0]
    return [np.zeros(error.shape), design[..., 0], design @ coefficients]
