import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from spadapt.space import submatrices
from spadapt.space.conditioning import Conditioner


def problem(seed, n, share):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n + 3, n + 3))
    steps = np.where(rng.random((7, n)) < share, np.nan, rng.normal(size=(7, n)))
    return root @ root.T + np.eye(n + 3), steps


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 999), st.integers(1, 12), st.sampled_from([0, 0.2, 0.7, 1]))
def test_any_gaps_give_dense_conditioning(dense_kriging, seed, n, share):
    joint, steps = problem(seed, n, share)
    conditioned = Conditioner(torch.tensor(joint[:n, :n]), torch.tensor(steps))
    cross = torch.tensor(joint[:n, n:])
    mean, variance = dense_kriging(joint, steps)
    np.testing.assert_allclose(conditioned.weights @ cross, mean, atol=1e-9)
    found, explained = (each.numpy() for each in conditioned.predict(cross))
    np.testing.assert_allclose(found, mean, atol=1e-9)
    np.testing.assert_allclose(np.diag(joint)[n:] - explained, variance, atol=1e-9)


@pytest.mark.parametrize("share", [0.3, 0.55, 0.85])
@pytest.mark.parametrize("batch_entries", [2**21, 8])
def test_sums_and_held_out_errors_match_step_by_step_algebra(monkeypatch, batch_entries, share):
    monkeypatch.setattr(submatrices, "BATCH_ENTRIES", batch_entries)
    monkeypatch.setattr(submatrices, "KEPT_ENTRIES", 4 * batch_entries)
    joint, steps = problem(0, 9, share)
    covariance = joint[:9, :9]
    conditioned = Conditioner(torch.tensor(covariance), torch.tensor(steps))
    errors, variances = conditioned.leave_one_out()
    information, log_determinant = np.zeros((9, 9)), 0.0
    fields = np.random.default_rng(1).normal(size=(2, *steps.shape))
    products = np.zeros((2, 2))
    for number, step in enumerate(steps):
        seen = np.flatnonzero(~np.isnan(step))
        precision, own = np.linalg.inv(covariance[np.ix_(seen, seen)]), fields[:, number, seen]
        products += own @ precision @ own.T * (number < 5)
        information[np.ix_(seen, seen)] += precision
        log_determinant += np.linalg.slogdet(covariance[np.ix_(seen, seen)])[1]
        for site in seen:
            rest = seen[seen != site]
            weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, site])
            variance = covariance[site, site] - weights @ covariance[rest, site]
            assert errors[number, site] == pytest.approx(step[site] - step[rest] @ weights)
            assert variances[number, site] == pytest.approx(variance)
    np.testing.assert_array_equal(errors.isnan(), np.isnan(steps))
    np.testing.assert_allclose(conditioned.information(), information, atol=1e-10)
    assert conditioned.log_determinant() == pytest.approx(log_determinant)
    found = conditioned.inner_products(torch.arange(5), torch.tensor(fields[:, :5]))
    np.testing.assert_allclose(found, products, atol=1e-10)


def test_a_shift_of_the_mean_gives_what_conditioning_afresh_does():
    joint, steps = (torch.tensor(each) for each in problem(2, 9, 0.5))
    conditioned, mean = Conditioner(joint[:9, :9], steps), torch.arange(9.0)
    before = conditioned.weights.clone()
    afresh = Conditioner(joint[:9, :9], steps - mean)
    torch.testing.assert_close(conditioned.shifted(mean).weights, afresh.weights)
    torch.testing.assert_close(conditioned.weights, before)
