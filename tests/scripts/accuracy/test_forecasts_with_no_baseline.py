import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from spadapt import Panel
from spadapt.scripts.accuracy import chronos

MEMORY = 0.6


def true_deciles(past, steps):
    kept = MEMORY ** np.arange(1, steps + 1)[:, None]
    spread = np.sqrt((1 - kept**2) / (1 - MEMORY**2))
    return kept * past[-1] + spread * norm.ppf(chronos.DECILES)[:, None, None]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no spatial signal")
def test_a_rival_that_knows_the_law_gets_its_errors_and_the_model_comes_close(monkeypatch):
    monkeypatch.setattr(chronos, "ORIGINS", 50)
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -MEMORY], rng.normal(size=(400, 20)), axis=0)
    values[rng.random(values.shape) < 0.05] = np.nan
    panel = Panel(values, rng.random((20, 2)), times=np.arange(400))
    scores = pd.DataFrame(chronos.compare(panel, (1, 4), true_deciles))
    np.testing.assert_allclose(scores["Chronos-Bolt"], [1, 1.24], rtol=0.08)
    np.testing.assert_allclose(scores["last reading"], [1.12, 1.65], rtol=0.08)
    np.testing.assert_allclose(scores.spadapt, scores["Chronos-Bolt"], rtol=0.04)
    assert scores["pinball ratio"].between(0.98, 1.05).all()
    assert scores.coverage.between(0.92, 0.98).all()
    assert f"| {scores['pinball ratio'][0]:.3f} |" in chronos.render(scores.assign(data="AR"))


def test_the_standard_error_is_the_spread_of_the_ratio_over_repeats():
    rng, origins, found = np.random.default_rng(0), np.arange(80).repeat(5), []
    for _ in range(150):
        shared, ours, theirs = rng.normal(size=(3, 80))[:, origins]
        errors = {"spadapt": shared + ours / 2, "Chronos-Bolt": shared + theirs, "last reading": 9}
        unused = dict.fromkeys(["inside", "our loss", "their loss"], 1)
        found.append(chronos._scores(pd.DataFrame(errors | unused).assign(origin=origins, truth=0)))
    scores = pd.DataFrame(found)
    spread = (scores.spadapt / scores["Chronos-Bolt"]).std()
    assert scores["standard error"].mean() == pytest.approx(spread, rel=0.15)
