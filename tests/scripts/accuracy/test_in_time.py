import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from spadapt import Panel
from spadapt.scripts.accuracy import forecasts, gaps, page
from spadapt.scripts.accuracy.var import VectorAutoregression


@pytest.fixture(scope="module")
def panel():
    """An AR(1) with a common part, about a forecast that has a bias at each site."""
    rng = np.random.default_rng(0)
    errors = lfilter([1], [1, -0.8], rng.normal(size=(160, 8)) + rng.normal(size=(160, 1)), axis=0)
    forecast = rng.normal(size=errors.shape)
    values = forecast + errors + 3 * rng.normal(size=8)
    return Panel(values, rng.random((8, 2)), baseline=forecast, times=np.arange(160))


def test_the_autoregression_fills_a_blackout_as_the_true_model_does():
    values = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2000, 4)), axis=0)
    seen = np.where(np.arange(2000)[:, None] % 10 == 5, np.nan, values)
    filled = VectorAutoregression().fit(values).fill(seen)[5::10]
    assert np.std(filled - 0.8 / 1.64 * (values[4::10] + values[6::10])) < 0.05


@pytest.mark.slow
def test_the_page_sets_the_model_beside_rivals_that_work(panel, tmp_path):
    in_gaps = pd.DataFrame(gaps.compare(panel, seed=0)).assign(data="Made up")
    ahead = pd.DataFrame([forecasts.compare(panel.select(slice(80)), 1, 1)]).assign(data="Made up")
    assert (in_gaps.spadapt < in_gaps["each step alone"]).all()
    assert (in_gaps["line in time"] > in_gaps.VAR).all()
    assert ahead.MOS[0] < ahead["decaying average"][0] < ahead["raw forecast"][0]
    for name, scores in (("gaps", in_gaps), ("forecasts", ahead)):
        scores.to_csv(page.scores_file(tmp_path / "scores.csv", name))
    ratio = ahead.spadapt[0] / ahead.MOS[0]
    assert f"| {ahead.spadapt[0]:.3f} | {ratio:.3f} |" in page.render(tmp_path / "scores.csv")
