import numpy as np
import pytest
import torch
from scipy.special import softmax

from spadapt.labels.link import Link
from spadapt.labels.propagation import Prior, Propagation

PLACES = np.array([0.0, 0.2, 0.5, 0.6, 1.0])
COVARIANCE = 4 * np.exp(-np.abs(PLACES[:, None] - PLACES) / 0.6)
AMPLITUDES = np.array([1.0, 0.5])


def problem(n_classes):
    """Two rows with different gaps, and their prior logits."""
    labels = np.array([[1, 1, np.nan, 0, n_classes - 1], [np.nan, 0, np.nan, np.nan, 1]])
    logits = np.random.default_rng(n_classes).normal(0, 0.7, (*labels.shape, n_classes))
    link = Link(n_classes, torch.device("cpu"))
    mean = link.to_contrasts(torch.tensor(logits))
    return labels, logits, link, Prior(mean, torch.tensor(COVARIANCE), torch.tensor(AMPLITUDES))


def solved(labels, link, prior):
    posterior = Propagation(torch.tensor(labels), link)
    posterior.run(prior, tolerance=1e-8)
    return posterior


def importance_sample(labels, logits, covariance):
    """The evidence and the predictive probabilities, with an independent field for each class."""
    noise = np.random.default_rng(0).normal(size=(100_000, *logits.shape))
    chances = softmax(logits + np.linalg.cholesky(covariance / 2) @ noise, axis=2)
    seen = np.flatnonzero(~np.isnan(labels))
    weights = chances[:, seen, labels[seen].astype(int)].prod(1)
    return weights.mean(), np.tensordot(weights, chances, 1) / weights.sum()


@pytest.mark.parametrize(("n_classes", "tolerance"), [(2, 0.006), (3, 0.012), (5, 0.015)])
def test_the_posterior_matches_importance_sampling(n_classes, tolerance):
    labels, logits, link, prior = problem(n_classes)
    posterior = solved(labels, link, prior)
    departure, variance = posterior.at(prior.covariance, prior.covariance.diagonal())
    evidence, expected = zip(
        *map(importance_sample, labels, logits, AMPLITUDES[:, None, None] * COVARIANCE), strict=True
    )
    predicted = link.summarise(prior.mean + departure, variance)[0]
    np.testing.assert_allclose(predicted, np.array(expected), atol=tolerance)
    assert posterior.log_evidence() == pytest.approx(np.log(evidence).sum(), abs=0.05)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("part", Prior._fields)
def test_the_slopes_of_the_evidence_match_finite_differences(n_classes, part, monkeypatch):
    # The formulas are exact for true Gaussian averages, which these variances allow.
    monkeypatch.setattr("spadapt.labels.link._WIDEST", 1e6)
    labels, _, link, prior = problem(n_classes)
    value = getattr(prior, part)
    direction = torch.tensor(np.random.default_rng(0).uniform(0.5, 1.5, value.shape))
    direction = direction + direction.T if part == "covariance" else direction
    up, down = (
        solved(labels, link, prior._replace(**{part: value + step * direction})).log_evidence()
        for step in (1e-4, -1e-4)
    )
    slope = getattr(solved(labels, link, prior).evidence_slopes(), part)
    assert float((slope * direction).sum()) == pytest.approx(
        float(up - down) / 2e-4, rel=0.01, abs=1e-3
    )


def test_held_factors_give_the_change_of_evidence_to_first_order():
    labels, _, link, prior = problem(2)
    posterior, wider = solved(labels, link, prior), prior._replace(covariance=prior[1] * 1.02)
    change = solved(labels, link, wider).log_evidence() - posterior.log_evidence()
    held = posterior.held_evidence(wider) - posterior.held_evidence(prior)
    assert float(held) == pytest.approx(float(change), rel=0.1)


def test_a_very_sure_prior_that_is_wrong_gives_finite_answers():
    labels, _, link, prior = problem(3)
    prior = prior._replace(mean=2000 * prior.mean)
    posterior = solved(labels, link, prior)
    departure, variance = posterior.at(prior.covariance, prior.covariance.diagonal())
    assert link.summarise(prior.mean + departure, variance).isfinite().all()
    assert posterior.log_evidence().isfinite()
