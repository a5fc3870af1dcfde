"""From a text file, a workbook or Parquet to a data frame indexed by line number."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress, islice
from pathlib import Path

import pandas as pd

from spadapt.files.columns import KNOWN_NAMES, TIME_NAMES, plain_name, site_candidates
from spadapt.files.formats import GRID_FORMATS, file_format
from spadapt.files.messages import note
from spadapt.files.numbers import fitting_marks, proven_mark
from spadapt.files.options import Spelling
from spadapt.files.tables.alignment import aligned
from spadapt.files.tables.delimited import (
    SEPARATORS,
    Header,
    find_header,
    parse_rows,
    too_many_cells,
)
from spadapt.files.tables.text import sheets_as_text, text_bytes


@dataclass(frozen=True)
class Table:
    """The rows, and the decimal mark and coordinate system if the file shows them."""

    frame: pd.DataFrame
    decimal: str | None
    system: str | None = None


def read_table(
    path: Path, spelling: Spelling, labels: Collection[str], expected: Collection[str]
) -> Table:
    """Read a table. Site and time columns, and those in `labels`, stay text.

    The `expected` names help to find the header among titles and notes.
    """
    kind = file_format(path)
    if kind in (*GRID_FORMATS, "points"):
        raise ValueError(f"a table is needed here, not {kind}; export it as CSV")
    if kind == "Parquet":
        return Table(_parquet(path), spelling.decimal)
    known = KNOWN_NAMES | {plain_name(name) for name in expected}
    if kind == "xlsx":
        text, header = _best_sheet(path, known)
    else:
        text = text_bytes(path, spelling.encoding)
        text, header = aligned(text, find_header(text, known, SEPARATORS))
    as_text = {"", *TIME_NAMES, *map(plain_name, [*labels, *site_candidates(header.names)])}
    is_text = [plain_name(name) in as_text for name in header.names]
    numeric = [not as_text for as_text in is_text]
    sample = set(islice((cell for row in header.body for cell in compress(row, numeric)), 10_000))
    # A workbook's true numbers have points; commas show that numbers were typed as text.
    is_numeric = kind == "xlsx" and not any("," in cell and fitting_marks(cell) for cell in sample)
    decimal = spelling.decimal or ("." if is_numeric else proven_mark(sample))
    if decimal is None and header.separator == ";":
        # Semicolons come from countries where 1.234 may be a thousand: leave it to parse_numbers.
        is_text = [True] * len(is_text)
    # A code like 007 keeps its zeros, in case it is a label or is written out again.
    coded = {k for row in header.body for k, cell in enumerate(row) if re.fullmatch(r"0\d+", cell)}
    is_text = [as_text or k in coded for k, as_text in enumerate(is_text)]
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
        note(f"several sheets hold tables; only {title!r} is read")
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
        note(f"skipped {notes.sum()} line(s) with no data: {lines}")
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
