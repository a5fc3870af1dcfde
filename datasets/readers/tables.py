"""From a text file, a workbook or Parquet to a data frame indexed by line number."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from spadapt.data.columns import KNOWN_NAMES, SITE_NAMES, TIME_NAMES, plain_name
from spadapt.datasets.readers.formats import file_format, sheets_as_text, text_bytes
from spadapt.datasets.readers.numbers import MISSING_WORDS, fitting_marks, proven_mark

# A comma is tried after the others because it also turns up inside numbers.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEADER_LINES = 100
_SAMPLE_LINES = 500
_SAMPLE_BYTES = 2**22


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


@dataclass(frozen=True)
class _Header:
    separator: str
    names: list[str]
    line: int
    body: list[list[str]]
    score: tuple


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
        header = _find_header(text, known, _SEPARATORS)
    as_text = {"", *SITE_NAMES, *TIME_NAMES, *map(plain_name, labels)}
    is_text = [plain_name(name) in as_text for name in header.names]
    sample = {
        cell for row in header.body for cell, skip in zip(row, is_text, strict=False) if not skip
    }
    decimal = spelling.decimal or ("." if kind == "xlsx" else proven_mark(sample))
    if decimal is None and header.separator == ";":
        # Semicolons come from countries where 1.234 may be a thousand: leave it to parse_numbers.
        is_text = [True] * len(is_text)
    frame = _parse(text, header, is_text, decimal, spelling.missing)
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


def _best_sheet(path: Path, known: Collection[str]) -> tuple[bytes, _Header]:
    sheets = [
        (title, text, _find_header(text, known, [","]))
        for title, text in sheets_as_text(path)
        if b"," in text.strip(b",\r\n")
    ]
    if not sheets:
        raise ValueError("no sheet of the workbook holds a table")
    title, text, header = max(sheets, key=lambda sheet: sheet[2].score[0])
    if sum(sheet[2].score[0] > 0 for sheet in sheets) > 1:
        warnings.warn(f"several sheets hold tables; only {title!r} is read", stacklevel=2)
    return text, header


def _find_header(text: bytes, known: Collection[str], separators: Sequence[str]) -> _Header:
    """The separator and row that give the most familiar names, and then the most regular table."""
    start = text[:_SAMPLE_BYTES].decode(errors="ignore")
    lines = list(islice(io.StringIO(start, newline=None), _SAMPLE_LINES))
    candidates = []
    for separator in separators:
        rows = [_split(line, separator) for line in lines]
        for position, row in enumerate(rows[:_HEADER_LINES]):
            if len(row) < 2:
                continue
            body = rows[position + 1 :]
            widths = [len(other) for other in body if other]
            # A title split at its spaces can hold any word, so a header must also span the data.
            spans = bool(widths) and len(row) >= np.median(widths) >= 2
            familiar = len({plain_name(cell) for cell in row if cell[:1] > "9"} & set(known))
            score = (familiar * (spans or separator != " "), spans and separator != " ", spans)
            candidates.append(_Header(separator, row, position + 1, body, score))
    if not candidates:
        raise ValueError("found no table: it needs a header and at least two columns")
    return max(candidates, key=lambda header: header.score)


def _split(line: str, separator: str) -> list[str]:
    """The cells of one line, up to the last that is not empty."""
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _parse(
    text: bytes, header: _Header, is_text: list[bool], decimal: str | None, missing: Sequence[str]
) -> pd.DataFrame:
    """The rows under the header, with columns numbered from 0."""
    breaks = re.finditer(rb"\r\n?|\n", text)
    ends = [match.end() for match in islice(breaks, header.line + _SAMPLE_LINES)]
    if len(ends) < header.line or not any(header.body):
        raise ValueError(f"there are no rows under the header on line {header.line}")
    stream = io.BytesIO(text)
    stream.seek(ends[header.line - 2] if header.line > 1 else 0)
    # Room for trailing separators; anything found there is refused below.
    sample = text[ends[header.line - 1] : ends[-1] if len(ends) > _SAMPLE_LINES else None]
    widest = max(line.count(header.separator.encode()) for line in sample.splitlines())
    width = max(widest + 1, len(is_text)) + 1
    words = [*MISSING_WORDS, *missing]
    kinds = [*is_text, *[False] * (width - len(is_text))]
    try:
        frame = pd.read_csv(
            stream,
            sep=header.separator,
            header=None,
            skiprows=1,
            dtype={position: "category" for position, text in enumerate(kinds) if text},
            na_values={position: [""] if text else words for position, text in enumerate(kinds)},
            keep_default_na=False,
            decimal=decimal or ".",
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            names=range(width),
        )
    except pd.errors.ParserError as error:
        raise ValueError(_explain(error, header.line)) from error
    frame.index = pd.RangeIndex(header.line + 1, header.line + 1 + len(frame), name="line")
    return frame


def _explain(error: Exception, header_line: int) -> str:
    if match := re.search(r"in line (\d+), saw", str(error)):
        return _too_many_cells(header_line + int(match[1]) - 1)
    if match := re.search(r"inside string starting at row (\d+)", str(error)):
        return f"line {header_line + int(match[1])} opens a quote that never closes; close it"
    return f"the table cannot be parsed ({str(error).strip()}); export it again as CSV"


def _too_many_cells(line: int) -> str:
    return f"line {line} has more cells than the header; put quotes round cells with a separator"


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
        notes &= ~skip | ~first.isin([*comments, *(c for c in starts if not str(c).strip())])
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
            raise ValueError(_too_many_cells((stray != "").idxmax()))
    kept = [k for k, name in enumerate(names) if name or (filled[:, k] & ~skip).any()]
    named = [names[k] or f"unnamed {k + 1}" for k in kept]
    if twice := [name for name, count in Counter(named).items() if count > 1]:
        raise ValueError(f"two columns are named {twice[0]!r}; rename or remove one")
    frame = frame[kept].set_axis(named, axis=1)
    return frame[~skip] if skip.any() else frame
