"""A random forest on the site features, as a stage of the mean (Breiman, 2001)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

from spadapt.data.sites import Sites

TREES, LEAST_LEAF, TRIED_SHARE = 100, 3, 0.4
MOST_LEAVES = 200  # so that the file stays small and a large map quick
CHUNK = 2**12  # sites at a time


@dataclass(frozen=True)
class Forest:
    """The nodes of all the trees in one table.

    Attributes:
        roots: (trees,) positions of the first nodes.
        children: (nodes, 2) where a site goes if its feature is at most the threshold, or above.
            A leaf leads to itself.
        features, thresholds: (nodes,) the question at each.
        values: (nodes,) the answer at a leaf.
        known: (N,) at each training site, the answer of the trees that did not see it. Its
            residual is then like that of a new site.
    """

    roots: np.ndarray
    children: np.ndarray
    features: np.ndarray
    thresholds: np.ndarray
    values: np.ndarray
    known: np.ndarray

    @classmethod
    def fit(cls, sites: Sites, targets: np.ndarray, seed: int) -> Self:
        """To (N,) targets at the training sites, NaN where there is none. It has mean 0."""
        from sklearn.ensemble import RandomForestRegressor  # a quarter of a second

        inputs, seen = sites.features.cpu().numpy(), ~np.isnan(targets)
        # A tree sees no difference between a feature and its rank.
        columns = np.unique(scipy.stats.rankdata(inputs, axis=0), axis=1, return_index=True)[1]
        forest = RandomForestRegressor(
            TREES,
            min_samples_leaf=LEAST_LEAF,
            max_features=TRIED_SHARE,
            max_leaf_nodes=MOST_LEAVES,
            oob_score=True,
            random_state=seed % 2**32,
        ).fit(inputs[seen][:, columns], targets[seen] - targets[seen].mean())
        trees = [each.tree_ for each in forest.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = np.vstack([_children(*each) for each in zip(trees, roots, strict=True)])
        features, thresholds, values = (
            np.concatenate([getattr(tree, name).ravel() for tree in trees])
            for name in ("feature", "threshold", "value")
        )
        known = forest.predict(inputs[:, columns])
        known[seen] = forest.oob_prediction_
        return cls(roots, children, columns[features.clip(0)], thresholds, values, known)

    def __call__(self, sites: Sites) -> np.ndarray:
        """(n,) the mean at these sites."""
        ids, inputs = sites.ids.cpu().numpy(), sites.features.cpu().numpy()
        found, new = self.known.take(ids, mode="clip"), np.flatnonzero(ids >= len(self.known))
        for start in range(0, len(new), CHUNK):
            rows = new[start : start + CHUNK]
            found[rows] = self._predict(inputs[rows].astype(np.float32))  # as the trees were grown
        return found

    def scaled(self, weight: float) -> Self:
        return replace(self, values=weight * self.values, known=weight * self.known)

    def _predict(self, inputs: np.ndarray) -> np.ndarray:
        nodes, rows = np.tile(self.roots, (len(inputs), 1)), np.arange(len(inputs))[:, None]
        while True:
            above = inputs[rows, self.features[nodes]] > self.thresholds[nodes]
            nodes, last = self.children[nodes, above.view(np.int8)], nodes
            if np.array_equal(nodes, last):
                return self.values[nodes].mean(1)


def _children(tree: Any, root: int) -> np.ndarray:
    pairs = np.column_stack([tree.children_left, tree.children_right])
    return root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs)
