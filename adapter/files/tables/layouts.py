"""Putting results back in the shape of the table that was read."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from spadapt.data.classes import feature_columns
from spadapt.data.panel import Panel
from spadapt.files.columns import Columns
from spadapt.files.forecasts import Lead
from spadapt.files.pivot import Cells
from spadapt.files.tables.time_columns import WHOLE, Parts
from spadapt.files.tables.zones import Zones

# The positions, among the steps and sites that were read, of those to write.
Part = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class TimeStyle:
    """The columns that a table gave its times in: with a zone, in local `zones`, or as they are."""

    parts: Parts
    zoned: bool
    zones: Zones | None
    lead: Lead | None

    def columns(
        self, times: np.ndarray | None, step: np.ndarray, near: np.ndarray, rows: pd.DataFrame
    ) -> dict[str, Any]:
        """The columns at each `step`. An added row takes the zone of the one `near` it."""
        if times is None or times.dtype.kind != "M":
            return {name: pd.Index(times)[step] for name in self.parts}
        known: dict[Any, Any] = {}
        zones = self.zones
        if self.lead is not None:
            times = times - self.lead.shift
        if self.lead is not None and self.lead.column in rows:
            known[self.lead.column] = rows[self.lead.column].array[near]
        if zones is not None and zones.column is not None:
            known[zones.column] = rows[zones.column].array[near]
            stamps, step = zones.local(times[step], near), np.arange(len(step))
        elif zones is not None:
            # Local times go out as they came in, so that the same options read them again.
            stamps = zones.local(times, np.zeros(len(times), int))
        else:
            stamps = pd.DatetimeIndex(times, tz="UTC" if self.zoned else None)
        return known | {
            name: (stamps if part == WHOLE else stamps.strftime(part))[step]
            for name, part in self.parts.items()
        }


def _nearest(source: np.ndarray) -> np.ndarray:
    """For each cell, its own row or else the last before it at its site; -1 stands for none."""
    rows = pd.DataFrame(np.where(source < 0, np.nan, source))
    return rows.ffill().bfill().fillna(0).to_numpy(int).reshape(source.shape)


@dataclass(frozen=True, eq=False)
class LongLayout:
    """A row for every site and step, with the table's own columns.

    Attributes:
        flags: The columns that judge a reading, and so say nothing of an added row.
        used: Which rows have a reading that counts.
    """

    rows: pd.DataFrame
    cells: Cells
    time: TimeStyle
    flags: Collection[str]
    used: np.ndarray | None

    def table(
        self, whole: Panel, columns: Columns, part: Part, layers: dict[str, np.ndarray]
    ) -> pd.DataFrame:
        steps, sites = part
        step, site = (axis.ravel() for axis in np.indices((len(steps), len(sites))))
        cells = self.cells
        if (np.diff(cells.site) != 0).sum() < (np.diff(cells.step) != 0).sum():
            site, step = (axis.ravel() for axis in np.indices((len(sites), len(steps))))
        source = np.full(cells.shape, -1)
        source[cells.step[::-1], cells.site[::-1]] = np.arange(len(self.rows))[::-1]
        # Of several rows in a cell, one that has the cell's reading gives the flags.
        if self.used is not None:
            used = np.flatnonzero(self.used)[::-1]
            source[cells.step[used], cells.site[used]] = used
        row = source[steps[step], sites[site]]
        near = (
            row.clip(0) if self.time.zones is None else _nearest(source)[steps[step], sites[site]]
        )

        known = self.time.columns(whole.times, steps[step], near, self.rows)
        features = feature_columns(whole.site_features, whole.classes)
        lasting = zip(
            (*columns.coords, *columns.features), [*whole.coords.T, *features], strict=True
        )
        classed = compress(columns.features, whole.classes or ())
        as_given = [*columns.sampled, *classed]
        known |= {name: layer[sites[site]] for name, layer in lasting if name not in as_given}
        if whole.sites is not None:
            known[str(columns.site)] = pd.Categorical.from_codes(sites[site], whole.sites)
        results = {name: layer[step, site] for name, layer in layers.items()}
        table = {}
        for name, column in self.rows.items():
            if name in known or name in results:
                table[name] = (known | results)[name]
            else:
                is_own = name == columns.site or name in self.flags
                fallback = -1 if is_own else self._alike(column, sites[site])
                taken = np.where(row < 0, fallback, row)
                table[name] = pd.api.extensions.take(column.array, taken, allow_fill=True)
        return pd.DataFrame(table | results)

    def _alike(self, column: pd.Series, sites: np.ndarray) -> np.ndarray | int:
        """For a cell that had no row: a row of its site, if the column is a property of sites."""
        codes, first = pd.factorize(column)[0], np.zeros(self.cells.shape[1], int)
        first[self.cells.site] = np.arange(len(codes))
        repeats = len(codes) > len(first)
        return first[sites] if repeats and (codes == codes[first][self.cells.site]).all() else -1


@dataclass(frozen=True, eq=False)
class WideLayout:
    """A row for every step and a column for every station; it has room for the values alone."""

    rows: pd.DataFrame
    step: np.ndarray
    sites: dict[str, int]
    time: TimeStyle

    def table(
        self, whole: Panel, columns: Columns, part: Part, layers: dict[str, np.ndarray]
    ) -> pd.DataFrame:
        steps, sites = part
        source = np.full(whole.n_steps, -1)
        source[self.step] = np.arange(len(self.rows))
        times = self.time.columns(whole.times, steps, _nearest(source)[steps], self.rows)
        position = {site: k for k, site in enumerate(sites)}
        table = {}
        for name, column in self.rows.items():
            if name in times:
                table[name] = times[name]
            elif name not in self.sites:
                table[name] = pd.api.extensions.take(column.array, source[steps], allow_fill=True)
            elif self.sites[name] in position:
                table[name] = layers[str(columns.value)][:, position[self.sites[name]]]
        return pd.DataFrame(table)
