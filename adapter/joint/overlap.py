"""The steps and stations that two panels share."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spadapt.data.arrays import as_text
from spadapt.data.calendar import as_numbers
from spadapt.data.geometry import Geometry
from spadapt.data.network import match_sites
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction

Table = Panel | Prediction


@dataclass(frozen=True)
class Overlap:
    """For each row and column of one table, its position in a source, or -1."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, table: Table, source: Table, geometry: Geometry) -> Self:
        return cls(same_steps(table, source), same_stations(table, source, geometry))

    @property
    def is_empty(self) -> bool:
        return bool((self.rows < 0).all() or (self.columns < 0).all())

    def part(self, rows: np.ndarray, columns: np.ndarray) -> Self:
        return type(self)(self.rows[rows], self.columns[columns])

    def take(self, cells: np.ndarray, fill: float | np.ndarray = np.nan) -> np.ndarray:
        """The source's cells in the shape of the table, with `fill` where it has none."""
        is_shared = (self.rows >= 0)[:, None] & (self.columns >= 0)
        return np.where(is_shared, cells[np.ix_(self.rows, self.columns)], fill)


def same_stations(table: Table, source: Table, geometry: Geometry) -> np.ndarray:
    """Matched as a model matches them: by label, or else by place."""
    places = [
        (geometry(x.coords), None if x.sites is None else as_text(x.sites)) for x in (table, source)
    ]
    if all(map(np.array_equal, *places)):
        return np.arange(len(table.coords))
    return match_sites(*places[0], *places[1])


def order_in_time(table: Table) -> np.ndarray:
    ticks = as_numbers(table.times)
    return np.arange(_length(table)) if ticks is None else ticks.argsort(kind="stable")


def same_steps(table: Table, source: Table) -> np.ndarray:
    if table.times is None and source.times is None and _length(table) == _length(source):
        return np.arange(_length(table))
    if table.times is None or source.times is None:
        raise ValueError("give every variable times, or none of them and the same number of steps")
    if np.array_equal(table.times, source.times):
        return np.arange(_length(table))
    known = pd.Index(source.times)
    if not known.is_unique:
        raise ValueError("variables with different times must not repeat one; merge those rows")
    return known.get_indexer(pd.Index(table.times))


def _length(table: Table) -> int:
    return table.n_steps if isinstance(table, Panel) else len(table.mean)
