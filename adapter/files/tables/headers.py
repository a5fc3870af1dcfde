"""Headers as loggers write them: over several rows, with names that repeat, or not at all."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from spadapt.files.columns import plain_name
from spadapt.files.numbers import MISSING_WORDS, fitting_marks
from spadapt.files.tables.dates import is_date
from spadapt.files.tables.delimited import Header, NoTableError, find_header, first_rows, is_comment

_MOST_FURTHER_ROWS = 5


def header_of(
    text: bytes, known: Collection[str], separators: Sequence[str], names: Sequence[str]
) -> Header:
    """The header, down to its last row. `names` are for a file that does not have them itself."""
    header = find_header(text, {*known, *map(plain_name, names)}, separators)
    if names and not set(map(plain_name, names)) <= set(map(plain_name, header.names)):
        return _given_header(text, separators, list(names))
    below = max(header.body[:5], key=len, default=[])
    is_data = header.names[0] and has_data(header.names) and _are_alike(header.names, below)
    if is_data and below and not header.score[0]:
        raise NoTableError(
            f"line {header.line} holds data, and no header is above it; name the "
            f"{max(len(header.names), len(below))} columns in their order with the `columns` option"
        )
    return _with_further_rows(header)


def kind_of(cell: str) -> str:
    if cell in MISSING_WORDS:
        return ""
    return "date" if is_date(cell) else "number" if fitting_marks(cell) else "word"


def distinct_names(names: Sequence[str]) -> list[str]:
    """A name for every column; `columns.header_name` gives the file's own back."""
    counts = Counter(names)
    return [
        f"unnamed {k}" if not name else f"{name} [column {k}]" if counts[name] > 1 else name
        for k, name in enumerate(names, 1)
    ]


def has_data(row: list[str]) -> bool:
    return any(fitting_marks(cell) or is_date(cell) for cell in row)


def _given_header(text: bytes, separators: Sequence[str], names: list[str]) -> Header:
    widths = []
    for separator in separators:
        rows = first_rows(text, separator)
        data = [k for k, row in enumerate(rows) if len(row) > 1 and has_data(row)]
        widths += [max(len(rows[k]) for k in data)] if data else []
        if data and widths[-1] <= len(names):
            # A title may hold a number too, but not where the table does.
            full = next(rows[k] for k in data if len(rows[k]) == widths[-1])
            line = next(k for k in data if _are_alike(rows[k], full) or len(rows[k]) == len(full))
            if text[: 2**22].splitlines()[line].count(separator.encode()) + 1 >= len(names):
                return Header(separator, names, line, rows[line:], (len(names),), first_line=line)
    raise NoTableError(
        f"{len(names)} names are given for the columns, but the rows have {(*widths, 0)[0]}"
    )


def _are_alike(row: list[str], other: list[str]) -> bool:
    """Whether two rows have words, numbers and dates in the same places, but for empty cells."""
    pairs = zip(map(kind_of, row), map(kind_of, other), strict=False)
    return all(first == second or not (first and second) for first, second in pairs)


def _with_further_rows(header: Header) -> Header:
    """Rows of units, statistics or sensors' heights come before the first row of data."""
    rows = {k: row for k, row in enumerate(header.body) if row and not is_comment(row[0])}
    lines = list(rows)
    top = [rows[k] for k in lines[: _MOST_FURTHER_ROWS + 1]]
    dated = {k for row in top for k, cell in enumerate(row) if is_date(cell)}

    def is_further(row: list[str]) -> bool:
        if 0 in dated and re.fullmatch(r"\D+", row[0]):
            return True
        return not has_data(row) and (bool(dated) or not any(cell[:1].isdigit() for cell in row))

    count = next((n for n, k in enumerate(lines) if not is_further(rows[k])), len(lines))
    if not 0 < count <= _MOST_FURTHER_ROWS or count == len(lines):
        return header
    end = lines[count - 1] + 1
    further = {header.line + 1 + k: rows[k] for k in lines[:count] if "".join(rows[k]).strip("-=")}
    return replace(header, line=header.line + end, body=header.body[end:], further=further)
