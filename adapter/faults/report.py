"""Telling the user what was set aside, where that could hide an event, and what was not."""

from collections.abc import Collection

import numpy as np

from spadapt.data.panel import Panel
from spadapt.files.numbers import evident_codes
from spadapt.warning import warn


def warn_of_extremes(panel: Panel, set_aside: np.ndarray, told: Collection[str] = ()) -> None:
    if (message := about_extremes(panel, set_aside)) and message not in told:
        warn(message)


def about_extremes(panel: Panel, set_aside: np.ndarray) -> str:
    """Of the readings that are set aside and lie beyond all that their site keeps."""
    columns = np.flatnonzero(set_aside.any(0))
    values, aside = panel.values[:, columns], set_aside[:, columns]
    kept = np.where(aside, np.nan, values)
    low, high = (end.reduce(kept, axis=0, initial=np.nan) for end in (np.fmin, np.fmax))
    rows, places = np.nonzero(aside & ~((low <= values) & (values <= high)))
    if not len(rows):
        return ""
    usual = np.nanmedian(panel.values[rows[0]]) if np.isnan(low).any() else (low + high)[places] / 2
    worst = np.abs(values[rows, places] - usual).argmax()
    row, column = rows[worst], columns[places[worst]]
    site = column if panel.sites is None else panel.sites[column]
    step = f"step {row}" if panel.times is None else _label(panel.times[row])
    return (
        f"set aside {len(rows)} extreme reading(s) as faulty, such as "
        f"{panel.values[row, column]:g} at site {site}, {step}; `check` lists them, and "
        "robust=False keeps them"
    )


def warn_of_codes(kept: Panel) -> None:
    """`read` takes codes out, but an array may hold them, and in rain they pass the screen."""
    for code in evident_codes(kept.values):
        warn(
            f"the fit takes {np.sum(kept.values == code)} reading(s) of {code:g} as true, though "
            "that looks like a code for a missing value; if it is, make them NaN"
        )
    for column in () if kept.covariates is None else np.moveaxis(kept.covariates, 2, 0):
        for code in evident_codes(column):
            warn(
                f"a covariate holds {code:g}, which looks like a code for a missing value and "
                "would leave the covariate useless; if it is one, fill it in"
            )


def _label(time: object) -> str:
    return np.datetime_as_string(time, "auto") if isinstance(time, np.datetime64) else str(time)
