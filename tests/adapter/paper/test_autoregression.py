import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from spadapt.paper.autoregression import ScoreAutoregression


def estimate(field, rank, missing=None):
    field = torch.as_tensor(field)
    basis = torch.linalg.svd(field - field.mean(0), full_matrices=False)[2][:rank].T
    missing = torch.zeros_like(field, dtype=torch.bool) if missing is None else missing
    return ScoreAutoregression.estimate(field, missing, basis), basis


def autoregression(transition, n_steps, rng):
    field = rng.standard_normal((n_steps, len(transition)))
    for step in range(1, n_steps):
        field[step] += field[step - 1] @ transition
    return field


def test_a_known_transition_is_recovered():
    truth = np.array([[0.6, 0.4, 0.0], [-0.4, 0.6, 0.0], [0.0, 0.2, -0.3]])
    dynamics, basis = estimate(autoregression(truth, 3000, np.random.default_rng(0)), rank=3)
    np.testing.assert_allclose(basis @ dynamics.transition @ basis.T, truth, atol=0.05)
    np.testing.assert_allclose(basis @ dynamics.innovation @ basis.T, np.eye(3), atol=0.1)


@pytest.mark.parametrize("rank", [0, 2, 5])
def test_moments_are_those_of_the_dense_state_space_model(rank):
    rng = np.random.default_rng(rank)
    history = autoregression(0.25 * rng.standard_normal((5, 5)) + 0.3 * np.eye(5), 80, rng)
    dynamics, basis = estimate(history, rank)
    phi, one, rate = basis.numpy(), np.eye(5), dynamics.level_rate
    step = phi @ dynamics.transition.numpy() @ phi.T
    step += dynamics.leftover_persistence * (one - phi @ phi.T)
    # The state is a row of (departure, level), and the field is their sum.
    system = np.block(
        [[step, rate * one], [0 * one, (1 - ScoreAutoregression.fading * rate) * one]]
    )
    read = np.vstack([one, one])
    anomalies = history - history.mean(0)
    level = lfilter([rate], [1, rate - 1], anomalies, axis=0)
    state = np.concatenate([(anomalies[-1] - level[-2]) @ step, level[-1]])
    expected = [state @ np.linalg.matrix_power(system, lag) @ read for lag in range(6)]
    means = dynamics.means(torch.as_tensor(history), basis, 6)
    np.testing.assert_allclose(means, history.mean(0) + expected, atol=1e-10)
    if rank != 2:  # in between, the leftover's shocks are taken site by site
        shock = phi @ dynamics.innovation.numpy() @ phi.T + np.diag(dynamics.leftover_variance)
        responses = [(np.linalg.matrix_power(system, lag) @ read)[:5] for lag in range(6)]
        expected = np.cumsum([np.diag(each.T @ shock @ each) for each in responses], axis=0)
        np.testing.assert_allclose(dynamics.variances(basis, 6), expected, atol=1e-9)


def test_an_explosive_series_gives_stable_dynamics():
    field = autoregression(np.array([[1.0, 0.4], [-0.4, 1.0]]), 60, np.random.default_rng(0))
    dynamics, basis = estimate(field, rank=2)
    assert torch.linalg.eigvals(dynamics.transition).abs().max() < 1
    means = dynamics.means(torch.as_tensor(field), basis, 5000)
    assert (means[-1] - dynamics.mean).abs().max() < 0.02 * np.abs(field).max()


def test_empty_steps_do_not_weaken_the_autoregression():
    rng = np.random.default_rng(1)
    field = autoregression(0.8 * np.eye(6), 1500, rng)
    empty = rng.random(len(field)) < 0.3
    field[empty] = 0.0
    dynamics, _ = estimate(field, rank=0, missing=torch.as_tensor(empty)[:, None].expand(-1, 6))
    assert dynamics.leftover_persistence == pytest.approx(0.8, abs=0.03)
