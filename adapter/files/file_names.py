"""What the names of files say of their station or their time."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

_ENDINGS = re.compile(r"(?:\.[A-Za-z][A-Za-z0-9]{0,6}){1,2}$")
_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 24
_YEAR = r"(?<!\d)((?:18|19|20|21)\d\d)"
# The most exact first. Each pattern's groups are joined by spaces.
_DATES = {
    _YEAR
    + r"[-_.]?(\d\d)[-_.]?(\d\d)[-_.T ]?(\d\d)[-_.:h]?(\d\d)(?:\d\d)?(?!\d)": "%Y %m %d %H %M",
    _YEAR + r"[-_.]?(\d\d)[-_.]?(\d\d)[-_.T ]?(\d\d)(?!\d)": "%Y %m %d %H",
    _YEAR + r"[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)": "%Y %m %d",
    _YEAR + r"[-_.]?(\d{3})(?!\d)": "%Y %j",
    _YEAR + r"[-_.]?(\d\d)(?!\d)": "%Y %m",
    _YEAR + r"(?!\d)": "%Y",
}


def stem(name: str) -> str:
    return _ENDINGS.sub("", name.rpartition("/")[2])


def times_in(names: Sequence[str]) -> np.ndarray | None:
    """The date that each name holds, if all are written one way and they are not all the same."""
    text = pd.Series(names, dtype=object)
    for pattern, layout in _DATES.items():
        parts = text.str.extract(pattern)
        if parts.notna().all(axis=None):
            times = pd.to_datetime(parts.agg(" ".join, axis=1), format=layout, errors="coerce")
            if times.notna().all():
                return times.to_numpy("M8[s]") if times.nunique() > 1 else None
    return None


def listed_labels(names: Sequence[str], find: Callable[[list[str]], np.ndarray]) -> list[str]:
    """The longest part of each name for which `find` gives no -1, or else nothing."""
    stems = list(map(stem, names))
    if (find(stems) >= 0).all():
        return stems
    options = []
    for name in names:
        words = list(re.finditer(r"\d+|[^\W\d_]+", name))[-_MOST_WORDS:]
        runs = [name[a.start() : b.end()] for k, a in enumerate(words) for b in words[k:]]
        options.append(sorted(set(runs), key=lambda x: (-len(x), x)))
    distinct = sorted({run for runs in options for run in runs})
    listed = {run for run, position in zip(distinct, find(distinct), strict=True) if position >= 0}
    # What every name holds, such as a version or a year, tells no station from another.
    shared = set.intersection(*map(set, options)) if len(names) > 1 else set()
    found = [[run for run in runs if run in listed] for runs in options]
    return [min(runs, key=shared.__contains__, default="") for runs in found]


def labels_by_place(names: Sequence[str], places: np.ndarray) -> list[str]:
    """A label for each file: its name, or the words that it shares with others of its place."""
    stems = pd.Series(list(map(stem, names)))
    whole = pd.Series([_ENDINGS.sub("", name) for name in names])
    for text in (stems, whole):
        labels = text if len(set(places)) == len(names) else _shared_words(text, places)
        if labels.all() and labels.nunique() == len(set(places)):
            return labels.tolist()
    return whole.groupby(places).transform("first").tolist()


def _shared_words(text: pd.Series, places: np.ndarray) -> pd.Series:
    words = text.map(_WORD.findall)
    varying: set[str] = set()
    for _, group in words.groupby(places):
        varying |= set().union(*group) - set.intersection(*map(set, group))
    return words.map(lambda some: "_".join(word for word in some if word not in varying))
