"""Pooled least squares as a first stage."""

from dataclasses import dataclass

import numpy as np
import torch

from spadapt import Panel


@dataclass(frozen=True)
class Ols:
    """One intercept and one slope per covariate, or per coordinate if there are no covariates."""

    def fit(
        self, train: Panel, validation: Panel, seed: int, device: torch.device
    ) -> dict[str, np.ndarray]:
        """The coefficients; a closed form needs neither the validation period nor the seed."""
        observed = ~np.isnan(train.values)
        inputs = torch.tensor(_inputs(train)[observed], dtype=torch.float64, device=device)
        response = torch.tensor(train.values[observed], device=device)
        centre = inputs.mean(dim=0)
        # A pseudo-inverse, as torch's least squares on a GPU fails silently on collinear inputs.
        slopes = torch.linalg.pinv(inputs - centre) @ (response - response.mean())
        intercept = response.mean() - centre @ slopes
        return {"slopes": slopes.cpu().numpy(), "intercept": intercept.cpu().numpy()}

    def predict(
        self, weights: dict[str, np.ndarray], panel: Panel, device: torch.device
    ) -> np.ndarray:
        """The response at every step and site of `panel`, (T, N)."""
        return weights["intercept"] + _inputs(panel) @ weights["slopes"]


def _inputs(panel: Panel) -> np.ndarray:
    if panel.covariates is not None:
        return panel.covariates
    return np.broadcast_to(panel.coords, (panel.n_steps, *panel.coords.shape))
