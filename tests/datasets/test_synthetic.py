import numpy as np
import pytest

from spadapt.datasets.synthetic import Synthetic, true_mode


def test_a_draw_follows_the_papers_model():
    panel = Synthetic(n_steps=6000, n_sites=32).simulate(0)
    residuals = panel.values - 50 - panel.covariates @ [10, -9.5, 2.6, -1.3, 1.2]
    mode = true_mode(panel.coords)
    scores = residuals @ mode
    assert mode[0] / mode.max() == pytest.approx(np.exp(-9), rel=0.02)
    assert scores.var() == pytest.approx(25 + 16, rel=0.1)
    assert np.mean(scores[1:] * scores[:-1]) == pytest.approx(0.8 * 25, rel=0.15)
    assert (residuals - np.outer(scores, mode)).var() == pytest.approx(16 * 31 / 32, rel=0.02)


def test_the_first_score_has_the_stationary_variance():
    draws = [Synthetic(n_steps=2, n_sites=8).simulate(seed) for seed in range(600)]
    first = [p.values[0] - 50 - p.covariates[0] @ [10, -9.5, 2.6, -1.3, 1.2] for p in draws]
    assert np.var(first @ true_mode(draws[0].coords)) == pytest.approx(25 + 16, rel=0.15)


def test_standardising_sees_the_training_steps_alone():
    panel = Synthetic(n_steps=100, n_sites=16).load(3)
    for array in (panel.values, panel.covariates):
        np.testing.assert_allclose(array[:70].mean(axis=(0, 1)), 0, atol=1e-9)
        np.testing.assert_allclose(array[:70].std(axis=(0, 1)), 1)
    assert abs(panel.values.mean()) > 0.1


def test_only_the_papers_size_counts_as_its_data():
    assert not Synthetic().provenance().stand_in
    assert Synthetic(n_sites=64).provenance().stand_in
