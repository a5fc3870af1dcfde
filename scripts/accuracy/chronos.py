"""Forecasts from the readings alone: the default model beside a pretrained forecaster."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from omegaconf import OmegaConf

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.backbones.chronos import Chronos
from spadapt.scripts.accuracy.gaps import beside_rivals
from spadapt.scripts.accuracy.networks import NETWORKS, load

HOURS, DAYS = (1, 6, 24), (1, 3, 7)
LEADS = {"Friuli ozone": HOURS, "Beijing PM2.5": HOURS, "NOAA": DAYS, "Australia": DAYS}
FILES = tuple(NETWORKS[name].file for name in LEADS)
# The sites of one origin err together, so more origins tell more than more sites would.
ORIGINS, SITES = 80, 16
DECILES = [tenth / 10 for tenth in range(1, 10)]  # all that Chronos-Bolt was trained to give
RIVALS = ("last reading", "Chronos-Bolt")

# From the past (T, n) and a number of steps to their deciles (9, steps, n).
Forecaster = Callable[[np.ndarray, int], np.ndarray]

INTRODUCTION = f"""\
## Forecasting with no baseline

spadapt has `builtin_trend=True`, is fitted on the first half of the steps, and sees the whole
network. `amazon/chronos-bolt-small` is pretrained, and sees up to 2,048 steps of one site; its
forecast is the mean of its nine deciles. Both start from {ORIGINS} random steps of the second half.
Each time they are scored at {SITES} random sites that reported then. The lead is in steps. The
ratio of RMSE has a standard error over the starts; the last ratio is of the deciles' pinball loss.
"""


def measure(data: Path) -> pd.DataFrame:
    config = OmegaConf.load(str(files("spadapt.conf") / "backbone" / "chronos.yaml"))
    backbone, rows = Chronos(config.model, config.revision), []
    for name, leads in LEADS.items():
        panel = load(data, name).replace(baseline=None)
        rival = partial(_deciles, backbone.fit(panel, panel, 0, torch.device("cpu")))
        rows += [{"data": name, **row} for row in compare(panel, leads, rival)]
    return pd.DataFrame(rows)


def compare(panel: Panel, leads: tuple[int, ...], rival: Forecaster) -> Iterator[dict[str, Any]]:
    """A row of scores for each lead, on a panel without absent steps."""
    cut, horizon, rng = panel.n_steps // 2, max(leads), np.random.default_rng(0)
    adapter = SpatialAdapter(builtin_trend=True, random_state=0).fit(panel.select(slice(cut)))
    reports, found = ~np.isnan(panel.values), []
    starts = cut + np.flatnonzero(reports[cut:-horizon].any(1))
    for origin in rng.permutation(starts)[:ORIGINS]:
        sites = rng.permutation(np.flatnonzero(reports[origin]))[:SITES]
        past, coming = panel.select(slice(origin + 1)), slice(origin + 1, origin + 1 + horizon)
        ours = adapter.forecast(past, panel.select(coming).replace(values=None))
        truth, theirs = panel.values[coming, sites], rival(past.values[:, sites], horizon)
        lower, upper = (bound[:, sites] for bound in ours.interval())
        cells = {
            "origin": origin,
            "lead": 1 + np.arange(horizon)[:, None],
            "truth": truth,
            "last reading": past.values[-1, sites],
            "Chronos-Bolt": theirs.mean(0),
            "spadapt": ours.mean[:, sites],
            "inside": (lower <= truth) & (truth <= upper),
            "our loss": _pinball(truth, np.array([ours.quantile(p)[:, sites] for p in DECILES])),
            "their loss": _pinball(truth, theirs),
        }
        columns = {name: np.broadcast_to(each, truth.shape).ravel() for name, each in cells.items()}
        found.append(pd.DataFrame(columns))
    scored = pd.concat(found).dropna(subset="truth")
    for lead in leads:
        yield {"lead": lead, **_scores(scored[scored.lead == lead])}


def render(scores: pd.DataFrame) -> str:
    further = ("ratio's standard error", "pinball ratio")
    scores = scores.rename(columns={"standard error": further[0]})
    return f"{INTRODUCTION}\n{beside_rivals(scores, ('data', 'lead'), RIVALS, further)}\n"


def _scores(cells: pd.DataFrame) -> dict[str, float]:
    errors = {name: metrics.rmse(cells.truth, cells[name]) for name in (*RIVALS, "spadapt")}
    best = min(RIVALS, key=errors.__getitem__)
    squares = (cells[["spadapt", best]].sub(cells.truth, axis=0) ** 2).groupby(cells.origin).sum()
    shares = squares / squares.mean()
    # By the delta method, with the origins taken as independent.
    relative = (shares.spadapt - shares[best]).sem() / 2
    return errors | {
        "coverage": cells.inside.mean(),
        "standard error": relative * errors["spadapt"] / errors[best],
        "pinball ratio": cells["our loss"].mean() / cells["their loss"].mean(),
    }


def _deciles(pipeline: Any, past: np.ndarray, steps: int) -> np.ndarray:
    """The pipeline cuts the past to its own context, and takes NaN as a gap."""
    series = torch.tensor(past.T, dtype=torch.float32)
    return pipeline.predict_quantiles(series, steps, quantile_levels=DECILES)[0].numpy().T


def _pinball(truth: np.ndarray, deciles: np.ndarray) -> np.ndarray:
    above, levels = truth - deciles, np.reshape(DECILES, (-1, 1, 1))
    return np.maximum(levels * above, (levels - 1) * above).mean(0)
