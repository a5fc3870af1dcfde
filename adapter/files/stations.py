"""Station labels, and readings whose stations are listed in a table of their own."""

import re
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files import columns as naming
from spadapt.files.columns import Columns, MissingColumnError
from spadapt.files.dates import parse_times
from spadapt.files.numbers import fitting_marks, parse_numbers
from spadapt.files.pivot import check_panel_size
from spadapt.files.tables import Spelling, Table


def melt_wide(
    table: Table, given: Columns, stations: Panel, spelling: Spelling
) -> tuple[pd.DataFrame, Columns]:
    """Turn a wide table, one column a station, into a long one."""
    frame = table.frame
    if given.baseline is not None:
        raise ValueError("a wide table has no room for a baseline; use one row a reading")
    position = _positions([_label(name) for name in frame.columns], stations)
    others = list(frame.columns[position < 0])
    if given.time is not None:
        time = naming.find_column(list(frame.columns), given.time)
    else:
        time = naming.first_named(others, naming.TIME_NAMES) or str(frame.columns[0])
    remarks = [name for name in others if name != time and _holds_no_number(frame[name])]
    if remarks:
        warnings.warn(f"skipped {naming.listing(remarks)}: no station's readings", stacklevel=2)
    names = [name for name in frame.columns if name != time and name not in remarks]
    if time not in others or not names:
        raise ValueError("a wide table needs a column of times; name it with the `time` option")
    check_panel_size(len(frame), len(names))
    numbers = [parse_numbers(frame[name], table.decimal) for name in names]
    value = given.value or "value"
    long = {
        time: np.tile(parse_times(frame[time], spelling.date_order), len(names)),
        "site": pd.Categorical.from_codes(np.repeat(range(len(names)), len(frame)), names),
        value: np.concatenate(numbers),
    }
    index = pd.Index(np.tile(frame.index, len(names)), name=frame.index.name)
    return pd.DataFrame(long, index), replace(given, value=value, site="site", time=time)


def _holds_no_number(column: pd.Series) -> bool:
    return not any(fitting_marks(str(cell).strip()) for cell in column.dropna().unique())


def _positions(labels: Iterable[str], stations: Panel) -> np.ndarray:
    """Where the site table lists each label, or -1. Case counts only if it tells two apart."""
    listed, wanted = pd.Index(stations.sites), pd.Index(labels, dtype=str)
    if listed.str.casefold().is_unique:
        listed, wanted = listed.str.casefold(), wanted.str.casefold()
    return listed.get_indexer(wanted)


def with_places(frame: pd.DataFrame, site: str, places: Panel, columns: Columns) -> pd.DataFrame:
    labels = clean_labels(frame[site])
    position = _positions(labels.categories, places)
    if (position < 0).any():
        unknown = naming.listing(list(labels.categories[position < 0]), limit=5)
        raise MissingColumnError(f"the site table does not list {unknown}; add them there")
    layers = [*places.coords.T, *([] if places.site_features is None else places.site_features.T)]
    names = [*columns.coords, *columns.features]
    rows = position[labels.codes]
    added = {name: layer[rows] for name, layer in zip(names, layers, strict=True)}
    listed = pd.Categorical.from_codes(np.where(labels.codes < 0, -1, rows), places.sites)
    # The site table has the last word, also over a column spelt another way.
    stale = [name for name in frame if naming.plain_name(name) in map(naming.plain_name, names)]
    return frame.drop(columns=stale).assign(**added, **{site: listed})


def clean_labels(column: pd.Series) -> pd.Categorical:
    codes, distinct = pd.factorize(column)
    spellings = [_label(label) for label in distinct]
    merged, labels = pd.factorize(np.array([label or None for label in spellings], dtype=object))
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], labels)


def _label(label: object) -> str:
    """A label without padding, and without the guards that keep it text in a spreadsheet."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    text = unicodedata.normalize("NFC", str(label)).strip()
    return re.sub(r'^="(.*)"$|^\'([-=+@].*)$', lambda match: match[1] or match[2] or "", text)
