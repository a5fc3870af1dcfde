"""Finding the header of a delimited text, and parsing the rows under it."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from spadapt.files.columns import plain_name
from spadapt.files.messages import BadRowsError
from spadapt.files.numbers import MISSING_WORDS, fitting_marks

# A comma is tried after the others because it also turns up inside numbers.
SEPARATORS = ("\t", ";", "|", ",", " ")
_HEADER_LINES = 100
_SAMPLE_LINES = 300
_SAMPLE_BYTES = 2**22


# Any text may ask for this many cells; beyond that, a cell takes up at least a byte in four.
_FREE_CELLS = 10**7


class NoTableError(ValueError):
    """A text holds no table, as notes do."""


@dataclass(frozen=True)
class Header:
    """The lines after `first_line` up to `line`, counted from 1, and the first rows below them.

    Attributes:
        further: The rows under that of the names, by their line.
    """

    separator: str
    names: list[str]
    line: int
    body: list[list[str]]
    score: tuple
    first_line: int
    further: dict[int, list[str]] = field(default_factory=dict)

    def with_body(self, text: bytes) -> Self:
        """The same header, over the rows of another text."""
        return replace(self, body=first_rows(text, self.separator)[self.line :])


def first_rows(text: bytes, separator: str) -> list[list[str]]:
    return [_split(line, separator) for line in _first_lines(text)]


def line_starts(text: bytes, n_lines: int) -> list[int]:
    """Where the text starts, and what follows each of its first lines."""
    return [0, *(match.end() for match in islice(re.finditer(rb"\r\n?|\n", text), n_lines))]


def is_cut(text: bytes, header: Header) -> bool:
    """Whether the text ends in the middle of a row, as a broken download does."""
    if text.endswith((b"\n", b"\r")) or header.separator == " ":
        return False
    lines = text[-(2**16) :].decode(errors="ignore").splitlines()[-6:]
    *before, last = (line.count(header.separator) for line in lines)
    return 0 < last < min(before, default=0) and lines[-1][:1] != "#"


def is_comment(cell: object) -> bool:
    return bool(re.match(r"\s*#(\s|#|$)", str(cell)))


def _first_lines(text: bytes) -> list[str]:
    start = text[: min(_SAMPLE_BYTES, line_starts(text, _SAMPLE_LINES)[-1] + 2**16)]
    return list(islice(io.StringIO(start.decode(errors="ignore"), newline=None), _SAMPLE_LINES))


def find_header(text: bytes, known: Collection[str], separators: Sequence[str]) -> Header:
    """The separator and row that give the most familiar names, and then the most regular table."""
    lines = _first_lines(text)
    start = "".join(lines)
    candidates = []
    for separator in (mark for mark in separators if mark in start):
        rows = [_split(line, separator) for line in lines]
        widths = np.array([len(row) for row in rows])
        for position, row in enumerate(map(_uncommented, rows[:_HEADER_LINES])):
            if len(row) < 2 or (separator == " " and _is_separated(lines[position:])):
                continue
            body, below = rows[position + 1 :], widths[position + 1 :]
            if separator == " " and row[0] in ("#", "##", "%") and len(row) not in below:
                row = row[1:]
            # A title split at its spaces can hold any word, so a header must also span the data.
            usual = np.median(below[below > 0]) if below.any() else 0
            spans = bool(len(row) >= usual >= 2)
            familiar = len({plain_name(cell) for cell in row if cell[:1] > "9"} & set(known))
            nearly = familiar > 1 and len(row) + 1 == usual  # R gives its row numbers no name
            score = (
                familiar * (spans or nearly or separator != " "),
                spans and separator != " ",
                spans,
            )
            candidates.append(Header(separator, row, position + 1, body, score, position))
    if not candidates:
        raise NoTableError("found no table: it needs a header and at least two columns")
    return max(candidates, key=lambda header: header.score)


def _is_separated(lines: list[str]) -> bool:
    """Whether these lines are a table by some other mark, so that their spaces only pad it."""
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines[:4] if line.strip()]
    counts = ({line.count(mark) for line in bare} for mark in ";|,")
    return any(len(count) == 1 and min(count) > 1 for count in counts)


def _uncommented(names: list[str]) -> list[str]:
    """A header without the mark that NumPy and others put before it; '#' alone can be a name."""
    if names and re.match(r"#+\s*[^\W\d]", names[0]):
        return [names[0].lstrip("# "), *names[1:]]
    return names


def _split(line: str, separator: str) -> list[str]:
    """The cells of one line, up to the last that is not empty."""
    line = line.replace("\xa0", " ") if separator == " " else line
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_rows(
    text: bytes, header: Header, is_text: list[bool], decimal: str | None, missing: Sequence[str]
) -> pd.DataFrame:
    """The rows under the header, with columns numbered from 0."""
    breaks = line_starts(text, header.line)
    if len(breaks) <= header.line or not any(header.body):
        raise NoTableError(f"there are no rows under the header on line {header.line}")
    # A short row is as dear as a full one, so a small file could ask for any amount of memory.
    widest = max(line.count(header.separator) + 1 for line in _first_lines(text)[header.line :])
    cells = (text.count(b"\n") or text.count(b"\r")) * max(widest, len(is_text))
    if cells > max(_FREE_CELLS, 4 * len(text)):
        raise ValueError(
            f"the table spans {cells:,} cells, nearly all empty; remove what is no data"
        )
    rows, marks = memoryview(text)[breaks[-1] :], (decimal or ".", [*MISSING_WORDS, *missing])
    # Arrow is twice as fast, but takes no ragged rows, no padded quotes and no open ones.
    neat = b'"' not in text or (b' "' not in text and text.count(b'"') % 2 == 0)
    frame = None
    if neat and header.separator != " ":
        frame = _parse_regular(rows, header, is_text, *marks, b'"' in text)
    if frame is None:
        frame = _parse_ragged(rows, header, is_text, *marks)
    frame.index = pd.RangeIndex(header.line + 1, header.line + 1 + len(frame), name="line")
    return frame


def _parse_regular(
    rows: memoryview,
    header: Header,
    is_text: list[bool],
    decimal: str,
    missing: list[str],
    quoted: bool,
) -> pd.DataFrame | None:
    """The rows by Arrow, or None if they are ragged or hold words among their numbers."""
    # Columns of words and dates are text too, whatever their names.
    worded = {
        k
        for row in header.body[:20]
        for k, cell in enumerate(row)
        if cell not in missing and not fitting_marks(cell) and "inf" not in cell.lower()[:4]
    }
    label = pa.dictionary(pa.int32(), pa.string())
    types = {
        str(k): label if text or k in worded else pa.float64() for k, text in enumerate(is_text)
    }
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(pa.py_buffer(rows)),
            pa.csv.ReadOptions(column_names=list(types), use_threads=False, block_size=2**22),
            pa.csv.ParseOptions(
                delimiter=header.separator,
                ignore_empty_lines=False,
                newlines_in_values=quoted,
                quote_char=quoted and '"',
            ),
            pa.csv.ConvertOptions(
                column_types=types, check_utf8=False, null_values=missing, decimal_point=decimal
            ),
        )
    except pa.ArrowInvalid:
        return None
    frame = table.to_pandas(use_threads=False).rename(columns=int)
    for position, column in frame.select_dtypes("category").items():
        blank = [cell for cell in column.cat.categories if not cell.strip()]
        frame[position] = column.cat.remove_categories(blank) if blank else column
    return frame


def _parse_ragged(
    rows: memoryview, header: Header, is_text: list[bool], decimal: str, missing: list[str]
) -> pd.DataFrame:
    # Room for trailing separators; the caller refuses anything found there.
    sample = bytes(rows[:_SAMPLE_BYTES]).splitlines()[:_SAMPLE_LINES]
    widest = max(line.count(header.separator.encode()) for line in sample)
    width = max(widest + 1, len(is_text)) + 1
    kinds = [*is_text, *[False] * (width - len(is_text))]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # parse_numbers sorts those out
            frame = pd.read_csv(
                io.BytesIO(rows),
                sep=header.separator,
                header=None,
                names=range(width),
                # Not "category", under which pandas would read the labels 007 and 008 as numbers.
                dtype={k: object for k, as_text in enumerate(kinds) if as_text},
                na_values={k: [""] if as_text else missing for k, as_text in enumerate(kinds)},
                keep_default_na=False,
                decimal=decimal,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except pd.errors.ParserError as error:
        raise _explained(error, header.line) from error
    for position in np.flatnonzero(is_text):
        frame[position] = pd.Categorical.from_codes(*pd.factorize(frame[position].to_numpy()))
    return frame


def _explained(error: Exception, header_line: int) -> ValueError:
    if match := re.search(r"in line (\d+), saw", str(error)):
        return too_many_cells(header_line + int(match[1]))
    if match := re.search(r"inside string starting at row (\d+)", str(error)):
        line = header_line + 1 + int(match[1])
        message = f"line {line} opens a quote that never closes; close it"
        return BadRowsError(message, pd.Index([line]))
    return ValueError(f"the table cannot be parsed ({str(error).strip()}); export it again as CSV")


def too_many_cells(line: int) -> BadRowsError:
    message = f"line {line} has more cells than the header; put quotes round cells with a separator"
    return BadRowsError(message, pd.Index([line]))
