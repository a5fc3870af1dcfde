"""Times as people write them, read without guessing between day and month."""

import re
import warnings
from collections.abc import Callable
from typing import NoReturn

import numpy as np
import pandas as pd

from spadapt.files.columns import plain_name
from spadapt.files.messages import BadRowsError, note, row_name
from spadapt.files.numbers import MISSING_WORDS
from spadapt.files.tables.zones import with_offsets

_DATE_ORDERS = ("dmy", "mdy", "ymd")

_YEAR_FIRST = r"^(\d{4})[/.](\d{1,2})[/.](\d{1,2})"
_YEAR_ELSEWHERE = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?!\d)(.*)$"
_ZONE = r"\d:?\d\d(?:\.\d+)?\s*(?:[AaPp][Mm]\s*)?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d))(?:$|[T\s_,])"
    rf"|\d{{4}}-[01]\d$|\d{{8}}T\d|\d\d?[- ]{_MONTH}[- ]\d\d|{_MONTH} \d\d?,? \d{{4}}"
)
_END_OF_DAY = r"(?<=[T\s])24(?=:00(?::00)?(?![:\d]))"
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_TWO_WAYS = "which reads two ways"

Refuse = Callable[[np.ndarray, str], NoReturn]


def parse_times(column: pd.Series, order: str | None) -> np.ndarray:
    """Dates as datetime64, in UTC if they carry a zone; step numbers stay numbers."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    text = pd.Series(np.asarray(distinct), dtype=object).fillna("").astype(str).str.strip()

    def refuse(faulty: np.ndarray, fault: str) -> NoReturn:
        code = int(np.argmax(faulty))
        where = row_name(column.index, (codes == code).argmax())
        message = f"{where}: {column.name!r} is {text[code][:40]!r}, {fault}"
        if fault.startswith(_TWO_WAYS):  # no fault of these rows
            raise ValueError(message)
        raise BadRowsError(message, column.index[np.asarray(faulty)[codes]])

    if text.isin(MISSING_WORDS).any():
        refuse(text.isin(MISSING_WORDS), "but every reading needs a time; fill it in")
    steps = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if np.isfinite(steps).all():
        return _numbered_times(steps, str(column.name))[codes]
    offset = with_offsets(text)
    zoned = _zoned(offset)
    if zoned.any() and not zoned.all():
        odd, has = (zoned, "has a") if zoned.mean() < 0.5 else (~zoned, "has no")
        refuse(odd, f"which {has} time zone, unlike other rows; write them all one way")
    # Services that count hours from 1 end the day at 24:00. WRF parts date and hour with '_'.
    plain = offset.str.replace(_END_OF_DAY, "00", regex=True)
    overflow = (plain != offset).to_numpy().astype("m8[D]")
    plain = plain.str.replace(r"(?<=\d)_(?=\d\d:)", " ", regex=True)
    return (_dates(_year_first(plain, order, refuse), refuse) + overflow)[codes]


def has_zone(column: pd.Series) -> bool:
    """Whether the times carry a zone; `parse_times` sees to it that all do or none."""
    return bool(_zoned(with_offsets(pd.Series([str(column.iloc[0]).strip()]))).iloc[0])


def is_date(cell: str) -> bool:
    return bool(re.match(_DATE, cell))


def holds_dates(column: pd.Series) -> bool:
    """Whether the first entries are written as dates, in whichever order of day and month."""
    cells = pd.Series(first_entries(column), dtype=str)
    if cells.empty:
        return False
    if cells.str.fullmatch(r"\d{8}|\d{10}|\d{12}|\d{14}").all():
        return _numbered_times(pd.to_numeric(cells), "").dtype.kind == "M"
    return bool(cells.str.match(_DATE).mean() > 0.8)


def first_entries(column: pd.Series) -> list[str]:
    """Up to 20 distinct entries from the top of a column, as text."""
    cells = (str(cell).strip() for cell in column.iloc[:5000].dropna().unique()[:20])
    return [cell.removesuffix(".0") for cell in cells if cell not in MISSING_WORDS]


def _zoned(text: pd.Series) -> pd.Series:
    return text.str.contains(_ZONE) & text.str.contains(r"\d[T\s]+\d")


def _numbered_times(steps: pd.Series, name: str) -> np.ndarray:
    """19900131 is a date, as is a spreadsheet's 45000 under 'date'; other numbers count steps."""
    if re.search("date|datum", plain_name(name)) and steps.between(10_000, 80_000).all():
        dates = np.datetime64("1899-12-30", "us") + (steps * 86_400).round().to_numpy("m8[s]")
        example = f"{steps[0]:g} is {dates[0].astype('M8[D]')}"
        note(f"{name!r} is read as a spreadsheet's day numbers ({example}); if not, rename it")
        return dates
    if (steps % 1 != 0).any() or steps.abs().max() > 1e18:
        return steps.to_numpy(float)
    digits = steps.astype("int64").astype(str)
    pattern = _COMPACT.get(len(digits[0]))
    if pattern and digits.str.fullmatch(rf"(?:18|19|20|21)\d{{{len(digits[0]) - 2}}}").all():
        dates = pd.to_datetime(digits, format=pattern, errors="coerce")
        if dates.notna().all():
            return dates.to_numpy("datetime64[us]")
    return steps.to_numpy("int64")


