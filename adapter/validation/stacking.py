"""How far to lean on each rival: stacked regression, where the gain is clear."""

import numpy as np
from scipy.optimize import nnls

from spadapt.rivals.gaps import KINDS, LENGTHS, Gaps

LEAST_GAIN = 0.04  # of the squared error; what is less at hidden readings seldom lasts
# The squared t statistic at which leaning is halfway, and what each chosen rival adds to it.
EVIDENCE, EVIDENCE_PER_RIVAL = 2.0, 1.0
FREEDOM = 2.0  # the most independent errors that one site's spell is taken to hold
SHORTER_GAPS = 4.0  # what they say of the next length is worth so many clusters of its own


def fit_weights(gaps: Gaps, errors: np.ndarray) -> np.ndarray:
    """(kinds, lengths, rivals) weights, from errors (cells, 1 + rivals) with the model's first.

    The model has what the weights leave of 1.
    """
    alone = np.eye(errors.shape[1])[0]
    weights, shares = np.tile(alone, (len(KINDS), len(LENGTHS), 1)), gaps.shares()
    for kind, of_kind in enumerate(weights):
        shorter, pooled = alone, None
        for place, length in enumerate(LENGTHS):
            share = shares[:, place] * (gaps.kind == kind)
            scaled = errors[near := share > 0] * np.sqrt(share[near, None])
            if scaled[:, 0].any():
                groups = _clusters(gaps[near], length)
                gram = scaled.T @ scaled / (scaled[:, 0] @ scaled[:, 0])
                # A dozen rivals can fit a few long gaps by chance, so the shorter ones count too.
                count = _independent(groups, share[near])
                if pooled is not None:
                    gram = (count * gram + SHORTER_GAPS * pooled) / (count + SHORTER_GAPS)
                shorter, pooled = _stack(scaled, gram, groups, defaults=(alone, shorter)), gram
            of_kind[place] = shorter
    return weights[..., 1:]


def _clusters(gaps: Gaps, length: int) -> list[np.ndarray]:
    """Errors go together within a site's spell, and across the sites perhaps, or in a blackout."""
    spells = gaps.rows // (2 * length)
    if gaps.blackout.all():
        return [spells]
    return [spells, np.unique(spells * (gaps.sites.max() + 1) + gaps.sites, return_inverse=True)[1]]


def _independent(groups: list[np.ndarray], sizes: np.ndarray) -> float:
    """The effective number of clusters, between the ways of forming them."""
    counts = [sizes.sum() ** 2 / np.sum(np.bincount(each, sizes) ** 2) for each in groups]
    return float(np.prod(counts) ** (1 / len(counts)))


def _stack(
    errors: np.ndarray, gram: np.ndarray, groups: list[np.ndarray], defaults: tuple[np.ndarray, ...]
) -> np.ndarray:
    """From the better default toward the best mixture under `gram`, as far as the errors bear out.

    Long gaps are few, so what served in shorter ones is a default beside the model.
    """

    def loss(weights: np.ndarray) -> float:
        return float(np.sum((errors @ weights) ** 2))

    default = min(defaults, key=loss)
    # A rival that never had an estimate repeats the model's errors.
    usable, best = np.append(True, (errors[:, 1:] != errors[:, :1]).any(0)), np.zeros(len(gram))
    best[usable] = _best_mixture(gram[np.ix_(usable, usable)])
    left, gain = errors @ best, loss(default) - loss(best)
    if (clear := gain - LEAST_GAIN * loss(best)) <= 0:
        return default
    # A Wald test. A few clusters can be fitted too well to show their noise, so there is a floor.
    scores = errors @ (best - default) * left
    noise = max((np.bincount(each, scores) ** 2).sum() for each in groups)
    if left.any():
        noise = max(noise, gain * loss(best) / _independent(groups, left**2) / FREEDOM)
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
