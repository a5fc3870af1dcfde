"""Numbers as people write them: decimal commas, grouped digits and marks for a missing value."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spadapt.files.messages import BadRowsError, counted, note, row_name
from spadapt.files.options import Spelling

_MISSING = ("NA", "N/A", "NaN", "null", "None", "missing", "n.a.", "#N/A", "#DIV/0!", "#VALUE!")
MISSING_WORDS = sorted(
    {spelling for word in _MISSING for spelling in (word, word.lower(), word.upper())}
    | {"", "-", "--", "–", "—", ".", "?", "NULL", "Null", "<NA>"}
)
# Weather services' codes. They could mean something else, so each use is reported.
_MISSING_CODES = re.compile(r"mm?|mq|nr|no ?data|[-*/]{3,}", re.IGNORECASE)
_TRACE_CODES = re.compile(r"t|tr|trace", re.IGNORECASE)

_CENSORED = re.compile(
    r"(?:<=?|≤|＜)\s*(?P<limit>-?[\d.,]*\d(?:e[-+]?\d+)?)|n\.?d\.?|n/d|not[ _]detected"
    r"|non-?detect(?:ed)?|bdl|bl[dq]|bql|(?:<\s*|below )(?:l?lo[dqr]|[mp]?[dqr]l|l[dq]|bg|nwg)",
    re.IGNORECASE,
)

_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－", "0123456789.-")

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999)
_CODES = (*_NINES, 9999999, 888, 8888, 7777, 6999, 9998, 32766, 32767, 32768, 65535, 2**31 - 1)
_SENTINELS = np.array([sign * code for code in _CODES for sign in (1, -1)])
_MOST_CODES = 4  # calm, variable, missing and not measured
_HUGE = 9e19  # 1e20 and 9.97e36 are the usual fill values of climate models


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}\s'’]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def fitting_marks(cell: str) -> list[str]:
    """The decimal marks under which `cell` is a number: both for '12' and for '1,234'."""
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells fit only that one and none fits only the other."""
    proven = {marks[0] for marks in map(fitting_marks, cells) if len(marks) == 1}
    return proven.pop() if len(proven) == 1 else None