def _year_first(text: pd.Series, order: str | None, refuse: Refuse) -> pd.Series:
    """Rewrite dates like 31/01/1990 as 1990-01-31, in the one order that fits all of them."""
    text = text.str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True)
    local = text.str.match(_YEAR_ELSEWHERE)
    if not local.any():
        return text
    parts = text[local].str.extract(_YEAR_ELSEWHERE)
    short_year = (parts[2].str.len() == 2).all()
    readings = {}
    for candidate in [order] if order else _DATE_ORDERS[: 3 if short_year else 2]:
        year, month, day = (parts[candidate.index(letter)] for letter in "ymd")
        century = np.where(year.astype(int) < 69, "20", "19")  # as in POSIX strptime
        year = year.where(year.str.len() == 4, century + year.str.zfill(2))
        iso = year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)
        readings[candidate] = iso, pd.to_datetime(iso, format="%Y-%m-%d", errors="coerce").isna()
    fitting = [name for name, (_, invalid) in readings.items() if not invalid.any()]
    if not fitting:
        best = min(readings, key=lambda name: readings[name][1].sum())
        invalid = readings[best][1].reindex(text.index, fill_value=False)
        refuse(invalid, f"which is no date in the order {best}; write all dates one way")
    chosen = readings[fitting[0]][0]
    for rival in fitting[1:]:
        differs = (readings[rival][0] != chosen).reindex(text.index, fill_value=False)
        if differs.any():
            choices = " or ".join(fitting)
            refuse(differs, f"{_TWO_WAYS}; set the `date_order` option to {choices}")
    return text.mask(local, chosen + parts[3])


def _dates(text: pd.Series, refuse: Refuse) -> np.ndarray:
    fault = "which is not a date; write it like 2024-01-31 or 2024-01-31T18:00Z"
    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    # The lenient parser would complete a date from today's, so it only gets those that are whole.
    whole = text.str.contains(r"\d{4}-\d+-\d+|[A-Za-z]{3}.*\d{4}|\d-[A-Za-z]{3}-\d\d")
    if (others := dates.isna() & whole).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            lenient = pd.to_datetime(text[others], format="mixed", utc=True, errors="coerce")
        # It also swaps a 13th month with the day, which would be a guess.
        swapped = text[others].str.match(r"\d{4}-(?:1[3-9]|[23]\d)-")
        dates[others] = lenient.mask(swapped).dt.as_unit("us")
    invalid = dates.isna() | ~text.str.contains(r"\d")
    if invalid.any():
        refuse(invalid, fault)
    return dates.dt.tz_convert(None).to_numpy()
