"""One split of one network, scored for every model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spadapt import Panel, SpatialAdapter, metrics
from spadapt.datasets.splits import hold_out_sites
from spadapt.scripts.accuracy.rival import LikelihoodKriging

WINDOWS = {"long": 0.6, "short": 0.1}
LEAST_TRAINING_STEPS = 25
MOST_TEST_STEPS = 120
HIDDEN_SHARE = 0.2
LEVEL = 0.95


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
    train, validation, test = _periods(panel.n_steps, WINDOWS[window])
    panel = panel.select(sites=np.isnan(panel.values[train]).mean(0) < 0.5)
    new = hold_out_sites(panel.n_sites, HIDDEN_SHARE, seed)
    silent = np.zeros_like(new)
    silent[~new] = hold_out_sites(int((~new).sum()), HIDDEN_SHARE, seed)
    panel = panel.replace(baseline=_plane(panel, train, ~new))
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


def _periods(n_steps: int, share: float) -> tuple[slice, slice, slice]:
    train_end = max(int(share * n_steps), LEAST_TRAINING_STEPS)
    test_start = train_end + max(n_steps // 10, 10)
    stride = -(-(n_steps - test_start) // MOST_TEST_STEPS)
    return slice(train_end), slice(train_end, test_start), slice(test_start, None, stride)


def _plane(panel: Panel, steps: slice, known: np.ndarray) -> np.ndarray:
    """The first stage: a plane through the known sites' training means."""
    design = np.column_stack([np.ones(panel.n_sites), panel.coords])
    means = np.nanmean(panel.values[steps][:, known], axis=0)
    plane = design @ np.linalg.lstsq(design[known], means)[0]
    return np.broadcast_to(plane, panel.values.shape)
