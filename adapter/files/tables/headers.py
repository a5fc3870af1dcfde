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
    below = next(filter(None, header.body), [])
    kinds = list(map(kind_of, header.names))
    if not header.score[0] and kinds == list(map(kind_of, below)) and set(kinds) - {"word", ""}:
        raise NoTableError(
            f"line {header.line} holds data, and no header is above it; name the "
            f"{len(kinds)} columns in their order with the `columns` option"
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
            # A title may hold a number too, but is not as wide as the table.
            line = next(
                k for k in data if len(rows[k]) == widths[-1] or _starts_alike(rows, k, data)
            )
            if text[: 2**22].splitlines()[line].count(separator.encode()) + 1 >= len(names):
                return Header(separator, names, line, rows[line:], (len(names),), first_line=line)
    raise NoTableError(
        f"{len(names)} names are given for the columns, but the rows have {(*widths, 0)[0]}"
    )


def _starts_alike(rows: list[list[str]], line: int, data: list[int]) -> bool:
    """Whether a row is the table's, though its last cells are empty."""
    full = rows[max(data, key=lambda k: len(rows[k]))]
    return all(kind_of(a) in ("", kind_of(b)) for a, b in zip(rows[line], full, strict=False))


def _with_further_rows(header: Header) -> Header:
    """Rows of units, statistics or sensors' heights come before the first row of data."""
    rows = {k: row for k, row in enumerate(header.body) if row and not is_comment(row[0])}
    lines = list(rows)
    is_dated = any(is_date(rows[k][0]) for k in lines[: _MOST_FURTHER_ROWS + 1])

    def is_further(row: list[str]) -> bool:
        if is_dated and not re.search(r"\d", row[0]):
            return bool(row[0]) or not any(map(fitting_marks, row))
        return not any(fitting_marks(cell) or cell[:1].isdigit() or is_date(cell) for cell in row)

    count = next((n for n, k in enumerate(lines) if not is_further(rows[k])), len(lines))
    if not 0 < count <= _MOST_FURTHER_ROWS or count == len(lines):
        return header
    end = lines[count - 1] + 1
    further = {header.line + 1 + k: rows[k] for k in lines[:count] if "".join(rows[k]).strip("-=")}
    return replace(header, line=header.line + end, body=header.body[end:], further=further)
