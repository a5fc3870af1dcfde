"""Drawing values at sites on matplotlib axes, with true proportions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.spatial import KDTree

from spadapt.files.labelled import grid_axes
from spadapt.outlines import Kind, outlines

_LINE_WIDTHS: dict[Kind, float] = {"states": 0.3, "countries": 0.6, "gshhs": 0.6}
_WIDEST_WITH_STATES = 70  # degrees
_EARTH_RADIUS = 6371.0  # km
_FEWEST_CELLS, _PIXELS = 100, 400  # of a grid that is warped, and along each side of its image
_BREAK = np.full((1, 2), np.nan)


def unwrapped(coords: np.ndarray, lonlat: bool) -> np.ndarray:
    """Coordinates whose longitudes run without a jump: the cut goes in the widest gap."""
    if not lonlat:
        return coords
    east = np.unique(coords[:, 0] % 360)
    gaps = np.diff(east, prepend=east[-1] - 360)
    if np.ptp(coords[:, 0]) <= 360 - gaps.max() + 1e-6:
        return coords
    start = east[gaps.argmax()]
    run = (coords[:, 0] % 360 - start) % 360 + start
    return np.c_[run - 360 * (start > 180), coords[:, 1]]


def east_scale(coords: np.ndarray, lonlat: bool) -> float:
    """The length of a unit to the east, in units to the north, in the middle of the map."""
    if not lonlat:
        return 1.0
    return max(float(np.cos(np.radians(coords[:, 1].min() + np.ptp(coords[:, 1]) / 2))), 0.1)


def distance_to_sites(
    places: np.ndarray, sites: np.ndarray, lonlat: bool, k: int = 1
) -> np.ndarray:
    """From each place to its k-th nearest site; on the globe, in km along a great circle."""
    if not lonlat:
        return KDTree(sites).query(places, [k])[0][:, 0]
    chords = KDTree(_on_sphere(sites)).query(_on_sphere(places), [k])[0][:, 0]
    return 2 * _EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))


def map_figure(coords: np.ndarray, lonlat: bool, count: int) -> tuple[Figure, list[Axes]]:
    """A figure with room for `count` maps of this shape, each with a colour bar."""
    shape = 0.6
    if coords.shape[1] > 1:
        width, height = np.ptp(unwrapped(coords, lonlat)[:, :2], axis=0)
        shape = float(np.clip(height / (width * east_scale(coords, lonlat) or 1), 0.25, 1.5))
    wide = shape < 0.45
    columns = min(count, 3 if shape > 0.6 and count > 4 else 1 if wide and count < 3 else 2)
    rows, inches = -(-count // columns), 11 / max(columns, 1.2 if wide else 1.6)
    size = (columns * inches, rows * ((inches - 1.6) * shape + 0.7) + 0.3)
    figure = Figure(figsize=size, layout=ConstrainedLayoutEngine(w_pad=0.12))
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def draw_field(
    axes: Axes, coords: np.ndarray, values: np.ndarray, lonlat: bool, label: str, **colours: Any
) -> None:
    """Cells for a grid, dots for scattered sites, and a curve for sites on one axis."""
    if coords.shape[1] == 1:
        order = np.argsort(coords[:, 0])
        axes.plot(coords[order, 0], values[order])
        axes.set(xlabel="x", ylabel=literal(label))
        return
    places = unwrapped(coords, lonlat)
    grid = grid_axes(places)
    drawn: Any
    if grid is None and (pixels := _warped(places, values, lonlat)):
        drawn = axes.pcolormesh(*pixels, shading="nearest", rasterized=True, **colours)
    elif grid is None:
        drawn = axes.scatter(
            places[:, 0], places[:, 1], c=values, **dot_style(len(places)), **colours
        )
    else:
        east, north = map(_without_holes, grid)
        cells = np.full((len(north), len(east)), np.nan)
        cells[np.searchsorted(north, places[:, 1]), np.searchsorted(east, places[:, 0])] = values
        drawn = axes.pcolormesh(east, north, cells, shading="nearest", rasterized=True, **colours)
    frame_map(axes, places, lonlat)
    # An inset bar keeps the height of the map, whatever its proportions.
    axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.035, 1)), label=literal(label))


def dot_style(n_sites: int) -> dict[str, Any]:
    size = float(np.clip(9000 / n_sites, 1, 45))
    return {"s": size, "edgecolors": "0.25", "linewidths": 0.3 if size > 8 else 0, "zorder": 2}


def frame_map(axes: Axes, places: np.ndarray, lonlat: bool) -> None:
    """Proportions and ticks, and on the globe coastlines and borders: over cells, under dots."""
    axes.set_facecolor("0.85")
    axes.set_aspect(1 / east_scale(places, lonlat))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 10]))
    if lonlat:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: _degrees(x, "EW")))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _degrees(y, "NS")))
        _draw_outlines(axes, places)
    else:
        axes.set(xlabel="x", ylabel="y")


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics."""
    return text.replace("$", r"\$")


