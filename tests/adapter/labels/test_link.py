import numpy as np
import pytest
import torch
from scipy import integrate, stats
from scipy.special import expit, softmax

from spadapt.labels.link import CURVATURE_BOUND, Link

CPU = torch.device("cpu")


def logistic_normal_moment(power, mean, variance):
    density = stats.norm(mean, variance**0.5)
    grid = np.linspace(*density.interval(1 - 1e-12), 4001)
    return integrate.trapezoid(expit(grid) ** power * density.pdf(grid), grid)


@pytest.mark.parametrize("variance", [0.01, 1.0, 10.0, 100.0])
@pytest.mark.parametrize("mean", [-6.0, -1.0, 0.3, 4.0])
def test_two_classes_give_the_logistic_normal(mean, variance):
    cell = torch.tensor([[mean]]).double(), torch.tensor([variance]).double()
    probability, std, log_odds, spread = Link(2, CPU).summarise(*cell)[:, 0, 1]
    first, second = (logistic_normal_moment(power, mean, variance) for power in (1, 2))
    assert probability == pytest.approx(first, abs=0.004)
    assert std == pytest.approx((second - first**2) ** 0.5, abs=0.006)
    assert (log_odds, spread) == pytest.approx((mean, variance**0.5), rel=1e-5)


@pytest.mark.parametrize("n_classes", [3, 6])
@pytest.mark.parametrize("variance", [0.5, 4.0, 30.0])
def test_more_classes_match_monte_carlo(n_classes, variance):
    rng, link = np.random.default_rng(0), Link(n_classes, CPU)
    logits = rng.normal(0, 1.5, n_classes)
    # `variance` is that of a difference of two logits.
    draws = softmax(logits + rng.normal(0, (variance / 2) ** 0.5, (100_000, n_classes)), axis=1)
    mean = link.to_contrasts(torch.tensor(logits))[None]
    probability, std, *_ = link.summarise(mean, torch.tensor([variance]).double())[:, 0]
    np.testing.assert_allclose(probability, draws.mean(0), atol=0.015)
    np.testing.assert_allclose(std, draws.std(0), atol=0.02)


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_slope_and_curvature_are_derivatives_within_bohnings_bound(n_classes):
    rng, link, step = np.random.default_rng(1), Link(n_classes, CPU), 1e-4
    labels = torch.tensor(rng.integers(n_classes, size=50))
    mean = torch.tensor(rng.normal(0, 2, (50, n_classes - 1)))
    variance = torch.tensor(rng.exponential(5, 50))
    tilt = link.tilt(labels, mean, variance)
    up, down = (
        torch.stack([link.tilt(labels, mean + nudge, variance)[0] for nudge in nudges], dim=1)
        for nudges in (sign * step * torch.eye(n_classes - 1).double() for sign in (1, -1))
    )
    np.testing.assert_allclose(tilt.slope, (up - down) / (2 * step), atol=1e-6)
    bend = (2 * tilt.log_probability[:, None] - up - down) / step**2
    np.testing.assert_allclose(tilt.curvature, bend.mean(1), atol=1e-5)
    assert bend.max() <= CURVATURE_BOUND
