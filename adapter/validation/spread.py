"""The spread in gaps: a regression for the factor on the model's variance, at hidden readings."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from spadapt.data.distribution import normal_quantile
from spadapt.rivals.gaps import KINDS, LENGTHS, Gaps
from spadapt.time.volatility import PRIOR, Volatility

# The weights of the priors, in independent cells.
SLOPE_CELLS = 30.0  # on each slope
SUM_CELLS = 300.0  # on errors all around doubling a gap's too, which a calm record cannot show
SMOOTH_CELLS = 25.0  # on the change from one length of gap to the next
LOOSE_CELLS = 0.1  # on what may be anything, such as the effect of leaning
TIED_CELLS = 100.0  # on the model knowing what later readings add
TAIL_CELLS = 250.0  # on the tail being normal
NARROWER_CELLS = 30.0  # on a gap's variance being no less than the model's
LEVEL = 0.95
QUANTILE_NOISE = 3.6  # the variance of the log of a squared normal's 95% quantile, times the cells
# The log variance rises by DOUBT / (DOUBT_CELLS + cells), as from a normal's quantile to a t's.
DOUBT, DOUBT_CELLS = (normal_quantile(LEVEL) ** 2 + 1) / 2, 8.0
SCORING_STEPS, SETTLED = 30, 0.003


def fit_spread(
    volatility: Volatility,
    gaps: Gaps,
    causal: np.ndarray,
    predictors: np.ndarray,
    leaning: np.ndarray,
    squares: np.ndarray,
    worth: np.ndarray,
) -> Volatility:
    """From squared errors over the model's variances, each of which has some `worth` in cells."""
    # Without later steps every gap is open. With them, few that were hidden are.
    kept, terms = causal == gaps.is_open, volatility.gap_terms(gaps, leaning)
    trials = _design(gaps.kind[kept], predictors[kept], terms[kept]), squares[kept], worth[kept]
    best = _matched_in_the_tail(_likeliest(*trials, volatility.wildest), *trials)
    smoothing, filtering, of_gaps = np.split(best, [len(PRIOR), 2 * len(PRIOR)])
    longest = int(gaps.length[np.isfinite(gaps.length)].max(initial=0))
    volatility = replace(volatility, of_gaps=of_gaps.reshape(len(KINDS), -1), longest=longest)
    return replace(volatility, smoothing=smoothing, filtering=filtering)


def _design(kinds: np.ndarray, predictors: np.ndarray, terms: np.ndarray) -> csr_array:
    """The predictors have slopes for closed gaps and for open ones, and the terms for each kind."""
    slopes, width = predictors.shape[1], terms.shape[1]
    columns = np.hstack(
        [
            kinds[:, None] // 2 * slopes + np.arange(slopes),
            2 * slopes + kinds[:, None] * width + np.arange(width),
        ]
    )
    entries, starts = np.hstack([predictors, terms]), columns.shape[1] * np.arange(len(kinds) + 1)
    shape = len(kinds), 2 * slopes + len(KINDS) * width
    design = csr_array((entries.ravel(), columns.ravel(), starts), shape)
    design.eliminate_zeros()
    return design


def _likeliest(
    design: csr_array, squares: np.ndarray, worth: np.ndarray, wildest: float
) -> np.ndarray:
    """The coefficients of a gamma regression with a log link, by the method of scoring."""
    prior, penalty = np.zeros(design.shape[1]), 2 * _penalty()
    prior[: 2 * len(PRIOR)] = np.tile(PRIOR, 2)
    best, step = prior, np.linalg.inv((design.T * worth @ design).toarray() + penalty)
    for _ in range(SCORING_STEPS):
        ratio = squares * np.exp(-(design @ best))
        # Past the wildest error the loss grows as a logarithm, so that a fault cannot rule it.
        slope = worth * (1 - ratio / (1 + ratio / wildest)) @ design + penalty @ (best - prior)
        move = step @ slope
        best = best - move / max(1.0, np.abs(move).max())
        if np.abs(move).max() < SETTLED:
            break
    return best


def _penalty() -> np.ndarray:
    unit, sums = np.eye(len(LENGTHS)), np.kron([0, 1, 1, 1, 0], np.eye(2))
    change = np.diff(unit, axis=0)
    lengths = SMOOTH_CELLS * change.T @ change + LOOSE_CELLS * unit
    of_gaps = block_diag(lengths, SLOPE_CELLS, lengths / 10, 10 * LOOSE_CELLS)
    slopes = SLOPE_CELLS * np.eye(len(PRIOR)) + SUM_CELLS * sums.T @ sums
    own = block_diag(*[slopes] * 2, *[of_gaps] * len(KINDS))
    # Open and closed gaps differ most where they are long, and lean on different rivals.
    short = np.append(1 / np.array(LENGTHS), np.zeros(len(of_gaps) - len(LENGTHS)))
    tied = np.eye(len(slopes)), np.diag(np.tile(short, 2))
    return own + TIED_CELLS * block_diag(*(np.kron([[1, -1], [-1, 1]], each) for each in tied))


def _matched_in_the_tail(
    best: np.ndarray, design: csr_array, squares: np.ndarray, worth: np.ndarray
) -> np.ndarray:
    """Errors are never quite normal, so the scale is matched where intervals are read.

    It is matched over all gaps, and then for outages, blackouts and lengths, as far as cells tell.
    """
    places = np.arange(2 * len(PRIOR), len(best)).reshape(len(KINDS), -1)[:, : len(LENGTHS)]
    pairs, best = np.stack(np.split(places, 2), axis=-1), best.copy()  # closed beside open
    for group in [places.ravel(), *pairs.reshape(2, -1), *pairs.reshape(-1, 2)]:
        shares = worth * (design @ np.isin(np.arange(len(best)), group))
        if (near := shares > 0).any():
            scaled = squares[near] * np.exp(-(design @ best)[near])
            found = np.quantile(scaled, LEVEL, weights=shares[near], method="inverted_cdf")
            change, cells = np.log(max(found, 1e-6) / normal_quantile(LEVEL) ** 2), shares.sum()
            # Intervals that miss more often than chance allows are widened on few cells too.
            plain = change - QUANTILE_NOISE / (cells * change) if change > 0 else -np.inf
            best[group] += max(change * cells / (cells + TAIL_CELLS), plain)
    # Rare jumps leave most short gaps exact, which says nothing of long ones.
    cells = (worth @ design)[places]
    best[places] = np.maximum(best[places], best[places] * cells / (cells + NARROWER_CELLS))
    # As with Student's t, a variance that rests on few cells needs a wider interval.
    best[places] += DOUBT / (DOUBT_CELLS + cells)
    return best
