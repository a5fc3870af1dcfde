"""The filter and the smoother against conditioning on the whole space-time covariance."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.stats import ortho_group

from spadapt.data.timeline import Timeline
from spadapt.time import kalman
from spadapt.time.kalman import Series, draw_gaps, kalman_filter, rts_smoother
from spadapt.time.memory import Terms
from spadapt.time.system import System

RATE = 0.3


def example(seed, order, n, level_gain=0.0):
    """Runs of 9, 1, 2 and 8 steps, with random gaps, a blackout and a silent site."""
    rng = np.random.default_rng(seed)

    def covariance():
        root = rng.normal(size=(n, n))
        return root @ root.T / n + 0.1 * np.eye(n)

    gains = np.vstack([rng.uniform(-0.5, 0.7, (order, n)), np.full(n, level_gain)])
    links = rng.normal(0, 0.3 / n**0.5, (1, n, n))
    modes = ortho_group.rvs(n, random_state=seed)
    terms = Terms(order, (RATE,), 0, ())
    system = System(terms, modes, gains, links, covariance(), covariance(), 1.0)
    ticks = np.r_[0:4, 5:9, 20, 30:32, 40:48]
    timeline = Timeline.of(ticks, np.zeros((len(ticks), 2)), bridge=1)
    values = np.where(rng.random((len(ticks), n)) < 0.3, np.nan, rng.normal(size=(len(ticks), n)))
    values[[13, 14]], values[:, 0], values[7] = np.nan, np.nan, 1.0
    values = timeline.spread(values)
    return system, Series(timeline, values, rng.normal(size=values.shape))


def joint_law(system, series, forcing):
    """x = A x + forcing + e, written out as one matrix."""
    n, ages = len(system), series.timeline.age
    structure = np.eye(len(ages) * n)
    for step, age in enumerate(ages):
        for lag in range(1, system.terms.order + 1 if age else 0):
            matrix = system.modes @ np.diag(system.gains[lag - 1]) @ system.modes.T
            matrix = matrix + system.links[0].T * (lag == 1)
            source = step - min(lag, age)
            structure[step * n : (step + 1) * n, source * n : (source + 1) * n] -= matrix
    noise = block_diag(*[system.innovation if age else system.marginal for age in ages])
    response = np.linalg.inv(structure)
    return response @ forcing.ravel(), response @ noise @ response.T


def conditioned(law, values):
    (mean, covariance), seen = law, ~np.isnan(values.ravel())
    weights = np.linalg.solve(covariance[seen][:, seen], covariance[seen])
    found = mean + (values.ravel() - mean)[seen] @ weights
    return found.reshape(values.shape), covariance - covariance[:, seen] @ weights


def up_to(values, step):
    return np.where(np.arange(len(values))[:, None] <= step, values, np.nan)


@pytest.mark.parametrize(("seed", "order", "n"), [(0, 1, 4), (1, 2, 5), (2, 3, 3), (3, 2, 66)])
@pytest.mark.parametrize("stored", [2**26, 20], ids=["stored", "made again"])
def test_the_smoother_is_dense_conditioning(seed, order, n, stored, monkeypatch):
    monkeypatch.setattr(kalman, "STORED_ENTRIES", stored)
    system, series = example(seed, order, n)
    mean, covariance = conditioned(joint_law(system, series, series.forcing), series.values)
    found = rts_smoother(kalman_filter(system, series), keep_covariances=True)
    np.testing.assert_allclose(found.mean, mean, atol=1e-8)
    np.testing.assert_allclose(found.variance.ravel(), covariance.diagonal(), atol=1e-8)
    cells = 4 * n + np.arange(n)
    np.testing.assert_allclose(found.covariances[4], covariance[cells][:, cells], atol=1e-8)


@pytest.mark.parametrize(("seed", "order"), [(0, 1), (1, 2), (2, 3)])
def test_the_filter_and_its_errors_are_dense_conditioning_on_the_past(seed, order):
    system, series = example(seed, order, 4)
    law, found = (
        joint_law(system, series, series.forcing),
        kalman_filter(system, series, causal=True),
    )
    for step in range(len(series.values)):
        past = up_to(series.values, step)
        mean, covariance = conditioned(law, past)
        variance = covariance.diagonal().reshape(past.shape)
        np.testing.assert_allclose(found.moments.mean[step], mean[step], atol=1e-8)
        np.testing.assert_allclose(found.moments.variance[step], variance[step], atol=1e-8)
        if np.isfinite(reading := past[step, 1]):
            past[step, 1] = np.nan
            mean, covariance = conditioned(law, past)
            assert found.error[step, 1] == pytest.approx(reading - mean[step, 1])
            assert found.error_variance[step, 1] == pytest.approx(
                covariance.diagonal()[4 * step + 1]
            )


def test_a_level_is_the_weighted_mean_of_the_filtered_past():
    system, series = example(0, 2, 4, level_gain=0.25)
    filtered = kalman_filter(system, series)
    start = np.vstack([np.zeros(4), filtered.moments.mean[:-1]])
    levels = pd.DataFrame(start).ewm(alpha=RATE, adjust=False).mean().to_numpy()
    forcing = series.forcing + 0.25 * levels * (series.timeline.age > 0)[:, None]
    mean, _ = conditioned(joint_law(system, series, forcing), series.values)
    np.testing.assert_allclose(rts_smoother(filtered).mean, mean, atol=1e-8)


def test_draws_have_the_joint_law_across_steps():
    system, series = example(1, 2, 3)
    mean, covariance = conditioned(joint_law(system, series, series.forcing), series.values)
    drawn = draw_gaps(kalman_filter(system, series), 40_000, np.random.default_rng(0))
    draws, gaps = np.vstack([cells for _, cells in drawn][::-1]), np.isnan(series.values.ravel())
    std = np.sqrt(covariance.diagonal()[gaps])
    np.testing.assert_allclose((draws.mean(1) - mean.ravel()[gaps]) / std, 0, atol=0.025)
    error = (np.cov(draws) - covariance[gaps][:, gaps]) / np.outer(std, std)
    np.testing.assert_allclose(error, 0, atol=0.03)
