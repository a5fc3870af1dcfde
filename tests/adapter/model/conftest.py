import numpy as np
import pytest

from spadapt import SpatialAdapter


@pytest.fixture(scope="session")
def fit():
    """The stationary model of each step, which is quick; the layer does not depend on more."""
    settings = {"rank": 0, "smoothness": 0, "sparsity": 0, "temporal": False, "random_state": 0}
    return lambda panel, **options: SpatialAdapter(**settings | options).fit(panel)


@pytest.fixture(scope="session")
def hide():
    """The panel without a fifth of its readings, and which those are."""

    def hidden(panel):
        cells = np.random.default_rng(0).random(panel.values.shape) < 0.2
        return panel.replace(values=np.where(cells, np.nan, panel.values)), cells

    return hidden
