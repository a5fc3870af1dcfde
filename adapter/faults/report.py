"""Telling the user what was set aside, where that could hide an event."""

import numpy as np

from spadapt.data.panel import Panel
from spadapt.warning import warn


def warn_of_extremes(panel: Panel, set_aside: np.ndarray) -> None:
    """Of the readings that are set aside and lie beyond all that their site keeps."""
    columns = np.flatnonzero(set_aside.any(0))
    values, aside = panel.values[:, columns], set_aside[:, columns]
    kept = np.where(aside, np.nan, values)
    low, high = (end.reduce(kept, axis=0, initial=np.nan) for end in (np.fmin, np.fmax))
    rows, places = np.nonzero(aside & ~((low <= values) & (values <= high)))
    if not len(rows):
        return
    usual = np.nanmedian(panel.values[rows[0]]) if np.isnan(low).any() else (low + high)[places] / 2
    worst = np.abs(values[rows, places] - usual).argmax()
    row, column = rows[worst], columns[places[worst]]
    site = column if panel.sites is None else panel.sites[column]
    step = f"step {row}" if panel.times is None else _label(panel.times[row])
    warn(
        f"set aside {len(rows)} extreme reading(s) as faulty, such as "
        f"{panel.values[row, column]:g} at site {site}, {step}; `check` lists them, and "
        "robust=False keeps them"
    )


def _label(time: object) -> str:
    return np.datetime_as_string(time, "auto") if isinstance(time, np.datetime64) else str(time)
