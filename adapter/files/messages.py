"""The wording that the readers' warnings and refusals share.

An option is written "the `step` option" or, with a value, "`step=1h`". The command turns both
into its own flags.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spadapt.warning import warn

NO_GRID = "GeoTIFF holds a regular grid, and these sites form none; write .nc or .csv"


class BadRowsError(ValueError):
    """A refusal that blanking these `rows` of a `column` would lift; with none, dropping them."""

    def __init__(self, message: str, rows: pd.Index, column: object = None) -> None:
        super().__init__(message)
        self.rows, self.column = rows, column


def note(message: str) -> None:
    """Say how something was settled."""
    warn(message)


def listing(names: Sequence[object] | np.ndarray, limit: int = 12) -> str:
    shown = ", ".join(repr(str(name)[:40]) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def counted(number: int | np.integer, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def row_name(index: pd.Index, position: int | np.integer) -> str:
    return f"{index.names[-1] or 'row'} {row_numbers(index[[position]])[0]}"


def row_numbers(index: pd.Index) -> list[str]:
    """The rows of several files are indexed by file and line."""
    if index.nlevels == 2 and index.names[0] == "file":
        return [f"{line} of {file}" for file, line in index]
    return list(map(str, index))


def time_label(time: object) -> str:
    if isinstance(time, np.datetime64):
        time = pd.Timestamp(time)
    elif not hasattr(time, "calendar"):
        return f"step {time}"
    return str(time).removesuffix(" 00:00:00")
