"""How far to lean on each rival: stacked regression, where the gain is clear."""

import numpy as np
from scipy.optimize import nnls

from spadapt.rivals.gaps import KINDS, LENGTHS, Gaps

LEAST_GAIN = 0.04  # of the squared error; what is less at hidden readings seldom lasts
# The squared t statistic at which leaning is halfway, and what each chosen rival adds to it.
EVIDENCE, EVIDENCE_PER_RIVAL = 2.0, 1.0
FREEDOM = 2.0  # the most independent errors that one site's spell is taken to hold


def fit_weights(gaps: Gaps, errors: np.ndarray) -> np.ndarray:
    """(kinds, lengths, rivals) weights, from errors (cells, 1 + rivals) with the model's first.

    The model has what the weights leave of 1.
    """
    alone = np.eye(errors.shape[1])[0]
    weights, shares = np.tile(alone, (len(KINDS), len(LENGTHS), 1)), gaps.shares()
    for kind, of_kind in enumerate(weights):
        shorter = alone
        for place, length in enumerate(LENGTHS):
            share = shares[:, place] * (gaps.kind == kind)
            if (near := share > 0).any():
                scaled = errors[near] * np.sqrt(share[near, None])
                spells = gaps.rows[near] // (2 * length)
                shorter = _stack(scaled, spells, gaps.sites[near], defaults=(alone, shorter))
            of_kind[place] = shorter
    return weights[..., 1:]


def _stack(
    errors: np.ndarray, spells: np.ndarray, sites: np.ndarray, defaults: tuple[np.ndarray, ...]
) -> np.ndarray:
    """From the better default toward the best mixture, as far as the evidence goes.

    Long gaps are few, so what served in shorter ones is a default beside the model.
    """
    gram = errors.T @ errors
    if not gram[0, 0] > 0:
        return defaults[0]
    default = min(defaults, key=lambda weights: weights @ gram @ weights)
    # A rival that never had an estimate repeats the model's errors.
    usable, best = np.append(True, (errors[:, 1:] != errors[:, :1]).any(0)), np.zeros(len(gram))
    best[usable] = _best_mixture(gram[np.ix_(usable, usable)] / gram[0, 0])
    left = errors @ best
    gain = default @ gram @ default - left @ left
    if (clear := gain - LEAST_GAIN * (left @ left)) <= 0:
        return default
    # A Wald test. Errors go together within a site's spell, and perhaps across the sites too.
    scores = errors @ (best - default) * left
    clusters = np.unique(spells * (sites.max() + 1) + sites, return_inverse=True)[1]
    noise = max((np.bincount(each, scores) ** 2).sum() for each in (clusters, spells))
    # A few clusters can be fitted too well to show their noise, so their number sets a floor.
    sizes = np.sqrt(
        np.prod([np.sum(np.bincount(each, left**2) ** 2) for each in (clusters, spells)])
    )
    noise = max(noise, gain * sizes / max(left @ left, 1e-300) / FREEDOM)
    doubt = (EVIDENCE + EVIDENCE_PER_RIVAL * np.count_nonzero(best[1:])) * noise / clear**2
    trust = 1 / (1 + doubt**2)
    # So little is not worth a second method.
    return default if trust < 0.1 else default + trust * (best - default)


def _best_mixture(gram: np.ndarray) -> np.ndarray:
    """The weights from 0 that sum to 1 and minimise wᵀ gram w."""
    values, axes = np.linalg.eigh(gram)
    root = np.sqrt(values.clip(0))[:, None] * axes.T
    design = np.vstack([root, np.ones(len(gram))])
    weights = nnls(design, np.eye(len(design))[-1], maxiter=100 * len(gram))[0]
    return weights / weights.sum()
