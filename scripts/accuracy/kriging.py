"""Each step alone: the default model and its parts beside kriging, at new sites and in gaps."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spadapt import Panel, SpatialAdapter, metrics, read
from spadapt.datasets.splits import hold_out_sites
from spadapt.scripts.accuracy.networks import NETWORKS
from spadapt.scripts.accuracy.rival import LikelihoodKriging
from spadapt.scripts.report.formats import markdown_grid

WINDOWS = {"long": 0.6, "short": 0.1}
LEAST_TRAINING_STEPS = 25
MOST_TEST_STEPS = 120
HIDDEN_SHARE = 0.2
LEVEL = 0.95
SEEDS = 3
SOURCES: dict[str, tuple[str, dict[str, Any]]] = {
    "NOAA": (NETWORKS["NOAA"].file, {"value": "tmax"}),
    "Australia": (NETWORKS["Australia"].file, {"value": "tmax", "features": ["elevation"]}),
    "KAUST 2a_8": ("kaust/2a_8.csv", {"value": "z"}),
}
FILES = tuple(file for file, _ in SOURCES.values())

INTRODUCTION = """\
## Each step alone, against kriging

Here no model is given the times.

- **First stage.** A plane through the training means of the known sites.
- **Periods.** Training is the first 60% of the steps (long window) or 10% (short), and at least
  25. The next tenth is for validation, which only the adapters use. Up to 120 even steps of the
  rest are the test.
- **New sites** are a fifth of the sites, which enter no fit. For **gaps**, a fifth of the known
  sites fall silent in the test period.
- **Kriging** is a stationary Gaussian process (Matérn 1/2 + Matérn 3/2 + nugget), fitted by
  maximum likelihood to all the training residuals. **With elevation**, it also has length scales
  along the elevation and a linear term in it.
- **Basis alone** is the paper's covariance, `fine_scale=False`, with rank and penalties chosen on
  validation. **Fine scale alone** is `rank=0`: site biases and the Matérn field. **Both** is
  `SpatialAdapter()`. The last two are given the elevation where the data has it.
- Intervals are the 95% plug-in ones, without `calibrate`. RMSE is in the data's units. Ratios are
  to kriging, between means over {seeds} seeds, and lower is better.
"""

HEADER = (
    "Window",
    "Model",
    *(
        f"{task}: {score}"
        for task in ("Gaps", "New sites")
        for score in ("RMSE", "ratio", "coverage", "interval score ratio")
    ),
)


def measure(data: Path, seeds: int = SEEDS) -> pd.DataFrame:
    panels = {name: read(data / file, **options) for name, (file, options) in SOURCES.items()}
    return pd.DataFrame(
        {"data": name, **row}
        for name, window, seed in product(panels, WINDOWS, range(1, seeds + 1))
        for row in compare(panels[name], window, seed)
    )


def render(scores: pd.DataFrame) -> str:
    sections = [INTRODUCTION.format(seeds=scores.seed.nunique())]
    for data, rows in scores.groupby("data", sort=False):
        grid = markdown_grid(HEADER, _body(rows), "ll" + "r" * (len(HEADER) - 2))
        sections.append(f"### {data}\n\n{grid.rstrip()}\n")
    return "\n".join(sections)


def models(seed: int, has_features: bool) -> dict[str, Any]:
    featured = {"kriging with elevation": LikelihoodKriging(use_features=True)}
    return {
        "kriging": LikelihoodKriging(),
        **(featured if has_features else {}),
        "basis alone": SpatialAdapter(fine_scale=False, random_state=seed),
        "fine scale alone": SpatialAdapter(rank=0, random_state=seed),
        "both (default)": SpatialAdapter(random_state=seed),
    }


def compare(panel: Panel, window: str, seed: int) -> Iterator[dict[str, Any]]:
    """A row of scores for each model and task."""
    train, validation, test = periods(panel.n_steps, WINDOWS[window])
    panel = panel.select(sites=np.isnan(panel.values[train]).mean(0) < 0.5)
    new = hold_out_sites(panel.n_sites, HIDDEN_SHARE, seed)
    silent = np.zeros_like(new)
    silent[~new] = hold_out_sites(int((~new).sum()), HIDDEN_SHARE, seed)
    panel = panel.replace(baseline=plane(panel, train, ~new), times=None)
    for name, model in models(seed, panel.site_features is not None).items():
        model.fit(panel.select(train, ~new), panel.select(validation, ~new))
        for task, hidden in (("new sites", new), ("gaps", silent)):
            truth = panel.select(test, hidden)
            found = model.predict(panel.select(test, ~new & ~hidden), truth.replace(values=None))
            lower, upper = found.interval(LEVEL)
            yield {
                "window": window,
                "seed": seed,
                "model": name,
                "task": task,
                "rmse": metrics.rmse(truth.values, found.mean),
                "coverage": metrics.coverage(truth.values, lower, upper),
                "interval_score": metrics.interval_score(truth.values, lower, upper, LEVEL),
            }


def periods(n_steps: int, share: float) -> tuple[slice, slice, slice]:
    train_end = max(int(share * n_steps), LEAST_TRAINING_STEPS)
    test_start = train_end + max(n_steps // 10, 10)
    stride = -(-(n_steps - test_start) // MOST_TEST_STEPS)
    return slice(train_end), slice(train_end, test_start), slice(test_start, None, stride)


def plane(panel: Panel, steps: slice, known: np.ndarray) -> np.ndarray:
    """The first stage: a plane through the known sites' training means."""
    design = np.column_stack([np.ones(panel.n_sites), panel.coords])
    means = np.nanmean(panel.values[steps][:, known], axis=0)
    fitted = design @ np.linalg.lstsq(design[known], means)[0]
    return np.broadcast_to(fitted, panel.values.shape)


def _body(rows: pd.DataFrame) -> list[list[str]]:
    means = rows.groupby(["window", "model", "task"]).mean(numeric_only=True)
    body = []
    for window, model in rows[["window", "model"]].drop_duplicates().itertuples(index=False):
        cells = []
        for task in ("gaps", "new sites"):
            own, rival = means.loc[window, model, task], means.loc[window, "kriging", task]
            ratio = own / rival
            cells += [own.rmse, ratio.rmse, own.coverage, ratio.interval_score]
        body.append([window, model, *(f"{cell:.3f}" for cell in cells)])
    return body
