"""Site features that are unknown at some sites."""

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 5


def completed_features(points: np.ndarray, features: np.ndarray) -> np.ndarray:
    """A copy in which each NaN is the inverse-distance mean of the nearest known values."""
    features = features.copy()
    for column in features.T:
        unknown = np.isnan(column)
        if unknown.all():
            raise ValueError("a site feature is unknown at every site; leave it out")
        if unknown.any():
            ranks = np.arange(min(_NEIGHBOURS, (~unknown).sum())) + 1
            distance, nearest = KDTree(points[~unknown]).query(points[unknown], ranks)
            weights = 1 / np.maximum(distance, 1e-12 * (distance.max() or 1)) ** 2
            column[unknown] = np.average(column[~unknown][nearest], axis=1, weights=weights)
    return features
