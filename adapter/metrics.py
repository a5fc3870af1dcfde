"""Scores for predictions, covariances, intervals and probabilities.

Every score takes the truth first, ignores the cells where it is NaN, and returns a float.
Panels are (T, N) arrays: a row for each step and a column for each site.
"""

import math
from importlib import import_module
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from scipy.spatial import KDTree

Array = NDArray[np.float64]

_MAX_VARIOGRAM_SITES = 3000
_COVARIANCE_BLOCK = 2**22
_CRPS_LEVELS = (np.arange(100) + 0.5) / 100  # the midpoint rule, which is then within about 0.1%


@runtime_checkable
class _HasQuantiles(Protocol):
    """A `Prediction`. Arrays of pandas and xarray have a `quantile` too, but no `interval`."""

    def quantile(self, level: float) -> np.ndarray: ...

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]: ...


def rmse(truth: ArrayLike, predicted: ArrayLike) -> float:
    """Root mean squared error of `predicted` against `truth`."""
    actual, estimate = _scored_cells(truth, predicted)
    return math.sqrt(np.mean((actual - estimate) ** 2))


def mae(truth: ArrayLike, predicted: ArrayLike) -> float:
    """Mean absolute error of `predicted` against `truth`."""
    actual, estimate = _scored_cells(truth, predicted)
    return float(np.mean(np.abs(actual - estimate)))


def r2_pooled(truth: ArrayLike, predicted: ArrayLike) -> float:
    """R² of `predicted`, about the mean of all cells of `truth`."""
    return float(_sklearn().r2_score(*_scored_cells(truth, predicted)))


def r2_per_site(truth: ArrayLike, predicted: ArrayLike) -> float:
    """Mean R² of `predicted` about each site's own mean, over the sites where `truth` varies."""
    actual, estimate = _scored_panels(truth, predicted)
    varies = np.fmax.reduce(actual) > np.fmin.reduce(actual)
    if not varies.any():
        return math.nan
    error = np.nansum((actual - estimate) ** 2, axis=0)
    spread = np.sum(_site_anomalies(actual) ** 2, axis=0)
    return float(np.mean(1 - error[varies] / spread[varies]))


def relative_frobenius(reference: ArrayLike, estimate: ArrayLike) -> float:
    """‖`estimate` − `reference`‖ / ‖`reference`‖ in the Frobenius norm."""
    actual, guess = _scored_cells(reference, estimate)
    return _root_ratio(np.sum((guess - actual) ** 2), np.sum(actual**2))


