"""Putting results back in the shape of the table that was read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files.columns import Columns
from spadapt.files.pivot import Cells
from spadapt.files.tables.time_columns import WHOLE, Parts

# The positions, among the steps and sites that were read, of those to write.
Part = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class TimeStyle:
    """The columns that a table gave its times in, and their zone if it is known."""

    parts: Parts
    zone: str | None

    def columns(self, times: np.ndarray | None) -> dict[str, pd.Index]:
        if times is None or times.dtype.kind != "M":
            return {name: pd.Index(times) for name in self.parts}
        stamps = pd.DatetimeIndex(times)
        if self.zone is not None:
            stamps = stamps.tz_localize("UTC").tz_convert(self.zone)
        # Local times go out as they came in, so that the same options read them again.
        whole = stamps if self.zone == "UTC" else stamps.tz_localize(None)
        return {
            name: whole if part == WHOLE else stamps.strftime(part)
            for name, part in self.parts.items()
        }


@dataclass(frozen=True, eq=False)
class LongLayout:
    """A row for every site and step, with the table's own columns."""

    rows: pd.DataFrame
    cells: Cells
    time: TimeStyle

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
        row = source[steps[step], sites[site]]

        known = {n: at[steps[step]] for n, at in self.time.columns(whole.times).items()}
        features = [] if whole.site_features is None else whole.site_features.T
        lasting = zip(
            (*columns.coords, *columns.features), [*whole.coords.T, *features], strict=True
        )
        known |= {name: layer[sites[site]] for name, layer in lasting}
        if whole.sites is not None:
            known[str(columns.site)] = pd.Categorical.from_codes(sites[site], whole.sites)
        results = {name: layer[step, site] for name, layer in layers.items()}
        table = {}
        for name, column in self.rows.items():
            if name in known or name in results:
                table[name] = (known | results)[name]
            else:
                fallback = -1 if name == columns.site else self._alike(column, sites[site])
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
        times, position = self.time.columns(whole.times), {site: k for k, site in enumerate(sites)}
        table = {}
        for name, column in self.rows.items():
            if name in times:
                table[name] = times[name][steps]
            elif name not in self.sites:
                table[name] = pd.api.extensions.take(column.array, source[steps], allow_fill=True)
            elif self.sites[name] in position:
                table[name] = layers[str(columns.value)][:, position[self.sites[name]]]
        return pd.DataFrame(table)
