"""Well-tuned kriging: a stationary Gaussian process fitted by likelihood to all training steps.

It shares no numerical code with the library, so that it stays an independent yardstick.
"""

from typing import Self

import numpy as np
import torch
from gstools.tools.geometric import latlon2pos
from scipy.optimize import minimize
from torch import Tensor

from spadapt import Panel, Prediction

EM_ROUNDS = 3


class LikelihoodKriging:
    """Matérn 1/2 + Matérn 3/2 + nugget; a site feature adds a length scale and a linear term."""

    def __init__(self, use_features: bool = False) -> None:
        self._use_features = use_features

    def fit(self, train: Panel, validation: Panel | None = None) -> Self:
        residuals = torch.tensor(train.values - train.baseline)
        self._spread = float(residuals.square().nanmean().sqrt())
        places, features = self._raw_inputs(train)
        self._extent = float(torch.cdist(places, places).max())
        self._feature_mean, self._feature_spread = features.mean(0), features.numpy().std(0)
        inputs = self._inputs(train)
        self._logs = np.log([0.5, 0.5, 0.5, 0.3, 0.05, *[0.1] * (3 * features.shape[1])])
        bounds = [(start - 9, start + 4) for start in self._logs]

        def deviance(values: np.ndarray, moment: Tensor) -> tuple[float, np.ndarray]:
            logs = torch.tensor(values, requires_grad=True)
            covariance = _covariance(logs, *inputs)
            factor = torch.linalg.cholesky(covariance.detach())
            precision = torch.cholesky_inverse(factor)
            slope = precision - precision @ moment @ precision
            value = 2 * factor.diagonal().log().sum() + (precision * moment).sum()
            return float(value), torch.autograd.grad((covariance * slope).sum(), logs)[0].numpy()

        for _ in range(EM_ROUNDS):
            current = _covariance(torch.tensor(self._logs), *inputs)
            moment = _expected_moment(residuals / self._spread, current)
            self._logs = minimize(
                deviance, self._logs, (moment,), jac=True, bounds=bounds, options={"maxiter": 15}
            ).x
        return self

    def predict(self, panel: Panel, at: Panel) -> Prediction:
        pairs = zip(self._inputs(panel), self._inputs(at), strict=True)
        joint = _covariance(torch.tensor(self._logs), *(torch.cat(pair) for pair in pairs))
        n = panel.n_sites
        residuals = torch.tensor(panel.values - panel.baseline)
        mean, std = np.empty((2, panel.n_steps, at.n_sites))
        patterns, pattern_of = residuals.isnan().unique(dim=0, return_inverse=True)
        for number, gaps in enumerate(patterns):
            steps, cross = pattern_of == number, joint[:n, n:][~gaps]
            factor = torch.linalg.cholesky(joint[:n, :n][~gaps][:, ~gaps])
            weights = torch.cholesky_solve(cross, factor)
            mean[steps.numpy()] = (residuals[steps][:, ~gaps] @ weights).numpy()
            std[steps.numpy()] = (joint.diagonal()[n:] - (weights * cross).sum(0)).sqrt().numpy()
        return Prediction(at.baseline + mean, self._spread * std, at.coords)

    def correlation(self, panel: Panel) -> np.ndarray:
        """(N, N) covariance of the panel's sites, up to a factor."""
        return _covariance(torch.tensor(self._logs), *self._inputs(panel)).numpy()

    def _raw_inputs(self, panel: Panel) -> tuple[Tensor, Tensor]:
        places = latlon2pos(panel.coords.T[::-1]).T if panel.lonlat else panel.coords
        features = panel.site_features if self._use_features else np.empty((panel.n_sites, 0))
        return torch.tensor(places), torch.tensor(features)

    def _inputs(self, panel: Panel) -> tuple[Tensor, Tensor]:
        places, features = self._raw_inputs(panel)
        standard = (features - self._feature_mean) / torch.tensor(self._feature_spread)
        return places / self._extent, standard


def _covariance(logs: Tensor, places: Tensor, features: Tensor) -> Tensor:
    rough, rough_range, smooth, smooth_range, nugget = logs[:5].exp()
    rough_rates, smooth_rates, slopes = logs[5:].exp().view(3, features.shape[1])

    def distance(length: Tensor, rates: Tensor) -> Tensor:
        points = torch.cat([places / length, features * rates], dim=1)
        return torch.cdist(points, points, compute_mode="donot_use_mm_for_euclid_dist")

    lag = distance(smooth_range, smooth_rates)
    return (
        rough * torch.exp(-distance(rough_range, rough_rates))
        + smooth * (1 + lag) * torch.exp(-lag)
        + features * slopes @ features.T
        + torch.diag(nugget.expand(len(places)))
    )


def _expected_moment(residuals: Tensor, covariance: Tensor) -> Tensor:
    """The E step: the mean outer product of the steps, given their observed cells."""
    precision = torch.linalg.inv(covariance)
    steps, unseen = residuals.nan_to_num(0.0), torch.zeros_like(covariance)
    for step, gaps in zip(steps, residuals.isnan(), strict=True):
        where = gaps.nonzero()[:, 0]
        posterior = torch.linalg.inv(precision[where[:, None], where])
        step[where] = -posterior @ (precision[where] @ step)
        unseen[where[:, None], where] += posterior
    return (steps.T @ steps + unseen) / len(steps)
