import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import cdist

from spadapt import Panel
from spadapt.scripts.accuracy.__main__ import main
from spadapt.scripts.accuracy.kriging import compare, render
from spadapt.scripts.accuracy.rival import LikelihoodKriging


def exponential_field(n_steps, n_sites):
    rng = np.random.default_rng(0)
    coords = rng.random((n_sites, 2))
    covariance = np.exp(-cdist(coords, coords) / 0.4) + 0.1 * np.eye(n_sites)
    return rng.multivariate_normal(np.zeros(n_sites), covariance, n_steps), coords, covariance


def test_the_rival_approaches_kriging_with_the_true_covariance():
    values, coords, covariance = exponential_field(300, 40)
    gappy = np.where(np.random.default_rng(1).random(values.shape) < 0.1, np.nan, values)
    rival = LikelihoodKriging().fit(Panel(gappy[:, :30], coords[:30]))
    found = rival.predict(Panel(values[:, :30], coords[:30]), Panel(values[:, 30:], coords[30:]))
    weights = np.linalg.solve(covariance[:30, :30], covariance[:30, 30:])
    variance = np.diag(covariance[30:, 30:] - covariance[30:, :30] @ weights)
    assert np.std(found.mean - values[:, :30] @ weights) < 0.04
    np.testing.assert_allclose(found.std[0], np.sqrt(variance), rtol=0.06)


@pytest.mark.slow
def test_the_page_shows_the_gain_from_elevation():
    values, coords, _ = exponential_field(50, 30)
    height = np.random.default_rng(2).normal(size=30)
    panel = Panel(values + 3 * height, coords, site_features=height)
    scores = pd.DataFrame(compare(panel, "long", seed=1)).assign(data="Hills")
    rows = [line.split("|") for line in render(scores).splitlines()]
    ratios = {row[2].strip(): float(row[8]) for row in rows if "long" in row[:2][-1] and row[2:]}
    assert ratios["kriging"] == 1
    assert ratios["kriging with elevation"] < 0.5
    assert ratios["both (default)"] < 0.5


def test_missing_data_is_named_and_nothing_is_written(tmp_path):
    page = tmp_path / "page.md"
    result = CliRunner().invoke(main, ["--data", str(tmp_path), "--page", str(page)])
    assert result.exit_code == 1
    assert "noaa_tmax.csv.gz" in result.output
    assert not page.exists()


# On one split of 27 new stations, the ratio to kriging varies by about 1% either way.
@pytest.mark.parametrize(("task", "ratio"), [("gaps", 0.95), ("new sites", 1.01)])
@pytest.mark.slow
def test_on_real_stations_the_default_wins_in_gaps_and_keeps_up_at_new_sites(
    noaa_scores, task, ratio
):
    scores = noaa_scores.loc[task]
    assert scores.rmse["both (default)"] < ratio * scores.rmse["kriging"]
    assert 0.92 < scores.coverage["both (default)"] < 0.97


@pytest.fixture(scope="module")
def noaa_scores(real_data):
    from spadapt import read

    panel = read(real_data / "stations/noaa_tmax.csv.gz")
    return pd.DataFrame(compare(panel, "short", seed=1)).set_index(["task", "model"]).sort_index()
