"""Choosing rows, in tables that hold several quantities or units in one column."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spadapt.files import columns as naming
from spadapt.files.messages import listing, note

_QUANTITY_WORDS = {"parameter", "param", "variable", "element", "pollutant", "datatype", "species"}
_QUANTITY_WORDS |= {"quantity", "measurand", "analyte", "characteristic", "component"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unité", "unidad"}
_FILLER_WORDS = {"name", "code", "id", "of", "measure", "measurement", "air", "value", "aqs"}
_ANY_VALUE_WORDS = {"value", "data", "sample", "measurement", "result", "concentration", "reading"}
_ANY_VALUE_WORDS |= {"mean", "arithmetic", "average", "daily", "hourly", "max", "1st", "measure"}
_UNIT = re.compile(r"[mun]g/(?:m3|l)|pp[mbt]|(?:°|deg ?)[cf]|celsius|fahrenheit|kelvin|m/s|hpa|%")


def chosen_rows(frame: pd.DataFrame, where: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    for wanted, entries in where.items():
        name = naming.find_column(list(frame.columns), wanted)
        codes, distinct = pd.factorize(frame[name])
        frame = frame[np.append(matching(np.asarray(distinct), entries, name), False)[codes]]
    return frame


def matching(entries: np.ndarray, wanted: Sequence[str], name: str) -> np.ndarray:
    """Which entries are wanted: those that are equal as text, else in any case or as numbers."""
    text = pd.Series([entry_text(entry) for entry in entries], dtype=str)
    chosen = np.zeros(len(text), bool)
    for entry in wanted:
        found = (text == entry).to_numpy()
        if not found.any():
            numbers = pd.to_numeric(pd.Series([entry, *text]), errors="coerce").to_numpy(float)
            close = np.isclose(numbers[1:], numbers[0], rtol=1e-6 * (numbers[0] % 1 != 0), atol=0)
            found = close | (text.map(_folded) == _folded(entry)).to_numpy()
        if not found.any():
            raise ValueError(
                f"{name!r} is never {entry!r}; give the `where` option one of "
                f"{listing(text.unique())}"
            )
        chosen |= found
    return chosen


def entry_text(entry: object) -> str:
    if isinstance(entry, np.datetime64):
        entry = pd.Timestamp(entry)
    text = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    if isinstance(entry, float | np.floating):
        return text.removesuffix(".0")
    return text.strip().removesuffix(" 00:00:00")


def single_unit(
    frame: pd.DataFrame, columns: naming.Columns, has_value: np.ndarray, chosen: Sequence[str]
) -> str | None:
    """The units that a column gives the readings. A mix that was not `chosen` is refused."""
    chosen = [naming.find_column(list(frame.columns), name) for name in chosen]
    value_words = set(naming.words_of(columns.value))
    quantities, units = {}, {}
    for name in frame.columns.difference(columns.named, sort=False):
        words = set(naming.words_of(name)) - value_words - _FILLER_WORDS
        if words and words <= _QUANTITY_WORDS:
            quantities[name] = _entries(frame[name], has_value)
        elif words and words <= _UNIT_WORDS:
            # A 'unit' can also be a device with a number.
            entries = _entries(frame[name], has_value)
            units[name] = [] if any(map(str.isdecimal, entries)) else entries
        elif not (words & _UNIT_WORDS or pd.api.types.is_numeric_dtype(frame[name])):
            entries = _entries(frame[name], has_value)
            units[name] = entries if all(_UNIT.fullmatch(_folded(x)) for x in entries) else []
    if not quantities.keys().isdisjoint(chosen):
        quantities = {}  # a name and a code say the same
    for name, entries in (quantities | units).items():
        if len(entries) < 2 or name in chosen:
            continue
        mix = f"{columns.value!r} mixes the readings of {name!r} {listing(entries)}"
        remedy = f"as with `where={name}={entries[0]}`"
        # The value's own name says what it is, and the codes are those of its methods.
        if all(map(str.isdecimal, entries)) and len(value_words - _ANY_VALUE_WORDS) > 1:
            note(f"{mix}; if they are not alike, choose one, {remedy}")
        else:
            raise ValueError(f"{mix}; choose one, {remedy}, or name each of those that are alike")
    return next((entries[0] for entries in units.values() if len(entries) == 1), None)


def _entries(column: pd.Series, rows: np.ndarray) -> list[str]:
    """The first distinct entries, whatever their spelling."""
    texts = map(entry_text, column[rows].dropna().unique()[:100])
    return list({_folded(text): text for text in texts if text}.values())


def telling_apart(frame: pd.DataFrame, rows: list[int], used: Sequence[str]) -> str | None:
    """A condition on a column with few entries that only the first of two rows meets."""
    for name in frame.columns.difference(used, sort=False):
        first, second = map(entry_text, frame[name].iloc[rows])
        is_kind = not pd.api.types.is_float_dtype(frame[name]) or first.isdecimal()
        if first != second and is_kind and frame[name].nunique() <= min(20, len(frame) / 4):
            return f"{name}={first}"
    return None


def _folded(text: str) -> str:
    """One spelling of 'µg/m³' and 'ug/m3'."""
    return unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("^", "")
