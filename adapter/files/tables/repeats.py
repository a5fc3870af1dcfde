"""Several readings of one site and step: their mean, their mean direction or their sum."""

import re

import numpy as np
import pandas as pd

from spadapt.files.columns import words_of
from spadapt.files.durations import duration_text
from spadapt.files.messages import counted, listing, note
from spadapt.files.pivot import Cells

_AMOUNT = re.compile(
    r"rain\w*|preci\w*|prcp|ppt|pcp|rr\d*|tp|snowfall|nieders\w*|neerslag|pluie|lluvia|pioggia"
    r"|counts?|total|sum|amount|volume|tips|kwh"
)
_NO_AMOUNT = {"rate", "intensity", "mean", "avg", "accumulated", "cumulative", "probability"}
_DIRECTION = re.compile(r"\w*dir(?:ection)?|wd|dd|drct|bearing|heading|azimuth|\w*richtung")
# A site that has this share of its readings in most periods is meant to have them all.
_REGULAR = 0.7
_JITTER = 0.15
_CANCELLED = 1e-6


def is_amount(name: str) -> bool:
    """Whether a name is that of a total over a period."""
    words = words_of(name)
    return any(map(_AMOUNT.fullmatch, words)) and _NO_AMOUNT.isdisjoint(words)


def is_direction(name: str, values: np.ndarray, clashing: np.ndarray) -> bool:
    """Whether readings are degrees: by their name, or as two `clashing` ones lie astride north."""
    fits = np.nanmin(values) >= 0 and 180 < np.nanmax(values) <= 360
    return bool(fits and (any(map(_DIRECTION.fullmatch, words_of(name))) or np.ptp(clashing) > 270))


def check_no_direction(name: str, values: np.ndarray, cell: np.ndarray) -> None:
    """Warn if a plain mean would turn directions on both sides of north into a southerly."""
    if not np.isnan(values).all() and is_direction(name, values, np.zeros(1)):
        groups = pd.Series(values).groupby(cell)
        if (groups.max() - groups.min() > 180).any():
            note(f"if {name!r} is a direction, its plain means are wrong; set `period=360`")


def means(numbers: np.ndarray, cell: np.ndarray, period: float | None) -> np.ndarray:
    """For each row, the mean of its cell; round the circle if it has a `period`."""
    groups = pd.Series(numbers).groupby(cell)
    low, high = groups.transform("min"), groups.transform("max")
    if period is None:
        return groups.transform("mean").clip(low, high).to_numpy()
    angle = 2 * np.pi / period * numbers
    east, north = (means(part(angle), cell, None) for part in (np.sin, np.cos))
    start = -period / 2 if np.nanmin(numbers) < 0 else 0
    mean = ((np.arctan2(east, north) * period / (2 * np.pi)).round(9) - start) % period + start
    # Opposite directions have no mean.
    return np.where(low == high, low, np.where(np.hypot(east, north) < _CANCELLED, np.nan, mean))


def sums(numbers: np.ndarray, cell: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For each row, the sum of those in its cell that `counts` marks."""
    groups = pd.Series(np.where(counts, numbers, np.nan)).groupby(cell)
    # Sums of decimals gather noise in their last digits.
    total = groups.transform("sum").mask(groups.transform("count") == 0).to_numpy()
    scale = np.nanmax(np.abs(total), initial=0) or 1
    return total.round(13 - int(np.log10(scale)))


def first_copies(typed: pd.DataFrame, others: pd.DataFrame, stamped: Cells) -> np.ndarray:
    """The rows but those that repeat another in full, as overlapping downloads do."""
    first = np.ones(len(typed), bool)
    twice = np.flatnonzero(pd.Series(stamped.flat).duplicated(keep=False))
    if len(twice):
        parts = [frame.iloc[twice].reset_index(drop=True) for frame in (typed, others)]
        rows = pd.concat([*parts, pd.Series(stamped.flat[twice])], axis=1, ignore_index=True)
        first[twice] = ~rows.duplicated()
    if not first.all():
        note(f"a row that repeats another in full counts once: {counted((~first).sum(), 'row')}")
    return first


def incomplete(
    has_reading: np.ndarray, stamped: Cells, cells: Cells, lengths: np.ndarray | None
) -> np.ndarray:
    """The rows of cells that lack one of their readings. `lengths` are those of the steps."""
    stamps = pd.Series(has_reading).groupby(stamped.flat).transform("any").to_numpy()
    lacking = pd.Series(~stamps).groupby(cells.flat).transform("any").to_numpy()
    if lengths is None:
        return lacking
    present = pd.Series(stamped.flat).groupby(cells.flat).transform("nunique").to_numpy()
    expected = lengths[cells.step] / intervals(stamped, np.ones(len(stamps), bool))[stamped.site]
    # A log of events has no rate, or lists only its busy spells, and so lacks nothing.
    share = pd.Series(present / expected).groupby(cells.site).transform("median").to_numpy()
    return lacking | ((share >= _REGULAR) & (present < expected - 0.5))


def intervals(cells: Cells, rows: np.ndarray) -> np.ndarray:
    """The usual time between each site's `rows`, in seconds or in steps; NaN if none is usual."""
    n_steps, n_sites = cells.shape
    site, step = np.divmod(np.unique(cells.site[rows] * n_steps + cells.step[rows]), n_steps)
    within = np.diff(site) == 0
    gaps, site = pd.Series(np.diff(cells.clock[step])[within]), site[1:][within]
    usual = gaps.groupby(site).median()
    is_steady = ((gaps / usual[site].to_numpy() - 1).abs() < _JITTER).groupby(site).mean() >= 0.5
    return usual[is_steady].reindex(range(n_sites)).to_numpy()


def check_one_rate(values: np.ndarray, name: str, cells: Cells, step: float) -> None:
    """Warn if sites give totals over different periods. Sums over a `step` make some alike."""
    if cells.times is None or cells.times.dtype.kind != "M" or (values < 0).any():
        return
    seen = ~np.isnan(values)
    if seen.sum() > 0.9 * np.prod(cells.shape):
        return
    rates = np.maximum(intervals(cells, seen), step)
    known = ~np.isnan(rates) & (np.bincount(cells.site[seen], minlength=len(rates)) >= 5)
    if not known.any():
        return
    shortest = rates[known].min()
    slow = known & (rates > 1.9 * shortest)
    if not slow.any():
        return
    rows = slow[cells.site]
    grows = (
        np.nanmean(values[rows]) > np.nanmean(values[~rows]) * (rates[slow].min() / shortest) ** 0.6
    )
    if is_amount(name) or grows:
        longest = duration_text(rates[slow].max())
        sites = "" if cells.labels is None else f" ({listing(cells.labels[slow], 5)})"
        note(
            f"{name!r} comes every {longest} at {counted(slow.sum(), 'site')}{sites} and every "
            f"{duration_text(shortest)} at others; if these are totals they cannot be compared, so "
            f"add them up with `step={longest}` `repeats=sum`"
        )
