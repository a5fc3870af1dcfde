"""Stations that have more than one place."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.data.geometry import on_sphere
from spadapt.files.columns import Columns
from spadapt.files.messages import counted, listing, note
from spadapt.files.pivot import Cells, number_places, scatter

# A move is small if it is within all three of these.
_SHARE_OF_SPACING = 0.25
_SHARE_OF_EXTENT = 0.02
_KILOMETRES = 2.0
_EARTH_RADIUS_KM = 6371.0
# Sensors are mobile if they have more places than this on average.
_MOST_PLACES = 3


def settle_moves(frame: pd.DataFrame, columns: Columns, cells: Cells) -> tuple[pd.DataFrame, Cells]:
    """A small move keeps one site, at its latest place; a far one makes a site of each place."""
    coords, labels = list(columns.coords), cells.labels
    if labels is None or not any(
        scatter(frame[name].to_numpy(), cells.site, len(labels))[1] for name in coords
    ):
        return frame, cells
    # A row without a place has that of the station's row before.
    order = np.argsort(cells.step, kind="stable")
    by_site = frame[coords].iloc[order].reset_index(drop=True).groupby(cells.site[order])
    places = by_site.ffill().fillna(by_site.bfill()).to_numpy()[np.argsort(order)]
    frame = frame.assign(**dict(zip(coords, places.T, strict=True)))
    stay = pd.factorize(number_places(frame, coords) * len(labels) + cells.site)[0]
    last_row = np.zeros(stay.max() + 1, int)
    last_row[stay[order]] = order
    site, points = cells.site[last_row], _points(places[last_row], bool(columns.lonlat))
    newest_first = np.argsort(-cells.step[last_row], kind="stable")
    latest = newest_first[np.unique(site[newest_first], return_index=True)[1]]
    home = _merged(site, points, newest_first, _tolerance(points[latest], bool(columns.lonlat)))

    if len(np.unique(home)) > _MOST_PLACES * len(labels):
        by_place = number_places(frame, coords)
        note(
            f"{columns.site!r} has {counted(len(labels), 'label')} at {by_place.max() + 1:,} "
            "places, as of sensors that move, so each place is a site"
        )
        return frame, replace(cells, site=by_place, labels=None)
    if len(nudged := np.unique(site[home != np.arange(len(home))])):
        named = listing(labels[nudged], 5)
        note(f"moved a little, and kept as one site at the latest place: {named}")
        moved = np.isin(cells.site, nudged)
        for name in (*coords, *columns.features):
            frame[name] = frame[name].array[
                np.where(moved, last_row[home[stay]], range(len(frame)))
            ]
    names = labels[site].astype(object)
    former = np.setdiff1d(home, latest)
    for k in former:
        names[k] = f"{names[k]} @ {' '.join(f'{x:.10g}' for x in places[last_row[k]])}"
    if len(former):
        named = listing(labels[np.unique(site[former])], 5)
        note(
            f"moved far, or shares its label, so each place is a site: {named}; the latest "
            f"keeps the label, and another is named like {names[former[0]]!r}"
        )
    labels, position = np.unique(names[home].astype(str), return_inverse=True)
    return frame, replace(cells, site=position[stay], labels=labels)


def _points(places: np.ndarray, lonlat: bool) -> np.ndarray:
    return _EARTH_RADIUS_KM * on_sphere(places) if lonlat else places


def _tolerance(points: np.ndarray, lonlat: bool) -> float:
    from scipy.spatial import KDTree

    points = np.unique(points, axis=0)
    spacing = np.median(KDTree(points).query(points, 2)[0][:, 1])
    extent = np.ptp(points, axis=0).max()
    return min(
        _SHARE_OF_SPACING * spacing, _SHARE_OF_EXTENT * extent, _KILOMETRES if lonlat else np.inf
    )


def _merged(site: np.ndarray, points: np.ndarray, order: np.ndarray, near: float) -> np.ndarray:
    """For each stay of a station at a place, the latest of its stays nearby."""
    home = np.arange(len(site))
    for stays in pd.Series(order).groupby(site[order]).agg(list):
        left = np.array(stays)
        # A sensor that is still not settled after so many places is plainly mobile.
        for _ in range(100):
            if len(left) < 2:
                break
            close = np.linalg.norm(points[left] - points[left[0]], axis=1) <= near
            home[left[close]], left = left[0], left[~close]
    return home
