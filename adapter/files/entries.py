"""Matching the entries of a column or an axis with those that a user typed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spadapt.files.messages import listing
from spadapt.files.units import folded


def entry_text(entry: object) -> str:
    if isinstance(entry, np.datetime64):
        entry = pd.Timestamp(entry)
    text = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    if isinstance(entry, float | np.floating):
        return "" if text == "nan" else text.removesuffix(".0")
    return text.strip().removesuffix(" 00:00:00")


def is_among(entries: np.ndarray, wanted: Sequence[str]) -> np.ndarray:
    """Which entries are wanted: those that are equal as text, else in any case or as numbers."""
    text = pd.Series([entry_text(entry) for entry in entries], dtype=str)
    chosen = np.zeros(len(text), bool)
    for entry in wanted:
        found = (text == entry).to_numpy()
        if not found.any():
            numbers = pd.to_numeric(pd.Series([entry, *text]), errors="coerce").to_numpy(float)
            close = np.isclose(numbers[1:], numbers[0], rtol=1e-6 * (numbers[0] % 1 != 0), atol=0)
            found = close | (text.map(folded) == folded(entry)).to_numpy()
        chosen |= found
    return chosen


def matching(entries: np.ndarray, wanted: Sequence[str], name: str) -> np.ndarray:
    """As `is_among`, but each of the wanted entries must be there."""
    found = [is_among(entries, [entry]) for entry in wanted]
    for entry, where in zip(wanted, found, strict=True):
        if not where.any():
            known = listing(list(dict.fromkeys(map(entry_text, entries))))
            raise ValueError(f"{name!r} is never {entry!r}; its entries are {known}")
    return np.any(found, axis=0)