def covfrob(truth: ArrayLike, predicted: ArrayLike) -> float:
    """Relative Frobenius error between the sites' sample covariances in `truth` and `predicted`.

    With gaps, each site is centred on its own readings and each pair of sites is averaged over
    the steps that they share.
    """
    actual, estimate = _scored_panels(truth, predicted)
    seen = np.isfinite(actual).astype(float)
    actual, estimate = _site_anomalies(actual), _site_anomalies(estimate)
    n_steps, n_sites = actual.shape
    if n_steps < n_sites and seen.all():
        # Both covariances live in the span of the 2T rows, so N x N is never needed.
        factor = np.asarray(np.linalg.qr(np.vstack([actual, estimate]).T, mode="r"))
        left, right = factor[:, :n_steps], factor[:, n_steps:]
        return relative_frobenius(left @ left.T, right @ right.T)
    error = size = 0.0
    width = max(1, _COVARIANCE_BLOCK // n_sites)
    for start in range(0, n_sites, width):
        block = slice(start, start + width)
        shared = seen[:, block].T @ seen
        weight = (shared > 1) / np.maximum(shared - 1, 1)
        reference = weight * (actual[:, block].T @ actual)
        error += np.sum((weight * (estimate[:, block].T @ estimate) - reference) ** 2)
        size += np.sum(reference**2)
    return _root_ratio(error, size)


class Semivariogram(NamedTuple):
    """For each bin that holds a pair: its centre, Matheron's estimate and its pairs of cells."""

    distance: Array
    gamma: Array
    pairs: Array


class DistanceBins:
    """Pairs of sites sorted into GSTools' standard bins; pass it as `coords` to sort only once.

    The bins follow Sturges' rule and reach a third of the bounding box's diagonal. Distances are
    Euclidean. Beyond 3,000 sites, the pairs are those of a fixed random subset.
    """

    def __init__(self, coords: ArrayLike) -> None:
        points = np.asarray(coords, dtype=float)
        points = points.reshape(len(points), -1)
        self._n_sites = len(points)
        reach = float(np.linalg.norm(np.ptp(points, axis=0))) / 3
        self._edges = np.linspace(0, reach, math.ceil(2 * math.log2(len(points)) + 1) + 1)
        self._sites = np.sort(
            np.random.default_rng(0).permutation(len(points))[:_MAX_VARIOGRAM_SITES]
        )
        points = points[self._sites]
        first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
        distance = np.linalg.norm(points[first] - points[second], axis=1)
        inside = distance < reach
        self._first, self._second = first[inside], second[inside]
        self._bin = np.searchsorted(self._edges, distance[inside], side="right") - 1

    def _estimate(self, values: Array) -> Semivariogram:
        if values.ndim != 2 or values.shape[1] != self._n_sites:
            raise ValueError(
                f"The values have shape {values.shape}; give one column for each of the "
                f"{self._n_sites} sites."
            )
        values = values[:, self._sites]
        seen = np.isfinite(values)
        # Removing each step's level changes no difference, and keeps the squares small.
        values = _site_anomalies(values.T).T
        first, second = self._first, self._second
        if seen.all():
            energy = np.sum(values**2, axis=0)
            squares = energy[first] + energy[second]
            shared = np.full(len(first), float(len(values)))
        else:
            weight = seen.astype(float)
            energy = (values**2).T @ weight
            squares = energy[first, second] + energy[second, first]
            shared = (weight.T @ weight)[first, second]
        squares -= 2 * (values.T @ values)[first, second]
        centres = (self._edges[1:] + self._edges[:-1]) / 2
        total = np.bincount(self._bin, squares, len(centres))
        count = np.bincount(self._bin, shared, len(centres)).astype(float)
        used = count > 0
        return Semivariogram(centres[used], total[used] / (2 * count[used]), count[used])


def semivariogram(values: ArrayLike, coords: ArrayLike | DistanceBins) -> Semivariogram:
    """Matheron's semivariogram of (T, N) `values` at (N, d) `coords`, pooled over its steps."""
    return _bins(coords)._estimate(np.atleast_2d(np.asarray(values, dtype=float)))


def sv_score(truth: ArrayLike, predicted: ArrayLike, coords: ArrayLike | DistanceBins) -> float:
    """The paper's tables: the squared gap between two semivariograms, weighted by pairs.

    They are those of `truth` and of `predicted`, at the sites' `coords`.
    """
    actual, estimate = _semivariograms(truth, predicted, coords)
    return float(np.average((estimate.gamma - actual.gamma) ** 2, weights=actual.pairs))


def sv_relative(truth: ArrayLike, predicted: ArrayLike, coords: ArrayLike | DistanceBins) -> float:
    """The paper's equation: the root mean square of the relative gap between two semivariograms.

    They are those of `truth` and of `predicted`, at the sites' `coords`.
    """
    actual, estimate = _semivariograms(truth, predicted, coords)
    stabiliser = 1e-12 * actual.gamma.max() + np.finfo(float).tiny
    return math.sqrt(np.mean(((estimate.gamma - actual.gamma) / (actual.gamma + stabiliser)) ** 2))


def entropy_rank(eigenvalues: ArrayLike) -> float:
    """Exponential of the entropy of some `eigenvalues`: K for K equal ones, 0 for none."""
    spectrum = np.clip(np.asarray(eigenvalues, dtype=float), 0, None)
    total = spectrum.sum()
    return math.exp(special.entr(spectrum / total).sum()) if total > 0 else 0.0


def coverage(truth: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> float:
    """Share of `truth` that lies from `lower` to `upper` (CP)."""
    actual, low, high = _scored_cells(truth, lower, upper)
    return float(np.mean((low <= actual) & (actual <= high)))


def mean_width(lower: ArrayLike, upper: ArrayLike) -> float:
    """Mean distance from `lower` to `upper` (MPIW)."""
    low, high = _scored_cells(lower, upper)
    return float(np.mean(high - low))


def interval_score(truth: ArrayLike, lower: ArrayLike, upper: ArrayLike, level: float) -> float:
    """`upper` − `lower`, plus a penalty for each miss of `truth`, for intervals at `level`."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    actual, low, high = _scored_cells(truth, lower, upper)
    miss = np.maximum(low - actual, 0) + np.maximum(actual - high, 0)
    return float(np.mean(high - low + 2 / (1 - level) * miss))


def crps(truth: ArrayLike, mean: ArrayLike | _HasQuantiles, std: ArrayLike | None = None) -> float:
    """Continuous ranked probability score at `truth`, of a `Prediction` or of a normal.

    `crps(truth, prediction)` is twice the mean pinball loss of 100 quantiles, and so heeds skew,
    limits and calibration. Arrays of `mean` and `std` are scored as a normal, which rain is not.
    """
    if isinstance(mean, _HasQuantiles):
        if std is not None:
            raise ValueError("A Prediction has its own spread; call crps(truth, prediction).")
        return 2 * float(np.mean([_pinball(truth, mean.quantile(p), p) for p in _CRPS_LEVELS]))
    if std is None:
        raise ValueError("crps needs a Prediction, or both the mean and the std of a normal.")
    actual, centre, spread = _scored_cells(truth, mean, std)
    error = actual - centre
    z = np.divide(error, spread, out=np.copysign(np.inf, error), where=spread > 0)
    shape = math.sqrt(2 / math.pi) * np.exp(-(z**2) / 2) - 1 / math.sqrt(math.pi)
    return float(np.mean(error * (2 * special.ndtr(z) - 1) + spread * shape))


def accuracy(labels: ArrayLike, probability: ArrayLike) -> float:
    """Share of the `labels` that a threshold of 0.5 on `probability` gets right."""
    actual, chance = _scored_cells(labels, probability)
    return float(np.mean((chance > 0.5) == (actual > 0.5)))


def auc(labels: ArrayLike, probability: ArrayLike) -> float:
    """Area under the ROC curve of `probability`; NaN when the `labels` are all alike."""
    actual, chance = _scored_cells(labels, probability)
    return float(_sklearn().roc_auc_score(actual, chance)) if np.ptp(actual) else math.nan


def f1(labels: ArrayLike, probability: ArrayLike) -> float:
    """F1 of the positive `labels`, at a threshold of 0.5 on `probability`."""
    actual, chance = _scored_cells(labels, probability)
    return float(_sklearn().f1_score(actual > 0.5, chance > 0.5, zero_division=0))


def ece(labels: ArrayLike, probability: ArrayLike) -> float:
    """Expected calibration error at the `labels`, over 15 equal bins of `probability`."""
    actual, chance = _scored_cells(labels, probability)
    bins = np.minimum((chance * 15).astype(int), 14)
    return float(np.abs(np.bincount(bins, chance - actual)).sum() / len(actual))


def log_loss(labels: ArrayLike, probability: ArrayLike) -> float:
    """Mean negative log likelihood of the `labels` under `probability`."""
    return float(_sklearn().log_loss(*_scored_cells(labels, probability), labels=[0, 1]))


def _pinball(truth: ArrayLike, quantile: ArrayLike, level: float) -> float:
    actual, estimate = _scored_cells(truth, quantile)
    return float(np.mean((actual - estimate) * (level - (actual < estimate))))


def _checked(truth: ArrayLike, *others: ArrayLike) -> tuple[NDArray[np.bool_], list[Array]]:
    arrays = [np.asarray(array, dtype=float) for array in (truth, *others)]
    seen = ~np.isnan(arrays[0])
    if not seen.any():
        raise ValueError("There is nothing to score: every true value is missing.")
    for array in arrays[1:]:
        if array.shape != seen.shape:
            raise ValueError(
                f"The truth has shape {seen.shape} and the prediction {array.shape}; "
                "they must be the same."
            )
        if (np.isnan(array) & seen).any():
            raise ValueError("The prediction is NaN at a cell that is scored; predict every one.")
    return seen, arrays


def _scored_cells(truth: ArrayLike, *others: ArrayLike) -> list[Array]:
    seen, arrays = _checked(truth, *others)
    return [array[seen] for array in arrays]


def _scored_panels(truth: ArrayLike, predicted: ArrayLike) -> tuple[Array, Array]:
    seen, (actual, estimate) = _checked(truth, predicted)
    if actual.ndim != 2:
        raise ValueError(f"This score needs (steps, sites) arrays, not shape {actual.shape}.")
    return actual, np.where(seen, estimate, np.nan)


def _site_anomalies(values: Array) -> Array:
    """Each column about its mean, with zeros that keep the gaps out of every sum."""
    seen = np.isfinite(values)
    mean = np.sum(values, axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
    return np.where(seen, values - mean, 0.0)


def _root_ratio(error: float, size: float) -> float:
    return math.sqrt(error / size) if size > 0 else math.nan


def _bins(coords: ArrayLike | DistanceBins) -> DistanceBins:
    return coords if isinstance(coords, DistanceBins) else DistanceBins(coords)


def _semivariograms(
    truth: ArrayLike, predicted: ArrayLike, coords: ArrayLike | DistanceBins
) -> tuple[Semivariogram, Semivariogram]:
    bins = _bins(coords)
    actual, estimate = map(bins._estimate, _scored_panels(truth, predicted))
    if len(actual.pairs) == 0:
        raise ValueError("No two observed sites are close enough for a semivariogram; add sites.")
    return actual, estimate


def _sklearn() -> Any:
    """Imported on first use: it takes over a second, and a fit needs none of its scores."""
    return import_module("sklearn.metrics")
