"""Gaps as they come, in time: the default model beside interpolation and an autoregression."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.evaluation.gaps import hidden_cells, interpolate_in_time
from spadapt.scripts.accuracy.networks import NETWORKS, load
from spadapt.scripts.accuracy.var import VectorAutoregression
from spadapt.scripts.report.formats import markdown_grid

NAMES = ("Friuli ozone", "Beijing PM2.5", "NOAA", "Australia")
FILES = tuple(NETWORKS[name].file for name in NAMES)
TRAINING = 0.6
RIVALS = ("line in time", "each step alone", "VAR")

INTRODUCTION = """\
## Gaps in time

The first 60% of the steps are for training. In the rest, a tenth of the readings is hidden in each
of three ways: *short gaps* of 1 to 3 steps at one site, *outages* of 12 steps at one site, and
*blackouts* of 1 to 3 steps at all sites. The rivals are a straight line in time through each site's
readings; the default model with `temporal=False`; and the smoother of a vector autoregression (VAR)
with two lags, whose ridge toward each site's own lags is chosen by validation. All but the line
have the network's forecast as baseline, if it has one. The scores are RMSE, and the ratio is to the
best rival of the row.
"""


def measure(data: Path) -> pd.DataFrame:
    return pd.DataFrame(
        {"data": name, **row} for name in NAMES for row in compare(load(data, name), seed=0)
    )


def compare(panel: Panel, seed: int) -> Iterator[dict[str, Any]]:
    """A row of scores for each kind of gap, on a panel without absent steps."""
    cut = int(TRAINING * panel.n_steps)
    panel = panel.select(sites=np.isnan(panel.values[:cut]).mean(0) < 0.5)
    train, test = panel.select(slice(cut)), panel.select(slice(cut, None))
    adapter, alone = (
        SpatialAdapter(temporal=temporal, random_state=seed).fit(train)
        for temporal in (True, False)
    )
    autoregression = VectorAutoregression().fit(train.values - train.baseline)
    for kind, hidden in hidden_cells(test.n_steps, test.n_sites, seed).items():
        seen = test.replace(values=np.where(hidden, np.nan, test.values))
        line = interpolate_in_time(seen.values)
        truth, found = (
            np.where(hidden & ~np.isnan(line), test.values, np.nan),
            adapter.predict(seen),
        )
        smoothed = seen.baseline + autoregression.fill(seen.values - seen.baseline)
        means = line, alone.predict(seen).mean, smoothed, found.mean
        errors = [metrics.rmse(truth, mean) for mean in means]
        scores = dict(zip((*RIVALS, "spadapt"), errors, strict=True))
        yield {"gap": kind, **scores, "coverage": metrics.coverage(truth, *found.interval())}


def render(scores: pd.DataFrame) -> str:
    return f"{INTRODUCTION}\n{beside_rivals(scores, ('data', 'gap'), RIVALS)}\n"


def beside_rivals(
    scores: pd.DataFrame,
    keys: tuple[str, ...],
    rivals: tuple[str, ...],
    further: tuple[str, ...] = (),
) -> str:
    """A table of each method's RMSE, with spadapt's ratio to the best rival and its coverage."""
    numbers = scores[[*rivals, "spadapt"]].assign(
        ratio=scores.spadapt / scores[list(rivals)].min(axis=1), coverage=scores.coverage
    )
    numbers = numbers.join(scores[list(further)])
    table = scores[list(keys)].astype(str).join(numbers.map("{:.3f}".format))
    header = [name if name == "spadapt" else name[0].upper() + name[1:] for name in table]
    aligned = "l" * len(keys) + "r" * numbers.shape[1]
    return markdown_grid(header, table.to_numpy().tolist(), aligned).rstrip()
