"""Turning NumPy, torch, pandas and xarray inputs into arrays, with their labels lined up."""

from typing import Any

import numpy as np


def numbers(array: Any, name: str, keep_single: bool = False) -> np.ndarray:
    """The array as float64, with NaN for whatever marks a missing cell."""
    if hasattr(array, "detach"):
        array = array.detach().cpu()
        array = array.float() if array.element_size() < 4 else array  # NumPy has no bfloat16
    try:
        if hasattr(array, "iloc"):
            return array.to_numpy(dtype=float, na_value=np.nan)
        if np.ma.isMaskedArray(array):
            return np.ma.filled(array.astype(float), np.nan)
        array = np.asarray(array)
        if keep_single and array.dtype == np.float32:
            return array
        return np.asarray(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from error


def flat_labels(labels: Any, name: str) -> Any:
    if labels is None:
        return None
    array = np.array(labels)
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}; it must be a flat list of labels")
    return array


def as_text(labels: np.ndarray) -> np.ndarray:
    """Labels in the form in which they are compared: 7 and "7" are the same site."""
    if labels.dtype.kind not in "OS":
        return labels.astype(str)
    texts = [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in labels]
    return np.array(texts, dtype=str)


def axis_labels(table: Any, axis: int) -> Any:
    """The pandas index along one axis of a data frame or DataArray, or None."""
    if hasattr(table, "iloc") and axis < table.ndim:
        index = table.axes[axis]
        # pandas' default numbering gives positions, and sites are never matched by position.
        default = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
        return None if default else index
    if hasattr(table, "dims") and axis < table.ndim:
        return table.indexes.get(table.dims[axis])
    return None


def lined_up(table: Any, name: str, *wanted: np.ndarray | None) -> Any:
    """A labelled table with its leading axes in the order of the `wanted` labels.

    An axis that has none of those labels is taken to be labelled another way, and left as it is.
    """
    for axis, labels in enumerate(wanted):
        own = axis_labels(table, axis)
        if own is None or labels is None:
            continue
        dated = own.dtype.kind == labels.dtype.kind == "M"
        theirs = own.to_numpy(labels.dtype) if dated else own.to_numpy()
        have, need = as_text(theirs), as_text(labels)
        present = np.isin(need, have)
        if np.array_equal(have, need) or not (present.any() or dated):
            continue
        if not present.all() or not own.is_unique:
            fault = "repeats a label" if present.all() else f"has no {str(need[~present][0])!r}"
            raise ValueError(f"{name} {fault}; it must list each of the panel's labels once")
        order = have.argsort()
        positions = order[np.searchsorted(have, need, sorter=order)]
        if hasattr(table, "iloc"):
            table = table.take(positions, axis=axis)
        else:
            table = table.isel({table.dims[axis]: positions})
    return table
