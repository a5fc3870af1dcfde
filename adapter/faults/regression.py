"""A robust regression for each site, with a model of how large its errors ordinarily are.

The coefficients are a redescending M-estimate, shrunk to the network's by ridge regression. The
spread is log-linear, as in Harvey (1976), Econometrica 44, on multiplicative heteroscedasticity.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from scipy.special import stdtrit

from spadapt.data.neighbours import mean_of_present
from spadapt.faults.buddies import median_of_present

LEAST_STEPS = 30  # with fewer, all sites share one regression
PRIOR_STEPS = 20  # a site's own coefficients and scale count as much as the network's after these
HUBER = 4.0  # median absolute errors, beyond which an error loses weight
FALSE_ALARMS = 1e-3  # the share of sound readings that one test may put beyond its threshold
# The tails are judged at this quantile, which a few per cent of faults leave nearly alone.
TAIL = 0.9
# Degrees of freedom. Even errors that look normal get some room, since short records hide tails.
HEAVIEST, LIGHTEST = 1.5, 6.0


@dataclass(frozen=True)
class SiteRegression:
    """response ≈ terms · coefficients, with errors of scale `scales` · exp(spread_terms · slopes).

    Rows run over the training sites, and the last is the network's; it alone is kept if the record
    is short. An error of more than `threshold` scales is out of the ordinary.
    """

    coefficients: np.ndarray
    scales: np.ndarray
    slopes: np.ndarray
    threshold: float

    @classmethod
    def fit(
        cls, response: np.ndarray, terms: np.ndarray, spread_terms: np.ndarray, by_site: bool
    ) -> tuple[Self, np.ndarray]:
        """From (sites, steps) cells, NaN where unusable; also gives their leave-one-out errors.

        `spread_terms` foretell a large error, such as disagreement among the neighbours.
        """
        usable = ~np.isnan(response + terms.sum(-1) + spread_terms.sum(-1))
        terms, spread_terms = (
            np.where(usable[..., None], cells, 0.0) for cells in (terms, spread_terms)
        )
        errors = response = np.where(usable, response, np.nan)
        for _ in range(2):
            weights = np.nan_to_num(_robust_weights(errors, by_site))
            coefficients, errors = _ridge(response, terms, weights, by_site)
        scales, slopes, scores = _scale_model(np.abs(errors), spread_terms, by_site)
        return cls(coefficients, scales, slopes, _threshold(scores)), errors

    def errors(self, ids: np.ndarray, response: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return response - (terms * self.coefficients[self._rows(ids)]).sum(-1)

    def scale(self, ids: np.ndarray, spread_terms: np.ndarray | None = None) -> np.ndarray:
        usual = self.scales[self._rows(ids)]
        return usual if spread_terms is None else usual * np.exp(spread_terms @ self.slopes)

    def _rows(self, ids: np.ndarray) -> np.ndarray:
        return ids if len(self.scales) > 1 else np.zeros_like(ids)


def _ordinary(sizes: np.ndarray) -> float:
    """The median size, which must not vanish where most cells agree exactly, as on dry days."""
    sizes = sizes[sizes > 1e-12 * np.nanmax(sizes)]
    return float(np.median(sizes)) if sizes.size else 1.0


def _robust_weights(errors: np.ndarray, by_site: bool) -> np.ndarray:
    """Falling with the square of a large error, so that a wild one has no pull at all."""
    size = np.abs(errors)
    typical = _ordinary(size)
    if by_site:
        typical = np.fmax(median_of_present(size), typical)[:, None]
    return (HUBER * typical / np.maximum(size, HUBER * typical)) ** 2


def _ridge(
    response: np.ndarray, terms: np.ndarray, weights: np.ndarray, by_site: bool
) -> tuple[np.ndarray, np.ndarray]:
    weighted = (terms * weights[..., None]).transpose(0, 2, 1)
    grams, pulls = weighted @ terms, weighted @ np.nan_to_num(response)[..., None]
    per_step = grams.sum(0).diagonal() / weights.sum()
    prior = np.diag(PRIOR_STEPS * np.where(per_step > 0, per_step, 1.0))
    shared = np.linalg.solve(grams.sum(0) + prior, pulls.sum(0))
    if not by_site:
        return shared.T, response - terms @ shared[:, 0]
    inverses = np.linalg.inv(grams + prior)
    own = inverses @ (pulls + prior @ shared)
    leverage = ((terms @ inverses) * terms).sum(-1) * weights
    return np.vstack([own[..., 0], shared.T]), (response - (terms @ own)[..., 0]) / (1 - leverage)


def _scale_model(
    sizes: np.ndarray, spread_terms: np.ndarray, by_site: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fisher scoring of a log-linear model of the absolute errors, clipped against faults."""
    usable = ~np.isnan(sizes)
    design = np.column_stack([np.ones(usable.sum()), spread_terms[usable]])
    inverse = np.linalg.pinv(design.T @ design + PRIOR_STEPS * np.eye(design.shape[1]))
    start = _ordinary(sizes)
    effects, site_factors, counts = np.zeros(design.shape[1]), np.ones(len(sizes)), usable.sum(1)
    for _ in range(6):
        scale = start * np.exp(effects[0] + spread_terms @ effects[1:]) * site_factors[:, None]
        ratios = np.minimum(sizes / scale, HUBER)
        effects += inverse @ (design.T @ (ratios[usable] - 1))
        if by_site:
            own = np.nan_to_num(mean_of_present(ratios)) / ratios[usable].mean() * site_factors
            site_factors = (counts * own + PRIOR_STEPS) / (counts + PRIOR_STEPS)
    scales = start * np.exp(effects[0]) * np.append(site_factors, 1.0)
    scores = sizes / (scales[:-1, None] * np.exp(spread_terms @ effects[1:]))
    return scales if by_site else scales[-1:], effects[1:], scores[usable]


def _threshold(scores: np.ndarray) -> float:
    """The far quantile of the Student t that has these scores' median and `TAIL` quantile."""
    median, tail = np.quantile(scores, [0.5, TAIL])

    def misfit(freedom: float) -> float:
        return stdtrit(freedom, 0.75) * tail - stdtrit(freedom, (1 + TAIL) / 2) * median

    if misfit(LIGHTEST) <= 0:
        freedom = LIGHTEST
    else:
        freedom = (
            HEAVIEST if misfit(HEAVIEST) >= 0 else scipy.optimize.brentq(misfit, HEAVIEST, LIGHTEST)
        )
    return float(tail * stdtrit(freedom, 1 - FALSE_ALARMS / 2) / stdtrit(freedom, (1 + TAIL) / 2))
