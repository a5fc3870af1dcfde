"""From a text file, a workbook or Parquet to a data frame indexed by line number."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from pathlib import Path

import pandas as pd

from spadapt.files.columns import KNOWN_NAMES, SITE_NAMES, TIME_NAMES, plain_name
from spadapt.files.delimited import (
    SEPARATORS,
    Header,
    find_header,
    parse_rows,
    too_many_cells,
)
from spadapt.files.formats import file_format, sheets_as_text, text_bytes
from spadapt.files.numbers import fitting_marks, proven_mark


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How a file writes things, where that cannot be told from the file."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    decimal: str | None


def read_table(
    path: Path, spelling: Spelling, labels: Collection[str], expected: Collection[str]
) -> Table:
    """Read a table. Site and time columns, and those in `labels`, stay text.

    The `expected` names help to find the header among titles and notes.
    """
    if spelling.decimal not in (None, ".", ","):
        raise ValueError(f"the `decimal` option must be '.' or ',', not {spelling.decimal!r}")
    kind = file_format(path)
    if kind == "netcdf":
        raise ValueError("a table is needed here, not NetCDF; export it as CSV")
    if kind == "parquet":
        return Table(_parquet(path), spelling.decimal)
    known = KNOWN_NAMES | {plain_name(name) for name in expected}
    if kind == "xlsx":
        text, header = _best_sheet(path, known)
    else:
        text = text_bytes(path, spelling.encoding)
        header = find_header(text, known, SEPARATORS)
    as_text = {"", *SITE_NAMES, *TIME_NAMES, *map(plain_name, labels)}
    is_text = [plain_name(name) in as_text for name in header.names]
    numeric = [not as_text for as_text in is_text]
    sample = set(islice((cell for row in header.body for cell in compress(row, numeric)), 10_000))
    decimal = spelling.decimal or ("." if kind == "xlsx" else proven_mark(sample))
    if decimal is None and header.separator == ";":
        # Semicolons come from countries where 1.234 may be a thousand: leave it to parse_numbers.
        is_text = [True] * len(is_text)
    frame = parse_rows(text, header, is_text, decimal, spelling.missing)
    return Table(_without_notes(frame, header.names), decimal)


def _parquet(path: Path) -> pd.DataFrame:
    try:
        frame = pd.read_parquet(path)
    except (OSError, ValueError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}); write it again") from error
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names])
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="row")
    return frame.rename(columns=lambda name: str(name).strip())


def _best_sheet(path: Path, known: Collection[str]) -> tuple[bytes, Header]:
    sheets = [
        (title, text, find_header(text, known, [","]))
        for title, text in sheets_as_text(path)
        if b"," in text.strip(b",\r\n")
    ]
    if not sheets:
        raise ValueError("no sheet of the workbook holds a table")
    title, text, header = max(sheets, key=lambda sheet: sheet[2].score[0])
    if sum(sheet[2].score[0] > 0 for sheet in sheets) > 1:
        warnings.warn(f"several sheets hold tables; only {title!r} is read", stacklevel=2)
    return text, header


def _without_notes(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Name the columns, and drop blank rows, comments, a row of units and repeated headers."""
    first = frame[0]
    filled = frame.notna().to_numpy()
    has_cells = filled[:, 1:].any(axis=1)
    skip = ~has_cells
    notes = filled[:, 0] & ~has_cells & (len(names) > 2)
    if not pd.api.types.is_numeric_dtype(first):
        starts = first.dropna().unique()
        comments = [cell for cell in starts if re.match(r"\s*#(\s|#|$)", str(cell))]
        skip |= first.isin([*comments, names[0]]).to_numpy()
        blanks = [cell for cell in starts if not str(cell).strip()]
        notes &= ~first.isin([*comments, *blanks]).to_numpy()
    if skip.all():
        raise ValueError("there are no rows under the header")
    top = int(skip.argmin())
    cells = [str(cell).strip() for cell in frame.iloc[top].dropna()]
    if not any(fitting_marks(cell) or cell[:1].isdigit() for cell in cells):
        skip[top] = notes[top] = True
    if notes.any():
        lines = ", ".join(map(str, frame.index[notes][:5]))
        warnings.warn(f"skipped {notes.sum()} line(s) with no data: {lines}", stacklevel=2)
    for position in range(len(names), frame.shape[1]):
        stray = frame[position][filled[:, position] & ~skip].astype(str).str.strip()
        if (stray != "").any():
            raise ValueError(too_many_cells((stray != "").idxmax()))
    kept = [k for k, name in enumerate(names) if name or (filled[:, k] & ~skip).any()]
    named = [names[k] or f"unnamed {k + 1}" for k in kept]
    if twice := [name for name, count in Counter(named).items() if count > 1]:
        raise ValueError(f"two columns are named {twice[0]!r}; rename or remove one")
    frame = frame[kept].set_axis(named, axis=1)
    return frame[~skip] if skip.any() else frame
