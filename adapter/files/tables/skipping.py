"""Going on past the bad cells of a table, by leaving them out and reading it again."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from spadapt.files.messages import BadRowsError, counted, note, row_numbers
from spadapt.files.tables.parsing import Table

Given = TypeVar("Given")
Found = TypeVar("Found")
MOST_ATTEMPTS = 100  # each mends one kind of fault in one column, or one garbled line


def past_bad_cells(read: Callable[[Table], Found], table: Table) -> Found:
    """If half of the rows are at fault, it is the table that is misread, and the refusal stands."""
    n_rows = len(table.frame)

    def mend(table: Table, error: BadRowsError) -> Table:
        frame, is_bad = table.frame, table.frame.index.isin(error.rows)
        if not is_bad.any() or 2 * (~is_bad).sum() <= n_rows:
            raise error
        _report(error, "cell" if error.column in frame else "row", frame.index[is_bad])
        if error.column not in frame:
            return replace(table, frame=frame[~is_bad])
        blanked = frame[error.column].astype(object).mask(is_bad)
        return replace(table, frame=frame.assign(**{str(error.column): blanked}))

    return _retried(read, table, mend)


def past_bad_lines(parse: Callable[[bytes], Found], text: bytes, file: str) -> Found:
    """A garbled line is emptied, so that the others keep their numbers."""

    def mend(text: bytes, error: BadRowsError) -> bytes:
        lines = text.splitlines()
        for line in error.rows:
            lines[line - 1] = b""
        _report(error, "row", pd.Index([f"{n} of {file}" if file else n for n in error.rows]))
        return b"\n".join([*lines, b""])

    return _retried(parse, text, mend)


def _retried(
    attempt: Callable[[Given], Found], given: Given, mend: Callable[[Given, BadRowsError], Given]
) -> Found:
    """Only the last attempt gives its warnings."""
    for _ in range(MOST_ATTEMPTS):
        try:
            with warnings.catch_warnings(record=True) as noticed:
                warnings.simplefilter("always")
                found = attempt(given)
        except BadRowsError as error:
            given = mend(given, error)
            continue
        for each in noticed:
            note(str(each.message))
        return found
    return attempt(given)


def _report(error: BadRowsError, noun: str, rows: pd.Index) -> None:
    lines = f" ({', '.join(row_numbers(rows))})" if len(rows) > 1 or not rows.name else ""
    note(f"skipped {counted(len(rows), noun)}{lines}: {error}")
