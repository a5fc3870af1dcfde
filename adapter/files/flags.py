"""Quality flags: which readings they reject, and which columns plainly hold some."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.entries import entry_text, is_among
from spadapt.files.messages import note

_FLAG_WORD = re.compile(
    r"\w*flags?|q[acfn]\d?|qaqc|dq|qual(?:ity|ifiers?|ität|itaet|it[éeà])?|kvalitet|calidad"
    r"|valid(?:ity|ated|ation)?|status|verification|approval"
)
_VERDICTS = {"valid", "invalid", "good", "bad", "ok", "suspect", "questionable", "pass", "fail"}
# After the value's own name, these words make that of its flags: PRCP_ATTRIBUTES, 00060_cd.
_SUFFIXES = {"attributes", "cd", "code", "symbol", "remark"}
_MOST_FLAGS = 20


def is_flag_name(name: object) -> bool:
    words = naming.words_of(name)
    return any(map(_FLAG_WORD.fullmatch, words)) and {"air", "time", "date"}.isdisjoint(words)


def is_flag(column: pd.Series, value: str | None = None) -> bool:
    """Whether a column's name or its words say that it judges the readings."""
    words = naming.words_of(column.name)
    is_suffixed = words[-1] in _SUFFIXES and words[:-1] == naming.words_of(value)
    is_named = is_suffixed or is_flag_name(column.name)
    if not is_named and pd.api.types.is_numeric_dtype(column):
        return False
    entries = [
        entry_text(entry).casefold() for entry in column.iloc[:50_000].dropna().unique()[:99]
    ]
    if is_named:
        return len(entries) <= _MOST_FLAGS or any("flag" in word for word in words)
    return bool(entries) and set(entries) <= _VERDICTS


def own_flags(flagged: Sequence[str], value: str, names: Sequence[str]) -> list[str]:
    """The columns of flags but those that are named after another column than the value."""
    others = [set(naming.words_of(name)) for name in names if name not in flagged]

    def is_own(name: str) -> bool:
        words = set(naming.words_of(name))
        return set(naming.words_of(value)) <= words or not any(other < words for other in others)

    return list(filter(is_own, flagged))


def is_good(flags: Any, good: Sequence[str]) -> np.ndarray:
    """Which flags, of a column or an array, are among the `good` ones; "" stands for a blank."""
    codes, entries = pd.factorize(flags if isinstance(flags, pd.Series) else flags.ravel())
    return np.append(is_among(np.asarray(entries), good), "" in good)[codes].reshape(flags.shape)


def accepted(flags: Any, good: Sequence[str], has_value: np.ndarray, name: str) -> np.ndarray:
    """As `is_good`, but refusing flags that would leave no reading."""
    verdicts = is_good(flags, good)
    if has_value.any() and not verdicts[has_value].any():
        raise none_good(flags[has_value], name, {})
    return verdicts


def none_good(flags: Any, name: str, meanings: Mapping[str, str]) -> ValueError:
    return ValueError(f"no reading has a good {name!r}; its flags are {_tally(flags, meanings)}")


def report_unheeded(
    flags: Any, name: str, meanings: Mapping[str, str] | None = None, *, is_chosen: bool = False
) -> None:
    """Warn if the readings, whose `flags` these are, are not all flagged alike."""
    if is_chosen:
        note(
            f"choosing by {name!r} drops the other rows; to keep them and fill their readings, "
            f"list the good flags instead, as in `flag={name}=GOOD`"
        )
    elif pd.Series(flags).nunique(dropna=False) > 1:
        note(
            f"{name!r} holds quality flags, which are not heeded: {_tally(flags, meanings or {})}; "
            f"list the good ones, as in `flag={name}=GOOD,GOOD`"
        )


def with_marks(panel: Panel, rejected: np.ndarray | None, below: np.ndarray | None) -> Panel:
    """The panel with gaps for the `rejected` readings, and the limits of the censored ones.

    Both are (T, N), and NaN at all other cells.
    """
    origin, readings = panel.origin, panel.origin.readings
    if rejected is not None and not np.isnan(rejected).all():
        kept = np.isnan(rejected)
        panel, readings = (
            each.replace(values=np.where(kept, each.values, np.nan)) for each in (panel, readings)
        )
        origin = replace(origin, rejected=rejected)
    if below is not None and not np.isnan(below).all():
        readings = readings.replace(below=below)
        panel = panel.replace(below=np.where(np.isnan(panel.baseline), np.nan, below))
    panel.origin = replace(origin, readings=readings)
    return panel


def _tally(flags: Any, meanings: Mapping[str, str]) -> str:
    counts = pd.Series(flags).value_counts(dropna=False)
    parts = []
    for flag, count in counts[counts > 0].head(8).items():
        text = "" if pd.isna(flag) else entry_text(flag)
        meaning = f" ({meanings[text]})" if text in meanings else ""
        parts.append(f"{repr(text[:30]) if text else 'blank'}{meaning} on {count:,}")
    return ", ".join(parts)
