"""From a long table, one row a reading, to a panel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from spadapt.data.calendar import Instants
from spadapt.data.classes import as_classes, has_classes
from spadapt.data.panel import Panel
from spadapt.files.assembly import assemble, check_panel_size
from spadapt.files.columns import Columns
from spadapt.files.messages import BadRowsError, row_name
from spadapt.files.numbers import factorized


class RepeatError(ValueError):
    """Two rows, at these positions, give one cell two numbers in the column `name`."""

    def __init__(self, fault: str, remedy: str, rows: list[int], name: str) -> None:
        super().__init__(f"{fault}; {remedy}")
        self.fault, self.rows, self.name = fault, rows, name


@dataclass(frozen=True, eq=False)
class Cells:
    """Each row's step and site, as positions among the ascending times and the sorted labels."""

    step: np.ndarray
    times: np.ndarray | None
    site: np.ndarray
    labels: np.ndarray | None

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: Columns) -> Self:
        """Sites are sorted by their label as text, or else by their coordinates."""
        if frame.empty:
            raise ValueError("the table has no rows")
        if columns.site is None:
            site, labels = number_places(frame, columns.coords), None
        else:
            site, labels = _ordered_codes(frame[columns.site], as_text=True)
        if columns.time is None:
            return cls(np.zeros(len(frame), int), None, site, labels)
        return cls(*_ordered_codes(frame[columns.time], as_text=False), site, labels)

    @property
    def shape(self) -> tuple[int, int]:
        n_sites = int(self.site.max()) + 1 if self.labels is None else len(self.labels)
        return 1 if self.times is None else len(self.times), n_sites

    @cached_property
    def flat(self) -> np.ndarray:
        """Each row's position among all cells."""
        return self.step * self.shape[1] + self.site

    @property
    def clock(self) -> np.ndarray:
        """The steps as numbers: seconds, if they are dated."""
        if self.times is None or self.times.dtype.kind not in "iuf":
            return np.zeros(1) if self.times is None else Instants.of(self.times).values
        return self.times.astype(float)


def pivot(frame: pd.DataFrame, columns: Columns, cells: Cells | None = None) -> Panel:
    """Rows that disagree about a cell are refused by their entries in the index."""
    at = cells or Cells.of(frame, columns)
    n_steps, n_sites = at.shape
    check_panel_size(n_steps, n_sites)

    def site_at(row: int) -> str:
        if at.labels is None:
            return f"the site at {tuple(frame[list(columns.coords)].iloc[row].tolist())}"
        return f"site {str(at.labels[at.site[row]])!r}"

    def per_site(name: str) -> Any:
        own = as_classes(frame[name]) if name in classed else None
        entries = _numbers(frame, name) if own is None else np.where(own.isna(), np.nan, own.codes)
        table, clash = scatter(entries, at.site, n_sites)
        if clash:
            remedy = "correct one, or name it with the `covariates` option if it changes in time"
            if name in columns.coords or own is not None:
                remedy = "correct one, or give a station that moved a new label"
            raise ValueError(
                f"{site_at(clash[0])} has two values of {name!r}: {_cite(frame, name, clash)}; "
                + remedy
            )
        if name in columns.coords and np.isnan(table).any():
            row = int(np.isnan(table)[at.site].argmax())
            where = row_name(frame.index, row)
            message = f"{site_at(row)} has no {name!r} ({where}); fill it in"
            raise BadRowsError(message, frame.index[np.isnan(table)[at.site]])
        if own is not None:
            return pd.Categorical.from_codes(
                np.nan_to_num(table, nan=-1).astype(int), own.categories
            )
        return table

    def per_cell(name: str) -> np.ndarray:
        numbers = _numbers(frame, name)
        table, clash = scatter(numbers, at.flat, n_steps * n_sites)
        if clash:
            when, remedy = "", "name the column of times with the `time` option"
            if columns.time is not None:
                when, remedy = f" at {frame[columns.time].iloc[clash[0]]}", "remove or correct one"
            fault = f"{site_at(clash[0])} has two values of {name!r}{when}"
            raise RepeatError(f"{fault}: {_cite(frame, name, clash)}", remedy, clash, name)
        return table.reshape(n_steps, n_sites)

    classed = [n for n in columns.features if columns.is_class(n) or has_classes(frame[n])]
    lasting = (*columns.coords, *columns.features)
    changing = filter(None, (columns.value, columns.baseline, *columns.covariates))
    if both := [name for name in (columns.value, *columns.covariates) if name in lasting]:
        raise ValueError(f"{both[0]!r} is given two roles; name it once")
    layers = {name: per_site(name) for name in lasting} | {n: per_cell(n) for n in changing}
    return assemble(columns, layers, at.times, at.labels)


