"""The cells of a grid round each place, and their weights in a bilinear interpolation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from spadapt.data.geometry import on_sphere

# A place this near to a cell's centre, in cells, is at it; float32 coordinates come no nearer.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Stencil:
    """For each axis of the grid, the (n, 4) positions of the cells; and their (n, 4) weights.

    The weights of a place off the grid are all 0.
    """

    positions: tuple[np.ndarray, ...]
    weights: np.ndarray

    @classmethod
    def on_axes(cls, east: np.ndarray, north: np.ndarray, places: np.ndarray, lonlat: bool) -> Self:
        """Either axis may descend or be uneven, and longitudes may start anywhere."""
        along, is_ring = places[:, 0], False
        if lonlat:
            east = np.unwrap(east, period=360)
            spacing = np.abs(np.diff(east)).max(initial=0)
            is_ring = np.ptp(east) + 1.5 * spacing > 360 > np.ptp(east) + spacing / 2
            if is_ring:  # its last cell has the first for a neighbour
                east = np.append(east, east[0] + 360 * np.sign(east[-1] - east[0]))
            start = east.min() - spacing / 2 * (np.ptp(east) + spacing < 360)
            along = (along - start) % 360 + start
        fractions = _fractions(east, along), _fractions(north, places[:, 1])
        found = cls._bilinear(np.column_stack(fractions), (len(east), len(north)))
        return cls((found.positions[0] % (len(east) - is_ring), found.positions[1]), found.weights)

    @classmethod
    def on_mesh(cls, lon: np.ndarray, lat: np.ndarray, places: np.ndarray) -> Self:
        """For a curvilinear grid, which is taken to be straight round the nearest cell."""
        points = on_sphere(np.c_[lon.ravel(), lat.ravel()])
        placed, wanted = np.flatnonzero(np.isfinite(points).all(axis=1)), on_sphere(places)
        nearest = placed[KDTree(points[placed]).query(wanted)[1]]
        mesh, at = points.reshape(*lon.shape, 3), np.unravel_index(nearest, lon.shape)
        tangents = np.stack([np.gradient(mesh, axis=axis)[at] for axis in (0, 1)], axis=-1)
        away = wanted - points[nearest]
        shift = (np.linalg.pinv(np.nan_to_num(tangents)) @ away[..., None])[..., 0]
        # From the far side of the globe, too, the shift along the grid is small.
        is_near = np.linalg.norm(away, axis=1) <= np.linalg.norm(tangents, axis=(1, 2))
        fractions = np.where(is_near[:, None], np.column_stack(at) + shift, np.nan)
        return cls._bilinear(fractions, lon.shape)

    @classmethod
    def on_points(cls, cells: np.ndarray, places: np.ndarray, lonlat: bool) -> Self:
        """For cells in no order, as of a reduced Gaussian grid: by inverse squared distance."""
        if lonlat:
            cells, places = on_sphere(cells), on_sphere(places)
        tree, ranks = KDTree(cells), np.arange(min(4, len(cells))) + 1
        distance, nearest = tree.query(places, ranks)
        spacing = tree.query(cells[nearest[:, 0]], ranks[-1:])[0]
        weights = 1 / np.maximum(distance / spacing, _ROUNDING**2) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        is_used = (weights > _ROUNDING**2) & (distance[:, :1] <= spacing)
        return cls((nearest,), np.where(is_used, weights, 0))

    @classmethod
    def _bilinear(cls, fractions: np.ndarray, shape: tuple[int, ...]) -> Self:
        """`fractions` are (n, 2) positions. A cell at the edge holds for half its width beyond."""
        last = np.array(shape) - 1
        is_inside = (np.abs(fractions - last / 2) <= last / 2 + 0.5 + _ROUNDING).all(axis=1)
        fractions = np.nan_to_num(fractions).clip(0, last)
        whole = fractions.round()
        fractions = np.where(np.abs(fractions - whole) < _ROUNDING, whole, fractions)
        low, corners = fractions.astype(int)[:, None], np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        weights = (1 - np.abs(fractions[:, None] - low - corners)).prod(axis=-1)
        positions = np.minimum(low + corners, last)
        return cls((positions[..., 0], positions[..., 1]), weights * is_inside[:, None])

    @property
    def is_inside(self) -> np.ndarray:
        return self.weights.sum(axis=1) > 0

    @property
    def window(self) -> list[slice]:
        """The part of the grid that holds all the cells in use."""
        used = [axis[self.weights > 0] for axis in self.positions]
        return [slice(axis.min(), axis.max() + 1) for axis in used]

    def nearest(self) -> Self:
        """The one cell that each place lies in, as classes need."""
        heaviest = self.weights.argmax(axis=1)[:, None] == np.arange(self.weights.shape[1])
        return type(self)(self.positions, 1.0 * heaviest * self.is_inside[:, None])

    def apply(self, cells: np.ndarray) -> np.ndarray:
        """(T, n) from the (T, ...) cells of the `window`. Empty ones, as at sea, get no say."""
        inner = [
            axis.clip(part.start, part.stop - 1) - part.start
            for axis, part in zip(self.positions, self.window, strict=True)
        ]
        around = cells[:, *inner]
        weights = np.where(np.isnan(around), 0, self.weights)
        with np.errstate(invalid="ignore"):
            return (np.nan_to_num(around) * weights).sum(axis=-1) / weights.sum(axis=-1)


def _fractions(axis: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The positions of the places along the axis; NaN beyond a cell's width from its ends."""
    if len(axis) < 2:
        raise ValueError("the grid is one cell wide, so its extent is unknown; give a wider one")
    if axis[0] > axis[-1]:
        axis, places = -axis, -places
    if not (np.diff(axis) > 0).all():
        raise ValueError("an axis of the grid is out of order; sort it")
    padded = np.r_[2 * axis[0] - axis[1], axis, 2 * axis[-1] - axis[-2]]
    return np.interp(places, padded, np.arange(-1, len(axis) + 1), left=np.nan, right=np.nan)
