"""From a delimited text or Parquet to a data frame indexed by line number."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spadapt.files.assembly import MAX_CELLS
from spadapt.files.columns import TIME_NAMES, plain_name, site_candidates
from spadapt.files.formats import as_damage, check_size
from spadapt.files.messages import note, row_numbers
from spadapt.files.numbers import fitting_marks, proven_mark
from spadapt.files.options import Spelling
from spadapt.files.tables.alignment import aligned
from spadapt.files.tables.delimited import (
    Header,
    NoTableError,
    is_comment,
    parse_rows,
    too_many_cells,
)
from spadapt.files.tables.headers import distinct_names
from spadapt.files.units import canonical


@dataclass(frozen=True)
class Table:
    """The rows, and the decimal mark and coordinate system if the file shows them.

    The rows of several files are indexed by file and line.

    Attributes:
        units: By column, all that rows under the header, or the files' several headers, state.
        has_bare_rows: Whether some rows have nothing but a first cell, such as a date.
        lead: The `leads.Lead` of all the rows, if they are forecasts.
    """

    frame: pd.DataFrame
    decimal: str | None
    system: str | None = None
    units: dict[str, list[str]] = field(default_factory=dict)
    has_bare_rows: bool = False
    lead: Any = None

    def without_bare_rows(self) -> pd.DataFrame:
        if not self.has_bare_rows:
            return self.frame
        bare = self.frame.iloc[:, 1:].isna().all(axis=1).to_numpy()
        _report_skipped(row_numbers(self.frame.index[bare]))
        return self.frame[~bare]


def parse_text(
    text: bytes, header: Header, spelling: Spelling, labels: Collection[str], is_sheet: bool
) -> Table:
    """Every line under the header. Site and time columns, and those in `labels`, stay text."""
    if not is_sheet:
        text, header = aligned(text, header)
    as_text = {"", *TIME_NAMES, *map(plain_name, [*labels, *site_candidates(header.names)])}
    is_text = [plain_name(name) in as_text for name in header.names]
    numeric = [not as_text for as_text in is_text]
    sample = set(islice((cell for row in header.body for cell in compress(row, numeric)), 10_000))
    # A workbook's true numbers have points; commas show that numbers were typed as text.
    is_numeric = is_sheet and not any("," in cell and fitting_marks(cell) for cell in sample)
    decimal = spelling.decimal or ("." if is_numeric else proven_mark(sample))
    if decimal is None and header.separator == ";":
        # Semicolons come from countries where 1.234 may be a thousand: leave it to parse_numbers.
        is_text = [True] * len(is_text)
    # A code like 007 keeps its zeros, in case it is a label or is written out again.
    coded = {k for row in header.body for k, cell in enumerate(row) if re.fullmatch(r"0\d+", cell)}
    is_text = [as_text or k in coded for k, as_text in enumerate(is_text)]
    frame = parse_rows(text, header, is_text, decimal, spelling.missing)
    _check_unnamed(frame, text, header, is_sheet)
    names = distinct_names([*header.names, *[""] * (frame.shape[1] - len(header.names))])
    units = {
        name: [cell.strip("()[] ")]
        for row in list(header.further.values())[::-1]
        for name, cell in zip(names, row, strict=False)
        if canonical(cell.strip("()[] "))
    }
    return Table(frame.set_axis(names, axis=1), decimal, units=units)


def without_notes(table: Table, header: Header) -> Table:
    """Without blank rows, comments, footers, repeated headers and empty columns with no name."""
    frame = table.frame
    first, filled = frame.iloc[:, 0], frame.notna().to_numpy()
    has_cells = filled[:, 1:].any(axis=1)
    if not has_cells.any():
        raise NoTableError("there are no rows under the header")
    skip, lone = ~has_cells, filled[:, 0] & ~has_cells
    if not pd.api.types.is_numeric_dtype(first):
        starts = first.dropna().unique()
        repeated = [header.names[0], *(row[0] for row in header.further.values())]
        silent = first.isin([*filter(is_comment, starts), *filter(None, repeated)]).to_numpy()
        skip |= silent
        lone &= ~silent & ~first.isin([x for x in starts if not str(x).strip()]).to_numpy()
    if skip.all():
        raise NoTableError("there are no rows under the header")
    bare = np.zeros(len(frame), bool)
    if lone.any():
        shapes = set(map(_shape, first[~skip].dropna().unique()[:1000]))
        bare[lone] = [_shape(cell) in shapes and "0" in _shape(cell) for cell in first[lone]]
    _report_skipped([*map(str, header.further), *row_numbers(frame.index[lone & ~bare])])
    skip &= ~bare
    kept = [
        name
        for k, name in enumerate(frame)
        if name != f"unnamed {k + 1}" or _has_text(frame[name][filled[:, k] & ~skip])
    ]
    frame = frame.loc[~skip, kept] if skip.any() else frame[kept]
    return Table(frame, table.decimal, units=table.units, has_bare_rows=bool(bare.any()))


def read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        with as_damage("Parquet"):
            about = pyarrow.parquet.read_metadata(path)
            # As text, a cell would take a digit and a separator at least.
            check_size(2 * about.num_rows * about.num_columns, path.stat().st_size)
            is_huge = (
                about.num_rows > MAX_CELLS or about.num_rows * about.num_columns > 4 * MAX_CELLS
            )
            frame = None if is_huge else pd.read_parquet(path)
    except pyarrow.ArrowInvalid as error:
        raise ValueError(f"the Parquet file is damaged ({error}); write it again") from error
    if frame is None:
        raise ValueError(
            f"{about.num_rows:,} such rows are too many; split them by period or region"
        )
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names])
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    return frame.rename(columns=lambda name: str(name).strip())


def _check_unnamed(frame: pd.DataFrame, text: bytes, header: Header, is_sheet: bool) -> None:
    """Cells beyond the last name are notes if the header has room for them; else a row slipped."""
    beyond = frame.iloc[:, len(header.names) :]
    strays = beyond[beyond.notna().any(axis=1)]
    if strays.empty or is_sheet:
        return
    lines = text.splitlines()

    def width(line: int) -> int:
        cells = lines[line - 1].decode(errors="replace")
        return len(next(csv.reader([cells], delimiter=header.separator, skipinitialspace=True)))

    room = width(header.first_line + 1) if header.line > header.first_line else 0
    for line, *cells in strays.itertuples():
        is_data = _has_text(pd.Series(cells).dropna()) and not is_comment(frame.loc[line, 0])
        if is_data and (header.separator == " " or width(line) > room):
            raise too_many_cells(line)


def _has_text(cells: pd.Series) -> bool:
    return any(str(cell).strip() for cell in cells)


def _shape(cell: object) -> str:
    """'5 Jan 2024' and '17 Feb 2024' have one shape."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", str(cell).strip()))


def _report_skipped(lines: list[str]) -> None:
    if lines:
        note(f"skipped {len(lines)} line(s) with no data: {', '.join(lines[:5])}")
