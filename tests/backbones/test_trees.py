import numpy as np
import pandas as pd
import torch

from spadapt import Panel, metrics
from spadapt.backbones.trees import Trees

CPU = torch.device("cpu")


def test_the_trees_learn_place_elevation_hour_and_season_and_carry_them_to_new_sites():
    rng = np.random.default_rng(0)
    times = pd.date_range("2020-01-01", "2022-12-31", freq="87h")
    coords, height = rng.random((80, 2)), rng.random(80)
    waves = np.cos(2 * np.pi * times.day_of_year / 365.25) + np.sin(2 * np.pi * times.hour / 24)
    truth = waves.to_numpy()[:, None] + 2.5 * (coords[:, 1] - height)  # each part's sd is 0.7
    values = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    panel = Panel(values, coords, site_features=height, times=times)
    known, trees = slice(60), Trees(max_trees=40, learning_rate=0.2)
    fitted = trees.fit(
        panel.select(slice(200), known), panel.select(slice(200, 250), known), 0, CPU
    )
    predicted = trees.predict(fitted, panel.select(slice(250, None), slice(60, None)), CPU)
    assert metrics.rmse(truth[250:, 60:], predicted) < 0.4


def test_the_validation_period_stops_the_learning_of_noise():
    rng = np.random.default_rng(0)
    panel = Panel(rng.normal(size=(4, 200)), rng.random((200, 2)), times=range(4))
    trees = Trees(max_trees=30, learning_rate=0.3)
    assert trees.fit(panel.select([0, 1]), panel.select([2, 3]), 0, CPU).n_iter_ < 3
