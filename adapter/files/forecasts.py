"""The lead of a forecast: its usual names, and the ways that it is written."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spadapt.files.columns import plain_name, units_in, words_of
from spadapt.files.durations import SECONDS, parse_duration
from spadapt.files.entries import entry_text
from spadapt.files.messages import note

_UNIT = r"(?:_(?:in_)?(?:h|hrs?|hours?|d|days?|min|minutes?))"
_ISSUE = re.compile(
    r"(?:forecast_|model_)?(?:issued?|init|initiali[sz]ation|reference|ref|base|run|cycle|origin)"
    r"_?(?:time|date|datetime|at)?(?:_utc)?"
)
_LEAD = re.compile(
    rf"(?:forecast_)?(?:lead_?time{_UNIT}?|(?:lead|horizon){_UNIT})|forecast_(?:period|hour|horizon)"
    r"|fhr|fhour|fxx"
)
_MAYBE_LEAD = re.compile(rf"(?:lead|horizon|step|tau){_UNIT}?|hours_ahead|days_ahead")


@dataclass(frozen=True)
class Lead:
    """So many `seconds`, which the file's `column` writes as `entry`.

    Attributes:
        is_added: Whether the file's times are those of the issues.
    """

    seconds: float
    column: str | None
    entry: str
    is_added: bool = False

    @property
    def label(self) -> str:
        return f"{self.seconds / 3600:g}h"

    @property
    def shift(self) -> np.timedelta64:
        """From a time in the file to the time that the forecast is for."""
        return np.timedelta64(round(self.seconds) * self.is_added, "s")


def is_issue_name(name: str) -> bool:
    return bool(_ISSUE.fullmatch("_".join(words_of(name))))


def is_lead_name(name: str, beside_issue: bool) -> bool:
    plain = "_".join(words_of(name))
    return bool(_LEAD.fullmatch(plain) or (beside_issue and _MAYBE_LEAD.fullmatch(plain)))


def lead_seconds(entries: np.ndarray, name: str, units: str | None) -> np.ndarray:
    """Leads that carry their unit, as '36h' does, or have it in `units` or in their `name`."""
    if entries.dtype.kind == "m":
        return entries / np.timedelta64(1, "s")
    text = pd.Series([entry_text(entry).removeprefix("+") for entry in entries], dtype=object)
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)
    if np.isfinite(numbers).all():
        for word in filter(None, [units, units_in(name), *plain_name(name).split("_")]):
            if (unit := parse_duration(word)) and unit.unit == "M":
                raise ValueError(f"{name!r} is in months, which differ in length; give valid times")
            if unit and unit.unit == "s":
                return numbers * unit.size
        if not _LEAD.fullmatch(plain_name(name)) or "lead" in plain_name(name):
            note(f"{name!r} is read as hours; if not, put its unit in its name, as in 'lead_days'")
        return numbers * SECONDS["h"]
    spelt = text.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True).str.replace(
        r"d$", "D", regex=True
    )
    lengths = pd.to_timedelta(spelt.mask(np.isfinite(numbers) & (numbers != 0)), errors="coerce")
    if lengths.isna().any():
        entry = text[lengths.isna()].iloc[0]
        raise ValueError(f"{name!r} is {entry[:40]!r}, which is no lead; write it like 36h")
    return lengths.dt.total_seconds().to_numpy()
