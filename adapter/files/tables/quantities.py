"""Choosing rows, in tables that hold several quantities or units in one column."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from spadapt.files import columns as naming
from spadapt.files.messages import listing

_QUANTITY_WORDS = {"parameter", "param", "variable", "element", "pollutant", "datatype", "species"}
_QUANTITY_WORDS |= {"quantity", "measurand", "analyte", "characteristic", "component"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unité", "unidad"}
_FILLER_WORDS = {"name", "code", "id", "of", "measure", "measurement", "air", "value", "aqs"}
_UNIT = re.compile(r"[munμ]g/(?:m3|l)|pp[mbt]|(?:°|deg ?)[cf]|celsius|fahrenheit|kelvin|m/s|hpa|%")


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
    own_words = _FILLER_WORDS | set(naming.words_of(columns.value))
    chosen = [naming.plain_name(name) for name in chosen]
    mixed, units = {}, None
    for name in frame.columns.difference(columns.named, sort=False):
        words = set(naming.words_of(name)) - own_words
        is_named = bool(words) and (words <= _QUANTITY_WORDS or words <= _UNIT_WORDS)
        if not is_named and pd.api.types.is_numeric_dtype(frame[name]):
            continue
        distinct = frame[name][has_value].dropna().unique()
        entries = {_folded(text): text for text in map(entry_text, distinct[:100]) if text}
        if words & _UNIT_WORDS and not is_named:
            continue  # of another column, like 'wind_unit'
        if not is_named and not (entries and all(map(_UNIT.fullmatch, entries))):
            continue
        if len(entries) == 1 and not words & _QUANTITY_WORDS:
            units = next(iter(entries.values()))
        # A 'unit' can also be a device, of which each site has its own.
        is_device = "unit" in words and any(map(str.isdecimal, entries))
        if len(entries) > 1 and naming.plain_name(name) not in chosen and not is_device:
            mixed[name] = list(entries.values())
    if mixed:
        name = min(mixed, key=lambda name: not _QUANTITY_WORDS & set(naming.words_of(name)))
        raise ValueError(
            f"{columns.value!r} mixes the readings of {name!r} {listing(mixed[name])}; choose "
            f"one, as with `where={name}={mixed[name][0]}`"
        )
    return units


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
