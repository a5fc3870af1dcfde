"""The usual ways to predict at new places from features: kriging with a drift, and trees.

Each takes the training panel and the targets, and returns (T, M) means.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.stats import skew
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.model_selection import GroupKFold, cross_val_predict

from spadapt import Panel
from spadapt.scripts.accuracy.rival import LikelihoodKriging

NEAREST = 10
MOST_FOR_A_FOREST = 3000  # readings; more get boosted trees, which are much quicker


def with_drift(train: Panel, at: Panel) -> np.ndarray:
    return _universal(train, at, _inputs(train), _inputs(at))[0]


def on_logarithms(train: Panel, at: Panel) -> np.ndarray:
    """Skewed amounts among the inputs get logarithms too. NaN unless all readings are positive."""
    if np.nanmin(train.values) <= 0:
        return np.full(at.baseline.shape, np.nan)
    known, new = _inputs(train), _inputs(at)
    for column, cells in enumerate(known.reshape(train.values.size, -1).T.copy()):
        if cells.min() >= 0 and len(np.unique(cells)) > 2 and skew(cells) > 1:
            for each in (known, new):
                each[..., column] = np.log(each[..., column].clip(cells[cells > 0].min()))
    mean, std = _universal(train.replace(values=np.log(train.values)), at, known, new)
    return np.exp(mean + std**2 / 2)


def on_neighbours(train: Panel, at: Panel) -> np.ndarray:
    """Random forest spatial interpolation (Sekulić et al., 2020)."""
    seen = ~np.isnan(train.values)

    def table(panel: Panel, skip: int) -> np.ndarray:
        near = np.full((*panel.baseline.shape, 2, NEAREST), np.nan)
        for step, reports in enumerate(seen):
            if (count := min(NEAREST, reports.sum() - 1)) > 0:
                ranks = skip + np.arange(1, count + 1)
                distances, which = KDTree(train.coords[reports]).query(panel.coords, ranks)
                near[step, ..., :count] = np.stack(
                    [distances, train.values[step, reports][which]], 1
                )
        return np.dstack([near.reshape(*near.shape[:2], -1), _inputs(panel)])

    return _at(_trees(seen).fit(table(train, 1)[seen], train.values[seen]), table(at, 0))


def trees_then_kriging(train: Panel, at: Panel) -> np.ndarray:
    """What the trees leave at sites that they did not see is kriged. NaN if there is no input."""
    seen, inputs = ~np.isnan(train.values), _inputs(train)
    if not inputs.size:
        return np.full(at.baseline.shape, np.nan)
    data, left = (inputs[seen], train.values[seen]), train.values.copy()
    left[seen] -= cross_val_predict(_trees(seen), *data, groups=seen.nonzero()[1], cv=GroupKFold(4))
    bare = Panel(left, train.coords), Panel(None, at.coords, baseline=0 * at.baseline)
    return _at(_trees(seen).fit(*data), _inputs(at)) + with_drift(*bare)


RIVALS: dict[str, Callable[[Panel, Panel], np.ndarray]] = {
    "kriging": with_drift,
    "on logarithms": on_logarithms,
    "RFSI": on_neighbours,
    "trees + kriging": trees_then_kriging,
}


def _inputs(panel: Panel) -> np.ndarray:
    """(T, N, k) the baseline, the covariates and the features."""
    shape, parts = (
        panel.baseline.shape,
        [panel.baseline[..., None][..., : int(panel.baseline.any())]],
    )
    for each in (panel.covariates, panel.site_features):
        parts += [] if each is None else [np.broadcast_to(each, (*shape, each.shape[-1]))]
    return np.dstack(parts)


def _universal(
    train: Panel, at: Panel, known: np.ndarray, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and spread, with a level for each step and slopes by generalised least squares."""
    seen = ~np.isnan(train.values)
    centre, spread = known[seen].mean(0), known[seen].std(0)
    known, new = ((each - centre) / np.where(spread > 0, spread, np.inf) for each in (known, new))
    correlation = np.eye(train.n_sites)
    for _ in range(2):
        levels, slopes = _regression(np.dstack([known, train.values]), seen, correlation)
        residuals = Panel(train.values - levels - known @ slopes, train.coords)
        kriging = LikelihoodKriging().fit(residuals)
        correlation = kriging.correlation(residuals)
    found = kriging.predict(residuals, Panel(None, at.coords, baseline=levels + new @ slopes))
    return found.mean, found.std


def _regression(
    table: np.ndarray, seen: np.ndarray, correlation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(T, 1) levels and (k,) slopes of the last column of a (T, N, k + 1) table on the others."""
    means, rows = np.tile(table[seen].mean(0), (len(table), 1)), []
    for step in np.flatnonzero(seen.any(1)):
        factor = cholesky(correlation[np.ix_(seen[step], seen[step])], lower=True)
        ones = solve_triangular(factor, np.ones(len(factor)), lower=True)
        white = solve_triangular(factor, table[step, seen[step]], lower=True)
        means[step] = ones @ white / (ones @ ones)
        rows.append(white - np.outer(ones, means[step]))
    stacked = np.vstack(rows)
    slopes = np.linalg.lstsq(stacked[:, :-1], stacked[:, -1], rcond=1e-8)[0]
    return (means[:, -1] - means[:, :-1] @ slopes)[:, None], slopes


def _trees(seen: np.ndarray) -> Any:
    if seen.sum() <= MOST_FOR_A_FOREST:
        return RandomForestRegressor(200, min_samples_leaf=3, max_features=0.4, random_state=0)
    settings = {
        "learning_rate": 0.04,
        "max_iter": 200,
        "max_features": 0.4,
        "early_stopping": False,
    }
    return HistGradientBoostingRegressor(**settings, random_state=0)


def _at(trees: Any, table: np.ndarray) -> np.ndarray:
    return trees.predict(table.reshape(-1, table.shape[2])).reshape(table.shape[:2])
