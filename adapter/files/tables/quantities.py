"""Choosing rows, in tables that hold several quantities or units in one column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.files import columns as naming
from spadapt.files.entries import entry_text, is_among, matching
from spadapt.files.messages import listing, note
from spadapt.files.tables.parsing import Table
from spadapt.files.units import check_same_units, folded

_QUANTITY_WORDS = {"parameter", "param", "variable", "element", "pollutant", "datatype", "species"}
_QUANTITY_WORDS |= {"quantity", "measurand", "analyte", "characteristic", "component"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "unité", "unidad"}
_FILLER_WORDS = {"name", "code", "id", "of", "measure", "measurement", "air", "value", "aqs"}
_ANY_VALUE_WORDS = {"value", "data", "sample", "measurement", "result", "concentration", "reading"}
_ANY_VALUE_WORDS |= {"mean", "arithmetic", "average", "daily", "hourly", "max", "1st", "measure"}
_UNIT = re.compile(r"[mun]g/(?:m3|l)|pp[mbt]|(?:°|deg ?)[cf]|celsius|fahrenheit|kelvin|m/s|hpa|%")


def chosen_rows(frame: pd.DataFrame, where: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    for wanted, entries in where.items():
        name = naming.find_column(list(dict.fromkeys([*frame, *frame.index.names[:-1]])), wanted)
        column = frame[name] if name in frame else frame.index.get_level_values(name)
        codes, distinct = pd.factorize(column)
        blank = [""] * bool((codes < 0).any())
        frame = frame[matching(np.array([*distinct, *blank], object), entries, name)[codes]]
    return frame


def with_own_column(table: Table, value: str) -> Table:
    """The value in a column of its own, if it is an entry of one like 'parameter'.

    The rows of other quantities stay, as gaps, so that all the variables have the same cells.
    """
    frame = table.frame
    if naming.first_named(frame, [naming.plain_name(value)]):
        return table
    kinds = [n for n in frame if set() < set(naming.words_of(n)) - _FILLER_WORDS <= _QUANTITY_WORDS]
    numbers = [n for n in frame if set(naming.words_of(n)) <= _ANY_VALUE_WORDS]
    for kind in kinds if len(numbers) == 1 else ():
        codes, entries = pd.factorize(frame[kind])
        if (is_own := np.append(is_among(np.asarray(entries), [value]), False)[codes]).any():
            own = frame[numbers[0]].where(is_own)
            return replace(table, frame=frame.drop(columns=kinds + numbers).assign(**{value: own}))
    return table


def stated_units(table: Table, names: Sequence[str]) -> str | None:
    """The units that headers give these columns, which must be the same."""
    stated = [
        (name, units)
        for name in names
        for units in table.units.get(name) or filter(None, [naming.units_in(name)])
    ]
    for name, units in stated[1:]:
        other = "in another file" if name == stated[0][0] else repr(stated[0][0])
        check_same_units(units, stated[0][1], repr(name), other)
    return stated[0][1] if stated else None


def single_unit(
    frame: pd.DataFrame, columns: naming.Columns, has_value: np.ndarray, chosen: Sequence[str]
) -> str | None:
    """The units that a column gives the readings. A mix that was not `chosen` is refused."""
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
            units[name] = entries if all(_UNIT.fullmatch(folded(x)) for x in entries) else []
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
    return list({folded(text): text for text in texts if text}.values())


def telling_apart(frame: pd.DataFrame, rows: list[int], used: Sequence[str]) -> list[str]:
    """The option that keeps only the first of two rows, by a column with few entries or by file."""
    for name in frame.columns.difference(used, sort=False):
        first, second = map(entry_text, frame[name].iloc[rows])
        is_kind = not pd.api.types.is_float_dtype(frame[name]) or first.isdecimal()
        if first != second and is_kind and frame[name].nunique() <= min(20, len(frame) / 4):
            return [f"choose rows, as with `where={name}={first}`"]
    if frame.index.nlevels > 1 and frame.index[rows[0]][0] != frame.index[rows[1]][0]:
        return [f"if the files differ in kind, choose with `where=file={frame.index[rows[0]][0]}`"]
    return []
