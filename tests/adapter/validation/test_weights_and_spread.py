import numpy as np
import pytest

from spadapt.rivals.gaps import Gaps, longest_gap
from spadapt.rivals.leaning import leaned
from spadapt.time.volatility import Volatility
from spadapt.validation.hiding import own_gaps, usual_gaps
from spadapt.validation.spread import fit_spread
from spadapt.validation.stacking import fit_weights


@pytest.fixture(scope="module")
def gaps():
    hidden = usual_gaps((3000, 20), 1, np.random.default_rng(0))
    every = Gaps.of(hidden, np.arange(3000))
    return every[~every.is_open]


def test_the_weights_are_the_best_mixture_for_each_kind_of_gap(gaps):
    """With independent errors, that is in inverse proportion to their variances."""
    spreads = np.where(gaps.blackout[:, None], [2.0, 1.0, 30.0], [1.0, 30.0, 30.0])
    weights = fit_weights(gaps, spreads * np.random.default_rng(0).normal(size=spreads.shape))
    assert not weights[0].any()
    np.testing.assert_allclose(weights[1, :3], np.tile([0.8, 0.0], (3, 1)), atol=0.04)


def test_rivals_that_only_add_noise_cost_next_to_nothing(gaps):
    losses = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        few = gaps[gaps.rows // 300 == seed]
        errors, later = rng.normal(size=(2, len(few), 1))
        departures, again = 0.5 * rng.normal(size=(2, len(few), 12))
        weights = fit_weights(few, np.hstack([errors, errors + departures]))
        losses.append(np.mean(leaned(weights, few, again)[0] ** 2) / np.mean(later**2))
    assert np.mean(losses) < 0.003


def test_a_rival_that_fails_in_short_gaps_does_not_win_the_long_ones_by_a_few(gaps):
    errors = np.random.default_rng(0).normal(size=(len(gaps), 2))
    errors[:, 1] *= np.where(gaps.length > 16, 0.1, 10.0)
    few = gaps.blackout & ((gaps.length <= 16) | (gaps.rows < 1000))
    assert fit_weights(gaps[few], errors[few])[1].max() < 0.2


def test_a_rival_with_no_estimate_leaves_its_weight_to_the_model(gaps):
    departures = np.tile([np.nan, 2.0], (len(gaps), 1))
    shift, share = leaned(np.full((4, 6, 2), 0.25), gaps, departures)
    np.testing.assert_allclose([shift, share], np.tile([[0.5], [0.25]], len(gaps)))


def test_the_spread_finds_how_the_variance_errs_by_kind_and_length(gaps):
    rng, count = np.random.default_rng(0), len(gaps)
    factors = np.where(gaps.blackout, 0.5, gaps.length**0.5)
    predictors, leaning = np.eye(10)[np.zeros(count, int)], np.zeros(count)
    known = gaps, np.zeros(count, bool), predictors, leaning
    squares = factors * rng.normal(size=count) ** 2
    volatility = fit_spread(Volatility(0.0, 1.0), *known, squares, np.ones(count))
    logs = np.log(volatility.scale(predictors, gaps, leaning, False) / factors)
    assert np.sqrt(np.mean(logs**2)) < 0.12


def test_exact_short_gaps_between_rare_jumps_do_not_narrow_the_long_ones(gaps):
    gaps, rng = gaps[gaps.rows < 1000], np.random.default_rng(0)
    jumps = rng.poisson(0.02 * gaps.length) / (0.02 * gaps.length)
    squares = jumps * rng.normal(size=len(gaps)) ** 2
    predictors, none = np.eye(10)[np.zeros(len(gaps), int)], np.zeros(len(gaps))
    known = gaps, none > 0, predictors, none
    volatility = fit_spread(Volatility(0.0, 1.0), *known, squares, gaps.length**-0.75)
    held = squares < 1.96**2 * volatility.scale(predictors, gaps, none, False)
    assert held[gaps.length > 40].mean() > 0.92


@pytest.mark.parametrize("kind", ["blackouts", "silence", "slow"])
def test_hidden_gaps_fall_as_the_panels_own_do(network, kind):
    missing = np.isnan(network("white", kind, n_steps=2000)[0].values)
    hidden = own_gaps(missing, np.random.default_rng(0))
    assert 0.05 < hidden[~missing].mean() < 0.5
    assert not (hidden & missing).any()
    assert hidden.all(1).any() == (kind == "blackouts")
    assert 0.4 <= longest_gap(hidden)[1] / longest_gap(missing)[1] <= 2
