"""Precipitation: the adapter with a limit at 0, against a Gaussian model of the cube roots."""

from pathlib import Path

import numpy as np
import pandas as pd

from spadapt import Panel, SpatialAdapter, read
from spadapt.scripts.report.formats import markdown_grid

FILE = "stations/noaa_rain.csv.gz"
FILES = (FILE,)
TRAINING, HIDDEN = 0.6, 0.1  # shares of the steps, and of the later readings
LEVELS = np.arange(1, 20) / 20
WET = 0.1  # mm; the gauges' first step is 0.25
RIVAL = "Gaussian on cube roots"

INTRODUCTION = """\
## Rain

Daily precipitation (mm) at 136 central US stations, 1990 to 1993; two thirds of the readings are 0.
From NOAA, by way of the R package STRbook. The first 60% of the days are for training, and a tenth
of the later readings is hidden. The rival is the usual remedy: the Gaussian model, each day alone,
on the cube roots, with its quantiles cut off at 0 and cubed.

CRPS is twice the mean pinball loss at the quantiles 0.05, 0.10, ... 0.95, in mm. The Brier score is
the mean squared error of the chance of more than 0.1 mm. Lower is better, and ratios are to the
rival. The total is the sum of the predicted means over that of the hidden readings.
"""


def measure(data: Path, seed: int = 0) -> pd.DataFrame:
    return compare(read(data / FILE, value="rain"), seed)


def compare(panel: Panel, seed: int) -> pd.DataFrame:
    """One row of scores for each model."""
    train = slice(int(TRAINING * panel.n_steps))
    hidden = np.random.default_rng(seed).random(panel.values.shape) < HIDDEN
    hidden[train] = hidden[np.isnan(panel.values)] = False
    seen, truth = panel.replace(values=np.where(hidden, np.nan, panel.values)), panel.values[hidden]

    roots = seen.replace(values=np.cbrt(seen.values))
    plain = SpatialAdapter(
        temporal=False, limits=(None, None), transform="none", robust=False, random_state=seed
    )
    normal = plain.fit(roots.select(train)).predict(roots)
    fine_levels = (np.arange(200) + 0.5) / 200
    mean = np.mean([normal.quantile(level)[hidden].clip(0) ** 3 for level in fine_levels], axis=0)
    quantiles = [normal.quantile(level)[hidden].clip(0) ** 3 for level in LEVELS]
    rows = {RIVAL: _scores(truth, mean, quantiles, normal.exceedance(np.cbrt(WET))[hidden])}
    for name, temporal in (
        ("`limits=(0, None)`, each day alone", False),
        ("`limits=(0, None)`", "auto"),
    ):
        adapter = SpatialAdapter(limits=(0, None), random_state=seed).set_params(temporal=temporal)
        found = adapter.fit(seen.select(train)).predict(seen)
        quantiles = [found.quantile(level)[hidden] for level in LEVELS]
        rows[name] = _scores(truth, found.mean[hidden], quantiles, found.exceedance(WET)[hidden])
    return pd.DataFrame([{"model": name, **scores} for name, scores in rows.items()])


def render(scores: pd.DataFrame) -> str:
    rival = scores.set_index("model").loc[RIVAL]
    header = ("Model", "CRPS", "ratio", "Brier", "ratio", "Total", "Lowest quantile")
    body = []
    for row in scores.itertuples():
        cells = row.crps, row.crps / rival.crps, row.brier, row.brier / rival.brier
        body.append([row.model, *(f"{cell:.3f}" for cell in (*cells, row.total, row.lowest))])
    return f"{INTRODUCTION}\n{markdown_grid(header, body, 'lrrrrrr').rstrip()}\n"


def _scores(
    truth: np.ndarray, mean: np.ndarray, quantiles: list[np.ndarray], wet: np.ndarray
) -> dict[str, float]:
    error = truth[:, None] - np.column_stack(quantiles)
    return {
        "crps": 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(),
        "brier": np.mean((wet - (truth > WET)) ** 2),
        "total": mean.sum() / truth.sum(),
        "lowest": np.min(quantiles),
    }