def _warped(places: np.ndarray, values: np.ndarray, lonlat: bool) -> tuple[np.ndarray, ...]:
    """The axes and pixels of a projected or rotated grid; nothing if the places are scattered."""
    if places.shape[1] != 2 or len(places) < _FEWEST_CELLS:
        return ()
    scale = [east_scale(places, lonlat), 1]
    tree = KDTree(places * scale)
    apart = tree.query(places * scale, [2, 3, 5])[0]
    # A cell lies midway between two others, which scattered sites hardly do.
    if np.mean(apart[:, 1] < 1.05 * apart[:, 0]) < 0.5:
        return ()
    reach = 0.55 * np.median(np.hypot(apart[:, 0], apart[:, 2]))
    ends = places.min(axis=0) - reach, places.max(axis=0) + reach
    east, north = np.linspace(*ends, _PIXELS).T
    distance, cell = tree.query(np.stack(np.meshgrid(east, north), axis=-1) * scale)
    own_reach = np.minimum(0.55 * np.hypot(apart[cell, 0], apart[cell, 2]), 1.3 * reach)
    return east, north, np.where(distance <= own_reach, values[cell], np.nan)


def _draw_outlines(axes: Axes, places: np.ndarray) -> None:
    span = np.ptp(places, axis=0).max()
    # The axes' margins, and the outer halves of a coarse grid's cells, lie beyond the sites.
    low, high = places.min(axis=0) - span / 2 - 0.1, places.max(axis=0) + span / 2 + 0.1
    for kind, width in _LINE_WIDTHS.items():
        if kind != "states" or span <= _WIDEST_WITH_STATES:
            # As one line with breaks, which is drawn many times faster than its pieces.
            pieces = [np.r_[line, _BREAK] for line in outlines(kind, low, high)]
            joined = [np.concatenate(pieces)] if pieces else []
            lines = LineCollection(joined, colors="0.15", linewidths=width, zorder=1.5, gid=kind)
            # A pale rim keeps a line visible on the dark end of a colour scale.
            lines.set_path_effects([withStroke(linewidth=width + 0.7, foreground=(1, 1, 1, 0.45))])
            axes.add_collection(lines, autolim=False)


def _on_sphere(coords: np.ndarray) -> np.ndarray:
    east, north = np.radians(coords).T
    return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]


def _degrees(angle: float, sides: str) -> str:
    angle = round((angle + 180) % 360 - 180, 6)
    return f"{abs(angle):.8g}°{'' if angle % 180 == 0 else sides[int(angle < 0)]}"


def _without_holes(axis: np.ndarray) -> np.ndarray:
    """Add empty lines beside each hole in an axis, so that no cell stretches across it."""
    step = np.median(np.diff(axis))
    holes = np.flatnonzero(np.diff(axis) > 1.9 * step)
    return np.unique(np.r_[axis, axis[holes] + step, axis[holes + 1] - step])
