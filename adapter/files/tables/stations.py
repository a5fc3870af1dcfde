"""Station labels, and readings whose stations are listed in a table of their own."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from spadapt.data.classes import feature_columns
from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.messages import BadRowsError, listing


class _UnlistedError(BadRowsError, naming.MissingColumnError):
    """Some stations have no place."""


def positions_in(stations: Panel, labels: Iterable[str]) -> np.ndarray:
    """Where the site table lists each label, or -1.

    Case and leading zeros count only where they tell two stations apart.
    """
    listed, wanted = pd.Index(stations.sites, dtype=str), pd.Index(labels, dtype=str)
    position = listed.get_indexer(wanted)
    for loosened in (_spaced, str.casefold, lambda label: re.sub(r"^0+(?=\d+$)", "", label)):
        listed, wanted = listed.map(loosened), wanted.map(loosened)
        if listed.is_unique:
            position = np.where(position < 0, listed.get_indexer(wanted), position)
    return position


def with_places(frame: pd.DataFrame, site: str, stations: Panel) -> pd.DataFrame:
    """The frame with the site table's labels, coordinates and features."""
    labels = clean_labels(frame[site])
    position = positions_in(stations, labels.categories)
    if (position < 0).any():
        unknown = listing(list(labels.categories[position < 0]), limit=5)
        rows = frame.index[np.isin(labels.codes, np.flatnonzero(position < 0))]
        raise _UnlistedError(f"the site table does not list {unknown}; add them there", rows)
    features = feature_columns(stations.site_features, stations.classes)
    names = [*stations.origin.columns.coords, *stations.origin.columns.features]
    rows = position[labels.codes]
    layers = zip(names, [*stations.coords.T, *features], strict=True)
    added = {name: layer[rows] for name, layer in layers}
    listed = pd.Categorical.from_codes(np.where(labels.codes < 0, -1, rows), stations.sites)
    # The site table has the last word, also over a column spelt another way.
    stale = [name for name in frame if naming.plain_name(name) in map(naming.plain_name, names)]
    return frame.drop(columns=stale).assign(**added, **{site: listed})


def clean_labels(column: pd.Series) -> pd.Categorical:
    """Labels that look the same on a screen become one, in the spelling that comes first."""
    codes, distinct = pd.factorize(column)
    spellings = pd.Series([clean_label(label) or None for label in distinct], dtype=object)
    merged = pd.factorize(spellings.map(_spaced, na_action="ignore"))[0]
    labels = spellings[merged >= 0].groupby(merged[merged >= 0]).first()
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], labels.to_numpy())


def clean_label(label: object) -> str:
    """A label without padding, unseen characters, or the guards that a spreadsheet needs."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    text = re.sub("[\u200b\u200e\u200f\u2060\ufeff\xad]", "", unicodedata.normalize("NFC", text))
    text = re.sub(r"\s", " ", text).strip()
    return re.sub(r'^="(.*)"$|^\'([-=+@].*)$', lambda match: match[1] or match[2] or "", text)


def _spaced(label: str) -> str:
    return " ".join(label.split())
