"""Which steps of a file `spadapt predict` and `spadapt forecast` work on."""

import numpy as np
import pandas as pd

from spadapt import Panel
from spadapt.files.messages import time_label

LAST = "last"
# Up to this many cells the model sees the whole file, and beyond it the steps nearby.
_MOST_CELLS = 20_000_000
_FEWEST_NEIGHBOURS = 48


def during(times: np.ndarray | None, n_steps: int, when: str | None) -> np.ndarray:
    """The steps in a period like '2024-07' or '2024-07-01..2024-07-15', both ends included."""
    if when is None:
        return np.arange(n_steps)
    if times is None:
        raise ValueError("--when needs a column of times, and the file has none")
    if when == LAST:
        return np.array([n_steps - 1])
    first, dots, last = (text.strip() for text in when.partition(".."))
    span = f"the file runs from {time_label(times[0])} to {time_label(times[-1])}"
    try:
        steps = _between(times, first, last if dots else first)
    except (ValueError, TypeError, KeyError):
        raise ValueError(f"--when {when!r} is not a time, FROM..TO or last; {span}") from None
    if not len(steps):
        raise ValueError(f"--when {when!r} holds no step; {span}")
    return steps


def surroundings(wanted: np.ndarray, n_steps: int, n_sites: int, uses_time: bool) -> np.ndarray:
    """The steps that the model must see to predict the wanted ones."""
    if not uses_time:
        return wanted
    margin = max(_FEWEST_NEIGHBOURS, _MOST_CELLS // n_sites - np.ptp(wanted))
    return np.arange(max(wanted.min() - margin, 0), min(wanted.max() + margin + 1, n_steps))


def with_readings(panel: Panel, beside: list[Panel]) -> np.ndarray:
    """The steps at which it has a reading, or one of the variables `beside` it has."""
    found = ~np.isnan(panel.values).all(axis=1)
    for other in beside if panel.times is not None else ():
        found |= pd.Index(panel.times).isin(other.times[~np.isnan(other.values).all(axis=1)])
    return np.flatnonzero(found)


def before_and_after(panel: Panel, when: str | None, beside: list[Panel]) -> tuple[Panel, Panel]:
    """The history, which ends with a reading, and the coming steps that have a baseline."""
    coming = None if when is None else during(panel.times, panel.n_steps, when)
    reporting = with_readings(panel, beside)
    reporting = reporting if coming is None else reporting[reporting < coming[0]]
    if not len(reporting):
        raise ValueError(f"no reading comes before --when {when!r}; choose a later time")
    if coming is None:
        coming = np.arange(reporting[-1] + 1, panel.n_steps)
    coming = coming[~np.isnan(panel.baseline[coming]).all(axis=1)]
    if when is not None and not len(coming):
        raise ValueError(f"no step of --when {when!r} has a baseline; add rows with one")
    return panel.select(steps=slice(reporting[-1] + 1)), panel.select(steps=coming)


def _between(times: np.ndarray, first: str, last: str) -> np.ndarray:
    if times.dtype == object:  # a model's calendar, whose dates sort as their text does
        texts, (first, last) = map(str, times), (end.replace("T", " ") for end in (first, last))
        return np.flatnonzero([first <= text and text[: len(last)] <= last for text in texts])
    ends: list = [end or None for end in (first, last)]
    if times.dtype.kind != "M":
        ends = [end and float(end) for end in ends]
    else:
        pd.to_datetime(ends, format="ISO8601")  # refuses 01/02/2024, which pandas would guess at
    return pd.Series(range(len(times)), times).loc[ends[0] : ends[1]].to_numpy()
