"""The training sites, and recognising them in later panels."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from scipy.spatial import KDTree

from spadapt.data.arrays import as_text
from spadapt.data.classes import Classes, in_classes
from spadapt.data.features import FeatureCoding
from spadapt.data.geometry import Geometry
from spadapt.data.panel import Panel
from spadapt.data.sites import Sites
from spadapt.warning import warn

# Distances are shares of the network's extent.
SAME_PLACE = 1e-9
ROUNDED_PLACE = 1e-5  # covers coordinates that have been through float32
SAME_STATION = 0.05  # a label may come with rounded or corrected coordinates
FAR_OUTSIDE = 0.5
LOPSIDED = 10
NEIGHBOURS = 5


@dataclass(frozen=True)
class Network:
    """Where the training sites are, what they are called, and their features."""

    geometry: Geometry
    coords: np.ndarray
    labels: np.ndarray | None
    features: np.ndarray
    coding: FeatureCoding
    feature_neighbours: int = NEIGHBOURS  # from which an unknown feature is estimated
    classes: Classes | None = None  # those that columns of `features` indicate

    @classmethod
    def of(cls, panel: Panel, use_features: bool, any_size: bool = False) -> Self:
        """Unless `any_size` will do, there must be enough sites for a spline."""
        geometry = Geometry.spanning(panel.coords, panel.lonlat)
        found, needed = _distinct(geometry, panel), 1 if any_size else panel.coords.shape[1] + 2
        if found < needed:
            raise ValueError(
                f"too few sites: found {found} distinct sites with readings, {needed} are needed"
            )
        extents = np.ptp(panel.coords, axis=0)
        if len(extents) == 3 and extents[2] > LOPSIDED * extents[:2].max() > 0:
            warn(
                "the third coordinate dwarfs the other two, which will count for little; give all "
                "three in one unit, or pass an elevation as site_features",
            )
        features = panel.site_features if use_features else None
        features = np.empty((panel.n_sites, 0)) if features is None else features
        if np.isnan(features).any() and panel.origin is None:  # a reader has said so already
            unknown = np.flatnonzero(np.isnan(features).any(1))
            names = unknown if panel.sites is None else panel.sites[unknown]
            warn(
                f"{len(unknown)} site(s) have an unknown feature, which is estimated from the "
                f"nearest sites: {', '.join(map(str, names[:5]))}",
            )
        features = completed_features(geometry(panel.coords), features)
        classes = panel.classes if use_features else None
        known = geometry, panel.coords.copy(), _text(panel.sites), features
        return cls(*known, FeatureCoding.fit(features), classes=classes)

    def __len__(self) -> int:
        return len(self.coords)

    def limited(self, limit: float) -> Self:
        """See `FeatureCoding.limit`."""
        return replace(self, coding=replace(self.coding, limit=limit))

    def is_tiny(self, train: Panel) -> bool:
        """Whether too few of the sites have readings for a spline, or to tell a kernel's range."""
        return _distinct(self.geometry, train) < self.coords.shape[1] + 2

    def sites(self, device: torch.device) -> Sites:
        return self._sites(self.geometry(self.coords), self.features, np.arange(len(self)), device)

    def locate(self, panel: Panel, device: torch.device) -> Sites:
        """The panel's sites, matched to the training sites by label, else by coordinates."""
        return self._sites(*self._matched(panel), device)

    def knows(self, panel: Panel) -> np.ndarray:
        """(n,) which of the panel's sites are training sites."""
        return self._matched(panel)[2] < len(self)

    def moved(self, panel: Panel) -> np.ndarray:
        """(n,) which of the panel's sites have the label of a training site at another place."""
        moved = np.zeros(panel.n_sites, bool)
        if panel.sites is not None and self.labels is not None:
            self.check_form(panel)
            _, mine, theirs = np.intersect1d(as_text(panel.sites), self.labels, return_indices=True)
            moved[mine] = _apart(
                self.geometry(panel.coords[mine]), self.geometry(self.coords[theirs])
            )
        return moved

    def features_at(self, panel: Panel) -> np.ndarray:
        """The panel's own features if it has them all, else with the training sites' to help."""
        own = self.own_features(panel)
        if own is not None and own.shape[1] == self.features.shape[1] and not np.isnan(own).any():
            return own
        return self._matched(panel)[1]

    def own_features(self, panel: Panel) -> np.ndarray | None:
        """The panel's features, with a column for each class of the training sites."""
        if panel.site_features is None or not self.features.shape[1]:
            return None
        return in_classes(panel.site_features, panel.classes, self.classes)

    def check_form(self, panel: Panel) -> None:
        if (panel.lonlat, panel.coords.shape[1]) != (self.geometry.lonlat, self.coords.shape[1]):
            raise ValueError(
                f"the adapter was fitted on {self.coords.shape[1]}-D coords with "
                f"lonlat={self.geometry.lonlat}, but this panel has {panel.coords.shape[1]}-D "
                f"coords with lonlat={panel.lonlat}; give both in the same form"
            )

    def locate_targets(self, at: Panel | None, panel: Panel, sources: Sites) -> Sites:
        """A site that is new to the model but also among the panel's gets its identity there."""
        reporting = _reporting(panel)
        if at is None:
            self._warn_if_far(sources[reporting], sources)
            return sources
        targets = self.locate(at, sources.device)
        new_source = (sources.ids >= len(self)).cpu().numpy()
        new_target = (targets.ids >= len(self)).cpu().numpy()
        targets.ids[new_target] += len(sources)
        if new_source.any() and new_target.any():
            twins = match_sites(*self._places(at, new_target), *self._places(panel, new_source))
            shared = np.flatnonzero(new_target)[twins >= 0]
            targets.ids[shared] = sources.ids[new_source][twins[twins >= 0]]
        self._warn_if_far(sources[reporting], targets)
        return targets

    def _matched(self, panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self.check_form(panel)
        points, known_points = self.geometry(panel.coords), self.geometry(self.coords)
        labels, ids = _text(panel.sites), np.arange(len(self))
        same_labels = labels is None or self.labels is None or np.array_equal(labels, self.labels)
        # Matching a million sites takes longer than screening them.
        if not (same_labels and np.array_equal(panel.coords, self.coords)):
            ids = match_sites(points, labels, known_points, self.labels)
        known = ids >= 0
        features = self._features_of(panel, known)
        points[known], features[known] = known_points[ids[known]], self.features[ids[known]]
        if np.isnan(features).any():
            everywhere = np.vstack([points, known_points]), np.vstack([features, self.features])
            features = completed_features(*everywhere, self.feature_neighbours)[: len(points)]
        ids[~known] = len(self) + np.arange((~known).sum())
        return points, features, ids

    def _places(self, panel: Panel, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        labels = None if panel.sites is None else _text(panel.sites[chosen])
        return self.geometry(panel.coords[chosen]), labels

    def _features_of(self, panel: Panel, known: np.ndarray) -> np.ndarray:
        count = self.features.shape[1]
        if count == 0 or known.all():
            return np.empty((panel.n_sites, count))
        own = self.own_features(panel)
        given = 0 if own is None else own.shape[1]
        if own is None or given != count:
            raise ValueError(
                f"the adapter was fitted with {count} site feature(s), but this panel has {given}; "
                "new sites need the same site_features"
            )
        return own.copy()

    def _sites(
        self, points: np.ndarray, features: np.ndarray, ids: np.ndarray, device: torch.device
    ) -> Sites:
        standard = self.coding(features, self.features)
        return Sites(*(torch.tensor(array, device=device) for array in (points, standard, ids)))

    def _warn_if_far(self, sources: Sites, targets: Sites) -> None:
        informed = np.vstack([self.geometry(self.coords), sources.points.cpu().numpy()])
        distance, _ = KDTree(informed).query(
            targets.points.cpu().numpy(), distance_upper_bound=FAR_OUTSIDE
        )
        if far := int(np.isinf(distance).sum()):
            warn(
                f"{far} target(s) lie far outside the network, more than half its extent from any "
                "site; predictions there are extrapolations",
            )


def _distinct(geometry: Geometry, panel: Panel) -> int:
    places = geometry(panel.coords[_reporting(panel)])
    return len(np.unique((places / SAME_PLACE).round(), axis=0))


def _reporting(panel: Panel) -> np.ndarray:
    """(N,) which sites have a reading."""
    return ~np.isnan(panel.values).all(0).reshape(panel.n_sites, -1).all(1)


def _text(labels: np.ndarray | None) -> np.ndarray | None:
    return None if labels is None else as_text(labels)


def _apart(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points - others, axis=1) > SAME_STATION


def match_sites(
    points: np.ndarray,
    labels: np.ndarray | None,
    known_points: np.ndarray,
    known_labels: np.ndarray | None,
) -> np.ndarray:
    """For each site, the position of the known site that it is, or -1. None is taken twice."""
    match = np.full(len(points), -1)
    if labels is not None and known_labels is not None:
        _, mine, theirs = np.intersect1d(labels, known_labels, return_indices=True)
        match[mine] = theirs
        moved = _apart(points[mine], known_points[theirs])
        if moved.any():
            raise ValueError(
                f"site {str(labels[mine[moved][0]])!r} is known at another place; correct its "
                "coordinates, or give it a new label"
            )
    taken = np.zeros(len(known_points), dtype=bool)
    taken[match[match >= 0]] = True
    tree = KDTree(known_points)
    two, nearest = tree.query(points, 2, distance_upper_bound=ROUNDED_PLACE + SAME_PLACE)
    distance = two[:, 0]
    pending = np.flatnonzero((match < 0) & (distance < ROUNDED_PLACE))
    # A site with one candidate that no other wants needs no turn in the loop.
    first, claims = nearest[pending, 0], np.bincount(nearest[pending].ravel())
    plain = np.isinf(two[pending, 1]) & (claims[first] == 1) & ~taken[first]
    match[pending[plain]], taken[first[plain]], pending = first[plain], True, pending[~plain]
    pending = pending[distance[pending].round(12).argsort(kind="stable")]
    twins = tree.query_ball_point(
        points[pending], distance[pending] + SAME_PLACE, return_sorted=True
    )
    for site, candidates in zip(pending, twins, strict=True):
        free = next((candidate for candidate in candidates if not taken[candidate]), None)
        if free is not None:
            match[site], taken[free] = free, True
    return match


def completed_features(
    points: np.ndarray, features: np.ndarray, count: int = NEIGHBOURS
) -> np.ndarray:
    """A copy in which each NaN is the inverse-distance mean of the nearest known values."""
    features = features.copy()
    for column in features.T:
        unknown = np.isnan(column)
        if unknown.all():
            raise ValueError("a site feature is unknown at every site; leave it out")
        if unknown.any():
            ranks = np.arange(min(count, (~unknown).sum())) + 1
            distance, nearest = KDTree(points[~unknown]).query(points[unknown], ranks)
            weights = 1 / np.maximum(distance, 1e-12 * (distance.max() or 1)) ** 2
            column[unknown] = np.average(column[~unknown][nearest], axis=1, weights=weights)
    return features
