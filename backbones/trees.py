"""Gradient-boosted trees on place, site features and season."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from sklearn.ensemble import HistGradientBoostingRegressor

from spadapt import Panel


@dataclass(frozen=True)
class Trees:
    """scikit-learn's histogram boosting, with as many trees as predict the validation period best.

    The season and the hour come from dates; data whose times are numbers gives neither.
    """

    domain = "data"

    max_trees: int = 500
    learning_rate: float = 0.05
    max_leaves: int = 31

    def fit(
        self, train: Panel, validation: Panel, seed: int, device: torch.device
    ) -> HistGradientBoostingRegressor:
        # Its own early stopping draws cells at random, and so rewards learning each day's weather.
        trees = HistGradientBoostingRegressor(
            max_iter=self.max_trees,
            learning_rate=self.learning_rate,
            max_leaf_nodes=self.max_leaves,
            early_stopping=False,
            random_state=seed,
        )
        rows, (inputs, truth) = _readings(train), _readings(validation)
        stages = trees.fit(*rows).staged_predict(inputs)
        errors = [np.mean((truth - predicted) ** 2) for predicted in stages]
        return trees.set_params(max_iter=int(np.argmin(errors)) + 1).fit(*rows)

    def predict(
        self, trees: HistGradientBoostingRegressor, panel: Panel, device: torch.device
    ) -> np.ndarray:
        """The response at every step and site of `panel`, (T, N)."""
        inputs = _inputs(panel)
        return trees.predict(inputs.reshape(-1, inputs.shape[2])).reshape(inputs.shape[:2])


def _readings(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    observed = ~np.isnan(panel.values)
    return _inputs(panel)[observed], panel.values[observed]


def _inputs(panel: Panel) -> np.ndarray:
    """(T, N, p): coordinates, site features, covariates and the calendar."""
    blocks = (panel.coords, panel.site_features, panel.covariates, _calendar(panel.times))
    cells = (panel.n_steps, panel.n_sites)
    given = (block for block in blocks if block is not None)
    return np.concatenate([np.broadcast_to(b, (*cells, b.shape[-1])) for b in given], axis=2)


def _calendar(times: np.ndarray | None) -> np.ndarray | None:
    """(T, 1, 4): the sine and cosine of the time of year and of the time of day."""
    dates = pd.Index([] if times is None else times)
    if not isinstance(dates, pd.DatetimeIndex):
        return None
    turns = np.column_stack([dates.day_of_year / 365.25, (dates.hour + dates.minute / 60) / 24])
    return np.hstack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])[:, None]
