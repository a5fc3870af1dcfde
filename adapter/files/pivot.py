"""From a long table, one row a reading, to a panel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files.columns import Columns

# 2 GB for each table of the panel; 100,000 sites by 2,500 steps.
MAX_CELLS = 250_000_000


def check_panel_size(n_steps: int, n_sites: int) -> None:
    cells = int(n_steps) * int(n_sites)
    if cells > MAX_CELLS:
        raise ValueError(
            f"{n_steps:,} steps by {n_sites:,} sites make {cells:,} cells ({cells * 8e-9:.1f} GB) "
            f"and the limit is {MAX_CELLS:,}; round the times to a common step, "
            "or take fewer sites or a shorter period"
        )


def pivot(frame: pd.DataFrame, columns: Columns) -> Panel:
    """Times ascend, and sites are sorted by their label as text, or else by their coordinates.

    Messages cite rows by the frame's index, which a file reader sets to line numbers.
    """
    if frame.empty:
        raise ValueError("the table has no rows")
    if columns.site is None:
        site, labels = _places(frame, columns.coords), None
    else:
        site, labels = _ordered_codes(frame, columns.site, as_text=True)
    if columns.time is None:
        step, times = np.zeros(len(frame), int), None
    else:
        step, times = _ordered_codes(frame, columns.time, as_text=False)
    n_steps, n_sites = step.max() + 1, site.max() + 1
    check_panel_size(n_steps, n_sites)
    cell = step * n_sites + site

    def site_at(row: int) -> str:
        if labels is None:
            return f"the site at {tuple(frame[list(columns.coords)].iloc[row].tolist())}"
        return f"site {str(labels[site[row]])!r}"

    def per_site(name: str) -> np.ndarray:
        table, clash = _scatter(_numbers(frame, name), site, n_sites)
        if clash:
            raise ValueError(
                f"{site_at(clash[0])} has two values of {name!r}: {_cite(frame, name, clash)}; "
                "correct one, or give a station that moved a new label"
            )
        if np.isnan(table).any():
            row = int(np.isnan(table)[site].argmax())
            raise ValueError(f"{site_at(row)} has no {name!r} ({_row(frame, row)}); fill it in")
        return table

    def per_cell(name: str) -> np.ndarray:
        table, clash = _scatter(_numbers(frame, name), cell, n_steps * n_sites)
        if clash:
            when, remedy = "", "name the column of times with the `time` option"
            if columns.time is not None:
                when, remedy = f" at {frame[columns.time].iloc[clash[0]]}", "remove or correct one"
            raise ValueError(
                f"{site_at(clash[0])} has two values of {name!r}{when}: "
                f"{_cite(frame, name, clash)}; {remedy}"
            )
        return table.reshape(n_steps, n_sites)

    return Panel(
        coords=_stack([per_site(name) for name in columns.coords]),
        site_features=_stack([per_site(name) for name in columns.features]),
        values=None if columns.value is None else per_cell(columns.value),
        baseline=None if columns.baseline is None else per_cell(columns.baseline),
        covariates=_stack([per_cell(name) for name in columns.covariates]),
        times=times,
        sites=labels,
        lonlat=bool(columns.lonlat),
    )


def _ordered_codes(frame: pd.DataFrame, name: str, as_text: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the column's sorted distinct entries, and those entries."""
    codes, distinct = pd.factorize(frame[name])
    if codes.min() < 0:
        raise ValueError(f"{_row(frame, int(codes.argmin()))} has no {name!r}; fill it in")
    entries = pd.Index(np.asarray(distinct))
    if isinstance(entries, pd.PeriodIndex):
        entries = entries.to_timestamp()
    if isinstance(entries, pd.DatetimeIndex) and entries.tz is not None:
        entries = entries.tz_convert(None)
    if not as_text and entries.dtype.kind == "O":
        try:
            entries = pd.to_datetime(entries, format="ISO8601", utc=True).tz_convert(None)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name!r} holds text that cannot be put in time order, such as "
                f"{entries[0]!r}; convert it with pandas.to_datetime first"
            ) from None
    keys = np.asarray(entries, dtype=str if as_text else None)
    _, first, rank = np.unique(keys, return_index=True, return_inverse=True)
    return rank[codes], (keys if entries.dtype.kind == "O" else np.asarray(entries))[first]


def _places(frame: pd.DataFrame, coords: Sequence[str]) -> np.ndarray:
    """Number the distinct places, for tables whose sites have no label."""
    site = np.zeros(len(frame), int)
    for name in coords:
        position, distinct = _ordered_codes(_numbers_frame(frame, name), name, as_text=False)
        site = pd.factorize(site * len(distinct) + position, sort=True)[0]
    return site


def _numbers_frame(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    return pd.DataFrame({name: _numbers(frame, name)}, index=frame.index)


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    try:
        numbers = frame[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"column {name!r} must hold numbers: {error}") from error
    if np.isinf(numbers).any():
        where = _row(frame, int(np.isinf(numbers).argmax()))
        raise ValueError(f"{where} has an infinite {name!r}; correct it or leave it empty")
    return numbers


def _scatter(numbers: np.ndarray, slots: np.ndarray, size: int) -> tuple[np.ndarray, list[int]]:
    """Put each number in its slot; also return two rows that disagree about a slot, if any."""
    present = ~np.isnan(numbers)
    table = np.full(size, np.nan)
    rows = slice(None) if present.all() else present  # a slice copies nothing
    table[slots[rows]] = numbers[rows]
    overwritten = present & (table[slots] != numbers)
    if not overwritten.any():
        return table, []
    first = int(overwritten.argmax())
    rival = present & (slots == slots[first]) & (numbers != numbers[first])
    return table, sorted([first, int(rival.argmax())])


def _stack(layers: list[np.ndarray]) -> np.ndarray | None:
    return np.stack(layers, axis=-1) if layers else None


def _row(frame: pd.DataFrame, position: int) -> str:
    return f"{frame.index.name or 'row'} {frame.index[position]}"


def _cite(frame: pd.DataFrame, name: str, rows: list[int]) -> str:
    return " and ".join(f"{frame[name].iloc[row]} on {_row(frame, row)}" for row in rows)
