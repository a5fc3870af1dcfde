import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from spadapt import Panel
from spadapt.scripts.accuracy import map_rivals, maps


def test_the_rivals_approach_kriging_with_the_true_drift():
    rng = np.random.default_rng(0)
    coords, height = rng.random((140, 2)), rng.normal(size=(140, 1))
    covariance = np.exp(-cdist(coords, coords) / 0.4) + 0.1 * np.eye(140)
    field = rng.multivariate_normal(np.zeros(140), covariance)
    panel = Panel(50 + 2 * height.T + field, coords, site_features=height)
    train, test = panel.select(sites=slice(100)), panel.select(sites=slice(100, None))
    kriged = covariance[100:, :100] @ np.linalg.solve(covariance[:100, :100], field[:100])
    best = 50 + 2 * height[100:, 0] + kriged
    distances = {
        name: np.std(rival(train, test.replace(values=None)) - best)
        for name, rival in map_rivals.RIVALS.items()
    }
    assert max(distances["kriging"], distances["on logarithms"]) < 0.2
    assert max(distances.values()) < 0.6 * np.std(best)


def test_a_table_is_told_apart_into_baseline_covariates_and_features(tmp_path):
    rows = pd.DataFrame({"site": [1, 2, 1], "date": ["2020-01-01", "2020-01-01", "2020-01-02"]})
    rows = rows.assign(x=rows.site, y=0, fold=rows.site, forecast=[1.0, 2, 3], soil=[*"aba"])
    rows.assign(wind=[4.0, 5, 6], value=[7.0, 8, 9]).to_csv(tmp_path / "table.csv", index=False)
    panel, folds = maps.load(tmp_path / "table.csv")
    np.testing.assert_array_equal(panel.values, [[7, 8], [9, np.nan]])
    np.testing.assert_array_equal(panel.baseline, [[1, 2], [3, 3]])
    np.testing.assert_array_equal(panel.covariates[..., 0], [[4, 5], [6, 6]])
    np.testing.assert_array_equal(panel.site_features, np.eye(2))
    assert list(folds) == [1, 2]
