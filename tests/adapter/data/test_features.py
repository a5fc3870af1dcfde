import numpy as np
import pytest
import torch

from spadapt import Panel
from spadapt.data.network import Network


def test_an_unknown_feature_is_named_and_taken_from_the_nearest_sites():
    coords = np.c_[np.arange(9.0), np.arange(9) % 2 / 10]
    heights = np.where(np.arange(9) == 4, np.nan, 100 * coords[:, 0])
    panel = Panel(np.ones((1, 9)), coords, site_features=heights, sites=list("abcdefghi"))
    with pytest.warns(UserWarning, match="unknown feature.*: e$"):
        network = Network.of(panel, use_features=True)
    assert network.features[4, 0] == pytest.approx(400, abs=15)
    new = Panel(None, [[7.02, 0.1], [2, 0]], site_features=[np.nan, np.nan])
    np.testing.assert_allclose(network.features_at(new).ravel(), [700, 200], atol=1)
    assert network.locate(new, torch.device("cpu")).features.isfinite().all()
