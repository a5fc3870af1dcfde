"""Site features that are classes, such as soil or land use, as indicator columns of 0 and 1."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spadapt.data.arrays import numbers
from spadapt.warning import warn

# For each feature, its classes in the order of their indicators; None for one of numbers.
Classes = tuple[tuple[str, ...] | None, ...]

MOST_CLASSES = 100  # each is a column; more are the names of sites, or numbers of some quantity
_LONGEST_CODE = 3  # letters; in a code, such as a geologist's Qa and QA, the case counts


def has_classes(column: Any) -> bool:
    """Whether a column is categorical, or is text of which most entries are no numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    words = [entry for entry in pd.Series(column).dropna().unique() if _number(entry) is None]
    return all(isinstance(word, str | bytes) for word in words) and (
        2 * len(words) > pd.Series(column).nunique()
    )


def as_classes(column: Any) -> pd.Categorical:
    """With text for labels, so that 3, 3.0 and '03' are one class, as are 'Clay' and 'clay '."""
    codes, entries = pd.factorize(pd.Series(column))
    labels = pd.Categorical([*map(_label, entries), None])
    return labels[codes]


def with_indicators(table: Any) -> tuple[np.ndarray, Classes | None]:
    """A table of features as numbers, and its classes if it has any."""
    if not isinstance(table, pd.DataFrame | pd.Series | pd.Categorical):
        kind = getattr(getattr(table, "dtype", None), "kind", "f")  # a tensor's type has none
        if isinstance(table, list | tuple) or kind in "OSU":
            table = np.asarray(table, dtype=object)
        if not (isinstance(table, np.ndarray) and table.dtype == object and table.ndim in (1, 2)):
            return numbers(table, "site_features"), None
    frame = pd.DataFrame(table)
    classes = tuple(
        (tuple(as_classes(column).categories) or None) if has_classes(column) else None
        for _, column in frame.items()
    )
    if all(labels is None for labels in classes):
        return numbers(frame, "site_features"), None
    for name, labels in zip(frame, classes, strict=True):
        if labels is not None and len(labels) > MOST_CLASSES:
            raise ValueError(
                f"the feature {name!r} has {len(labels):,} classes and the limit is "
                f"{MOST_CLASSES}; merge some, or give it as numbers"
            )
    return _encoded([column for _, column in frame.items()], classes), classes


def feature_columns(features: np.ndarray | None, classes: Classes | None) -> list[Any]:
    """The inverse of `with_indicators`: numbers or a categorical for each feature."""
    if features is None or classes is None:
        return [] if features is None else list(features.T)
    columns, start = [], 0
    for labels in classes:
        block = features[:, start : (start := start + (1 if labels is None else len(labels)))]
        if labels is None:
            columns.append(block[:, 0])
        else:
            codes = np.c_[np.full(len(block), 0.999), np.nan_to_num(block)].argmax(axis=1) - 1
            columns.append(pd.Categorical.from_codes(codes, list(labels)))
    return columns


def in_classes(features: np.ndarray, own: Classes | None, wanted: Classes | None) -> np.ndarray:
    """The features with the indicators of the `wanted` classes; any other class is unknown.

    Numbers with a column for each feature are codes of classes, and otherwise are indicators.
    """
    if own == wanted:
        return features
    if wanted is None:
        raise ValueError("a site feature holds classes, but the adapter was fitted to numbers")
    width = sum(1 if labels is None else len(labels) for labels in wanted)
    if own is None and features.shape[1] == width:
        return features
    columns = feature_columns(features, own)
    if len(columns) != len(wanted) or any(
        labels is None and has_classes(column)
        for column, labels in zip(columns, wanted, strict=False)
    ):
        kinds = ", ".join("numbers" if labels is None else "classes" for labels in wanted)
        raise ValueError(f"the site features must be those of the fit, in its order: {kinds}")
    return _encoded(columns, wanted)


def _encoded(columns: Sequence[Any], classes: Classes) -> np.ndarray:
    blocks = []
    for column, labels in zip(columns, classes, strict=True):
        if labels is None:
            blocks.append(numbers(column, "site_features")[:, None])
            continue
        own = as_classes(column)
        if unseen := [label for label in own.categories if label not in labels]:
            warn(
                f"{own.isin(unseen).sum():,} site(s) are of a class that the fit never saw "
                f"({', '.join(map(repr, unseen[:5]))}), and count as a mix of the nearest sites' "
                f"classes; it saw {', '.join(map(repr, labels[:12]))}{', ...' * (len(labels) > 12)}"
            )
        codes = own.set_categories(list(labels)).codes[:, None]
        blocks.append(np.where(codes < 0, np.nan, codes == np.arange(len(labels))))
    return np.hstack(blocks)


def _number(entry: Any) -> float | None:
    try:
        return float(entry)
    except (TypeError, ValueError):
        return None


def _label(entry: Any) -> str | None:
    text = entry.decode(errors="replace") if isinstance(entry, bytes) else str(entry)
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    text = text.lower() if len(text) > _LONGEST_CODE else text
    whole, _, decimals = text.partition(".")
    return str(int(whole)) if whole.isdecimal() and not decimals.strip("0") else text or None
