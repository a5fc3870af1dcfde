"""Mapping a user's coordinates to unit-free points."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Geometry:
    """Centres coordinates and scales them so that the training sites span one unit.

    Longitude and latitude become points on a sphere, so that distances are chords: there is no
    seam at 180° or at a pole, and every covariance valid in three dimensions stays valid.
    """

    lonlat: bool
    centre: np.ndarray
    axes: np.ndarray

    @classmethod
    def spanning(cls, coords: np.ndarray, lonlat: bool) -> Self:
        points = on_sphere(coords) if lonlat else coords
        centre = points.mean(0)
        centred = points - centre
        # Principal axes make the scale independent of where on the globe the network lies.
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1] if lonlat else np.eye(len(centre))
        extent = np.ptp(centred @ axes, axis=0).max()
        return cls(lonlat, centre, axes / (extent or 1.0))

    def __call__(self, coords: np.ndarray) -> np.ndarray:
        return ((on_sphere(coords) if self.lonlat else coords) - self.centre) @ self.axes


def on_sphere(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat[:, 0] % 360), np.radians(lonlat[:, 1])
    # cos(90°) is not exactly 0, which would spread a pole over its longitudes.
    radius = np.where(np.abs(lonlat[:, 1]) == 90, 0, np.cos(lat))
    return np.column_stack([radius * np.cos(lon), radius * np.sin(lon), np.sin(lat)])