def factorized(column: pd.Series) -> tuple[np.ndarray, Any]:
    """`pandas.factorize` in any order, without hashing again a column that is coded already."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, entries = column.cat.codes.to_numpy(np.intp), column.cat.categories
        if len(codes) and codes.min() >= 0 and np.bincount(codes, minlength=len(entries)).all():
            return codes, entries
    return pd.factorize(column)


def holds_numbers(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return bool(column.notna().any())
    cells = (str(cell).strip() for cell in column.dropna().unique()[:1000])
    return any(fitting_marks(cell.lstrip("<≤ ")) for cell in cells)


def holds_words(column: pd.Series) -> bool:
    """Whether most entries are words, unlike a column of numbers with a slip or a code in it."""
    if pd.api.types.is_numeric_dtype(column):
        return False
    cells = {str(cell).strip() for cell in column.dropna().unique()[:1000]} - set(MISSING_WORDS)
    words = [cell for cell in cells if not re.match(r"'?[-+−<>]?[.,]?\d", cell)]
    return 2 * len(words) > len(cells)


def parse_numbers(
    column: pd.Series, decimal: str | None, missing: Sequence[str] = (), name: str | None = None
) -> np.ndarray:
    """The column as floats. `decimal` settles cells like '1,234' if the column itself does not.

    Codes that were settled are reported under `name`, or else under the column's own.
    """
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, distinct = pd.factorize(column)
    # pandas reads a long file in chunks, so a column may hold both text and ready numbers.
    cells = [c if isinstance(c, float) else str(c).strip().removeprefix("'") for c in distinct]
    decimal = proven_mark(cell for cell in cells if isinstance(cell, str)) or decimal
    numbers = np.full(len(cells) + 1, np.nan)  # the last serves the code -1 of an empty cell
    faults = {}
    for code, cell in enumerate(cells):
        try:
            if cell not in missing:
                numbers[code] = cell if isinstance(cell, float) else _number(cell, decimal)
        except ValueError as error:
            faults[code] = error
    # Only an amount has traces.
    is_amount = not ((numbers < 0) & ~_looks_like_code(numbers)).any()
    refused = []
    for code in faults:
        cell, shown = str(cells[code]), name or column.name
        if is_amount and _TRACE_CODES.fullmatch(cell):
            numbers[code] = 0
            note(f"{cell!r} in {shown!r} is read as a trace, which counts as 0")
        elif _MISSING_CODES.fullmatch(cell):
            note(f"{cell!r} in {shown!r} is read as missing")
        else:
            refused.append(code)
    if refused:
        code, rows = refused[0], column.index[np.isin(codes, refused)]
        fault = f"{column.name!r} is {str(cells[code])[:40]!r}, {faults[code]}"
        raise BadRowsError(f"{row_name(rows, 0)}: {fault}", rows, column.name)
    return numbers[codes]


def parse_readings(
    column: pd.Series, decimal: str | None, spelling: Spelling, name: str | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """As `parse_numbers`, and the detection limits if some readings are censored, like '<0.5'."""
    if pd.api.types.is_numeric_dtype(column):
        return parse_numbers(column, decimal), None
    codes, distinct = pd.factorize(column)
    cells = np.array([*distinct, ""], object)
    censored, limits = np.zeros(len(cells), bool), np.full(len(cells), np.nan)
    for code, cell in enumerate(str(cell).strip() for cell in cells):
        if cell in spelling.missing or not (match := _CENSORED.fullmatch(cell)):
            continue
        censored[code], cells[code] = True, match["limit"] or ""
        if not match["limit"] and spelling.detection_limit is None:
            is_vague = cell[0] in "nN"
            rows = column.index[codes == code]
            raise BadRowsError(
                f"{row_name(rows, 0)}: {column.name!r} is {cell!r}, "
                "which is below a limit that the file does not give; set the `detection_limit` "
                "option" + is_vague * " (or, only if it means 'no data', the `missing` option)",
                rows,
                column.name,
            )
        limits[code] = np.nan if match["limit"] else spelling.detection_limit
    if not censored.any():
        return parse_numbers(column, decimal, spelling.missing, name), None
    bare = pd.Series(cells[codes], column.index, name=column.name)
    numbers = parse_numbers(bare, decimal, spelling.missing, name)
    below = np.where(censored[codes], np.fmax(numbers, limits[codes]), np.nan)
    return np.where(censored[codes], np.nan, numbers), below


def _number(cell: str, decimal: str | None) -> float:
    if cell in MISSING_WORDS:
        return np.nan
    cell = cell.translate(_FULL_WIDTH)
    marks = fitting_marks(cell)
    if not marks:
        # A bound or an annotated reading is no gap.
        is_bound = re.search(r"\d|^[<>≤≥]", cell)
        remedy = "" if is_bound else ", or list it with the `missing` option if it marks a gap"
        raise ValueError(f"which is not a number; correct it{remedy}")
    if len(marks) == 2 and decimal is None and re.search("[.,]", cell):
        raise ValueError("where the mark may group thousands or not; set the `decimal` option")
    mark = decimal if decimal in marks else marks[0]
    digits = re.sub(rf"[^-+\deE{mark}]", "", cell.replace("−", "-"))
    return float(digits.replace(",", "."))


def blank_sentinels(numbers: np.ndarray, name: str, missing: Sequence[str]) -> np.ndarray:
    """Turn the codes in `missing` into NaN or, if there are none, what looks like such a code."""
    if missing:
        codes = [
            _number(code, proven_mark([code]) or ".") for code in missing if fitting_marks(code)
        ]
        return np.where(_among(numbers, np.array(codes)), np.nan, numbers)
    if np.isnan(numbers).all():
        return numbers
    if not _looks_like_code(np.array([np.nanmin(numbers), np.nanmax(numbers)])).any():
        return numbers
    suspect = _looks_like_code(numbers)
    others = numbers[~suspect & np.isfinite(numbers)]
    for code, count in zip(*np.unique(numbers[suspect], return_counts=True), strict=True):
        if _stands_apart(code, others):
            numbers = np.where(numbers == code, np.nan, numbers)
            verdict = "taken as missing; to keep it, list the real codes (or NA)"
        elif not others.min() <= code <= others.max():
            verdict = "kept as a number; if it marks a missing value, list it"
        else:
            continue
        cells = counted(count, "cell")
        note(f"{code:g} in {cells} of {name!r} is {verdict} with the `missing` option")
    return numbers


def evident_codes(numbers: np.ndarray) -> list[float]:
    """The numbers that `blank_sentinels` would take as missing."""
    if not _looks_like_code(np.array([np.nanmin(numbers), np.nanmax(numbers)])).any():
        return []
    suspect = _looks_like_code(numbers)
    others = numbers[~suspect & np.isfinite(numbers)]
    return [code for code in np.unique(numbers[suspect]).tolist() if _stands_apart(code, others)]


def blank_directions(numbers: np.ndarray, name: str, period: float | None) -> np.ndarray:
    """Turn codes such as 990 for a variable wind into NaN, if the numbers have a `period`."""
    if period is None:
        return numbers
    # Directions run from 0 to the period, or half of it to either side of 0.
    is_signed = (numbers < 0).sum() > ((numbers > period / 2) & (numbers <= period)).sum()
    off = (numbers > period * (1 + 1e-4)) | (numbers < (-period if is_signed else 0))
    codes = np.unique(numbers[off])
    if len(codes) > _MOST_CODES:  # angles that wind on, of which only the far ones are codes
        off &= np.abs(numbers) > 2 * period
        if len(codes := np.unique(numbers[off])) > _MOST_CODES:
            note(f"{name!r} runs to {codes[-1]:g}, far beyond its period of {period:g}; check both")
            return numbers
    for code in codes:
        cells = counted((numbers == code).sum(), "cell")
        note(f"{code:g} in {cells} of {name!r} is no direction, and is taken as missing")
    return np.where(off, np.nan, numbers)


def _among(numbers: np.ndarray, codes: np.ndarray) -> np.ndarray:
    # In single precision, which is how a binary file may have stored -999.9.
    with np.errstate(over="ignore"):
        return np.isin(numbers.astype(np.float32), codes.astype(np.float32))


def _looks_like_code(numbers: np.ndarray) -> np.ndarray:
    return _among(numbers, _SENTINELS) | (np.isfinite(numbers) & (np.abs(numbers) > _HUGE))


def _stands_apart(code: float, others: np.ndarray) -> bool:
    """Whether a gap parts the code from the readings: 999.9 hPa is a reading, 999.9 °C is not."""
    if not len(others):
        return True
    low, high = np.quantile(others, [0.01, 0.99])
    gap = max(others.min() - code, code - others.max())
    return bool(gap > (high - low) / 2 or (code <= -999 and gap > 500) or code < 0 <= others.min())
