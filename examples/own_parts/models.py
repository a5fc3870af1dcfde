"""A torch module, a scikit-learn estimator and a forecaster as first stages."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from sklearn.neighbors import KNeighborsRegressor


@dataclass(frozen=True)
class Perceptron:
    """Learns each site's mean from its place in the unit square."""

    width: int

    def network(self):
        layers = torch.nn.Linear(2, self.width), torch.nn.Tanh(), torch.nn.Linear(self.width, 1)
        return torch.nn.Sequential(*layers).double()

    def fit(self, train, validation, seed, device):
        network, places = self.network(), torch.tensor(train.coords)
        means = torch.tensor(train.values).nanmean(0)
        optimiser = torch.optim.Adam(network.parameters(), lr=0.05)
        for _ in range(200):
            optimiser.zero_grad()
            (network(places)[:, 0] - means)[means.isfinite()].square().mean().backward()
            optimiser.step()
        return network.state_dict()

    def predict(self, state, panel, device):
        network = self.network()
        network.load_state_dict(state)
        return network(torch.tensor(panel.coords)).T.expand(panel.n_steps, -1)


@dataclass(frozen=True)
class Neighbours:
    """The mean of the nearest sites, in the data's own coordinates."""

    domain = "data"

    count: int

    def fit(self, train, validation, seed, device):
        means = pd.DataFrame(train.values).mean().dropna()
        return KNeighborsRegressor(self.count).fit(train.coords[means.index], means)

    def predict(self, estimator, panel, device):
        return np.tile(estimator.predict(panel.coords), (panel.n_steps, 1))


@dataclass(frozen=True)
class Latest:
    """Each site keeps its latest reading. A pretrained model would be loaded in `fit`."""

    horizon: int

    def fit(self, train, validation, seed, device):
        return None

    def forecast(self, model, history, device):
        return np.tile(pd.DataFrame(history.values).ffill().iloc[-1], (self.horizon, 1))
