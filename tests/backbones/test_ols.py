import numpy as np
import pytest
import torch
from sklearn.linear_model import LinearRegression

from spadapt import Panel
from spadapt.backbones.ols import Ols

GPU = pytest.param(
    "cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
)


def fitted_values(panel, device):
    device = torch.device(device)
    return Ols().predict(Ols().fit(panel, panel, 0, device), panel, device)


@pytest.mark.parametrize("device", ["cpu", GPU])
def test_matches_scikit_learn_with_gaps_and_a_repeated_covariate(device):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(30, 8, 2))[..., [0, 1, 1]]
    values = 3 + covariates @ [1, -2, 0] + rng.normal(size=(30, 8))
    seen = rng.random(values.shape) > 0.2
    panel = Panel(np.where(seen, values, np.nan), np.arange(8), covariates=covariates)
    reference = LinearRegression().fit(covariates[seen], values[seen])
    expected = reference.predict(covariates.reshape(-1, 3)).reshape(30, 8)
    np.testing.assert_allclose(fitted_values(panel, device), expected)


def test_without_covariates_it_fits_a_plane():
    coords = np.random.default_rng(0).random((10, 2))
    plane = np.tile(1 + coords @ [2, -3], (4, 1))
    np.testing.assert_allclose(fitted_values(Panel(plane, coords), "cpu"), plane)