def scatter(numbers: np.ndarray, slots: np.ndarray, size: int) -> tuple[np.ndarray, list[int]]:
    """Put each number in its slot; also return two rows that disagree about a slot, if any."""
    present = ~np.isnan(numbers)
    table = np.full(size, np.nan)
    rows = slice(None) if present.all() else present  # a slice copies nothing
    table[slots[rows]] = numbers[rows]
    if np.count_nonzero(~np.isnan(table)) == np.count_nonzero(present):
        return table, []  # no slot was taken twice
    overwritten = present & (table[slots] != numbers)
    if not overwritten.any():
        return table, []
    first = int(overwritten.argmax())
    rival = present & (slots == slots[first]) & (numbers != numbers[first])
    return table, sorted([first, int(rival.argmax())])


def number_places(frame: pd.DataFrame, coords: Sequence[str]) -> np.ndarray:
    """Number the distinct places, for tables whose sites have no label."""
    site = np.zeros(len(frame), int)
    for name in coords:
        column = pd.Series(_numbers(frame, name), frame.index, name=name)
        position, distinct = _ordered_codes(column, as_text=False)
        site = pd.factorize(site * len(distinct) + position, sort=True)[0]
    return site


def _ordered_codes(column: pd.Series, as_text: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the column's sorted distinct entries, and those entries."""
    codes, distinct = factorized(column)
    if codes.min() < 0:
        where = row_name(column.index, codes.argmin())
        raise BadRowsError(f"{where} has no {column.name!r}; fill it in", column.index[codes < 0])
    entries = pd.Index(np.asarray(distinct))
    if isinstance(entries, pd.PeriodIndex):
        entries = entries.to_timestamp()
    if isinstance(entries, pd.DatetimeIndex) and entries.tz is not None:
        entries = entries.tz_convert(None)
    if not as_text and entries.dtype.kind == "O" and not hasattr(entries[0], "calendar"):
        try:
            entries = pd.to_datetime(entries, format="ISO8601", utc=True).tz_convert(None)
        except (TypeError, ValueError):
            raise ValueError(
                f"{column.name!r} holds text that cannot be put in time order, such as "
                f"{entries[0]!r}; convert it with pandas.to_datetime first"
            ) from None
    keys = np.asarray(entries, dtype=str if as_text else None)
    _, first, rank = np.unique(keys, return_index=True, return_inverse=True)
    return rank[codes], (keys if entries.dtype.kind == "O" else np.asarray(entries))[first]


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    try:
        numbers = frame[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"column {name!r} must hold numbers: {error}") from error
    if np.isinf(numbers).any():
        where = row_name(frame.index, np.isinf(numbers).argmax())
        message = f"{where} has an infinite {name!r}; correct it or leave it empty"
        raise BadRowsError(message, frame.index[np.isinf(numbers)], name)
    return numbers


def _cite(frame: pd.DataFrame, name: str, rows: list[int]) -> str:
    return " and ".join(f"{frame[name].iloc[row]} on {row_name(frame.index, row)}" for row in rows)
