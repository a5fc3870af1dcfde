import gstools
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from sklearn.metrics import r2_score

from spadapt import Prediction, metrics
from spadapt.data.distribution import Normal, Transformed


@pytest.fixture
def panels():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(8, 40)) + 1000
    return truth, truth + rng.normal(size=truth.shape) / 2, rng.random((40, 2))


def with_gaps(values):
    return np.where(np.random.default_rng(1).random(values.shape) < 0.2, np.nan, values)


def test_point_scores_skip_missing_truth():
    truth, predicted = [[1, np.nan], [3, 5]], [[2, np.nan], [3, 2]]
    assert metrics.rmse(truth, predicted) == pytest.approx((10 / 3) ** 0.5)
    assert metrics.mae(truth, predicted) == pytest.approx(4 / 3)
    assert metrics.r2_pooled(truth, predicted) == pytest.approx(1 - 10 / 8)
    assert metrics.r2_per_site(truth, predicted) == pytest.approx(0.5)


def test_r2_per_site_matches_scikit_learn(panels):
    assert metrics.r2_per_site(*panels[:2]) == pytest.approx(r2_score(*panels[:2]))


@pytest.mark.parametrize("case", ["wide", "tall", "gaps"])
def test_covfrob_matches_numpys_covariances(case, panels):
    truth, predicted = (panel if case == "wide" else panel.T for panel in panels[:2])
    truth = with_gaps(truth) if case == "gaps" else truth
    reference, estimate = (
        np.ma.cov(np.ma.masked_where(np.isnan(truth), panel), rowvar=False).data
        for panel in (truth, predicted)
    )
    expected = np.linalg.norm(estimate - reference) / np.linalg.norm(reference)
    assert metrics.covfrob(truth, predicted) == pytest.approx(expected)


@pytest.mark.parametrize("gaps", [False, True])
def test_semivariogram_scores_match_gstools(gaps, panels):
    truth, predicted, coords = panels
    truth = with_gaps(truth) if gaps else truth
    centres, gamma, pairs = gstools.vario_estimate(coords.T, truth, return_counts=True)
    other = gstools.vario_estimate(coords.T, predicted + 0 * truth)[1]
    used = pairs > 0
    np.testing.assert_allclose(
        metrics.semivariogram(truth, coords), [centres[used], gamma[used], pairs[used]]
    )
    bins = metrics.DistanceBins(coords)
    weighted = np.sum(pairs * (other - gamma) ** 2) / pairs.sum()
    relative = np.sqrt(np.mean((other[used] / gamma[used] - 1) ** 2))
    assert metrics.sv_score(truth, predicted, bins) == pytest.approx(weighted)
    assert metrics.sv_relative(truth, predicted, bins) == pytest.approx(relative)


def test_crps_is_the_integral_that_defines_it():
    law = stats.norm(0.5, 2)
    below = integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, 1.7)[0]
    above = integrate.quad(lambda x: law.sf(x) ** 2, 1.7, np.inf)[0]
    assert metrics.crps([1.7], [0.5], [2]) == pytest.approx(below + above)
    assert metrics.crps([1, 2], [4, 2], [0, 0]) == 1.5


def test_crps_scores_a_prediction_of_rain_by_its_own_law():
    rng = np.random.default_rng(0)
    location = rng.normal(-0.5, 0.7, (8, 10))
    draws = np.maximum(location + rng.normal(size=(4000, 8, 10)), 0) ** 3
    truth, moments = draws[0], (draws.mean(0), draws.std(0))
    latent = Normal(location, np.ones_like(location))
    law = Transformed(*moments, latent, lambda z: np.maximum(z, 0) ** 3, np.cbrt)
    amounts = np.arange(0.001, 80, 0.002)[:, None, None]
    squares = (stats.norm.cdf(np.cbrt(amounts) - location) - (amounts >= truth)) ** 2
    expected = 0.002 * squares.sum(0).mean()
    rain = Prediction(*moments, np.zeros((10, 2)), _law=law)
    assert metrics.crps(truth, rain) == pytest.approx(expected, rel=0.003)
    assert metrics.crps(truth, *moments) > 1.15 * expected


def test_crps_of_a_normal_prediction_is_that_of_its_mean_and_std(panels):
    truth, mean, coords = panels
    truth[0], std = np.nan, np.full_like(mean, 0.4)
    found = Prediction(mean, std, coords)
    expected = metrics.crps(truth, mean=pd.DataFrame(mean), std=std)
    assert metrics.crps(truth, found) == pytest.approx(expected, rel=0.001)
    with pytest.raises(ValueError, match="both the mean and the std"):
        metrics.crps(truth, mean)
    with pytest.raises(ValueError, match="its own spread"):
        metrics.crps(truth, found, std)


def test_interval_scores():
    truth, lower, upper = [0, 3, np.nan], [-1, 0, 0], [1, 2, 5]
    assert metrics.coverage(truth, lower, upper) == 0.5
    assert metrics.mean_width(lower, upper) == 3
    assert metrics.interval_score(truth, lower, upper, 0.9) == pytest.approx(2 + 20 / 2)


def test_probability_scores():
    labels, chance = [1, 0, 1, 0, np.nan], [0.9, 0.9, 0.7, 0.1, 0.5]
    assert metrics.accuracy(labels, chance) == 0.75
    assert metrics.auc(labels, chance) == pytest.approx(2.5 / 4)
    assert metrics.f1(labels, chance) == pytest.approx(0.8)
    assert metrics.ece(labels, chance) == pytest.approx((2 * 0.4 + 0.3 + 0.1) / 4)
    assert metrics.log_loss(labels, chance) == pytest.approx(-np.log([0.9, 0.1, 0.7, 0.9]).mean())


def test_entropy_rank_counts_equal_eigenvalues():
    assert metrics.entropy_rank([2, 2, 2, 0]) == pytest.approx(3)
    assert metrics.entropy_rank([]) == 0


@pytest.mark.parametrize(
    ("truth", "predicted", "message"),
    [([1, 2], [[1], [2]], r"\(2,\).*\(2, 1\)"), ([np.nan], [1], "nothing"), ([1], [np.nan], "NaN")],
)
def test_unscorable_input_is_refused(truth, predicted, message):
    with pytest.raises(ValueError, match=message):
        metrics.rmse(truth, predicted)
