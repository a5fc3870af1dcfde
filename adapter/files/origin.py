"""What a panel remembers of the file that it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spadapt.data.panel import Panel
from spadapt.files.columns import Columns
from spadapt.files.units import check_fitted_units


@dataclass(frozen=True, eq=False)
class Origin:
    """Enough to write results in the file's shape, and to read another file like it.

    Attributes:
        readings: every reading of the file, also those that lack a baseline.
        options: the arguments that `read` was given.
        layout: puts cells back in the file's shape; see `files.writing`.
        calendar: the CF calendar of the file's times, if it is not the standard one.
        system: the coordinate system of a file of points.
        rejected: (T, N) readings that their flags made gaps of, and NaN elsewhere.
        lead: the `forecasts.Lead` that all its cells have, if the file gives leads.
        grid: the `overlays.BaselineGrid` that gave its baseline, and can give that of targets.
        variable: its name, if it was read as one of several.
    """

    readings: Panel
    columns: Columns
    units: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    layout: Any = None
    calendar: str | None = None
    system: str | None = None
    rejected: np.ndarray | None = None
    lead: Any = None
    grid: Any = None
    variable: str | None = None

    def options_for(self, panel: Panel) -> dict[str, Any]:
        """The arguments of `read` that give a panel like this one from another file."""
        columns = self.columns

        def named(names: Sequence[str], stack: np.ndarray | None) -> list[str]:
            return list(names) if stack is not None and stack.shape[-1] == len(names) else []

        features = named(columns.features, panel.site_features)
        if panel.classes is not None and len(panel.classes) == len(columns.features):
            features = list(columns.features)
        options = self.options | {
            "value": columns.value,
            "units": self.units,
            "baseline": columns.baseline if panel.has_baseline else None,
            "features": features,
            "classes": [n for n, own in zip(features, panel.classes or (), strict=False) if own],
            "covariates": named(columns.covariates, panel.covariates),
        }
        return {name: option for name, option in options.items() if option or option is False}

    def check_units(self, fitted: str | None) -> None:
        """Refuse a file that states other units than those that a model was `fitted` to."""
        check_fitted_units(self.units, fitted, self.columns.value)

    def at(self, layer: np.ndarray | None, cells: Any) -> np.ndarray | None:
        """A layer over the file's cells, at those of a panel or result; NaN at any others."""
        steps = None if layer is None else self.steps_of(cells)
        if layer is None or steps is None:
            return None
        sites = self.sites_of(cells, partly=True)
        return None if sites is None else np.where(sites < 0, np.nan, layer[np.ix_(steps, sites)])

    def steps_of(self, cells: Any) -> np.ndarray | None:
        """The positions in the file's panel of the steps of a panel or result, if all are there."""
        whole = self.readings
        if whole.times is None or cells.times is None:
            same = whole.times is cells.times and whole.n_steps == cells.n_steps
            return np.arange(whole.n_steps) if same else None
        return _positions(pd.Index(whole.times), pd.Index(cells.times))

    def sites_of(self, cells: Any, *, partly: bool = False) -> np.ndarray | None:
        whole = self.readings
        if whole.sites is not None and cells.sites is not None:
            return _positions(pd.Index(whole.sites), pd.Index(cells.sites), partly)
        if np.array_equal(whole.coords, cells.coords):
            return np.arange(whole.n_sites)
        known, wanted = (pd.MultiIndex.from_arrays(each.coords.T) for each in (whole, cells))
        return _positions(known, wanted, partly)


def all_readings(panel: Panel) -> np.ndarray:
    """The panel's values, with those that the reader left out for lack of a baseline."""
    origin, lacking = panel.origin, np.isnan(panel.baseline)
    if origin is None or origin.readings.values is None or not lacking.any():
        return panel.values
    readings = origin.at(origin.readings.values, panel)
    return panel.values if readings is None else np.where(lacking, readings, panel.values)


def _positions(known: pd.Index, wanted: pd.Index, partly: bool = False) -> np.ndarray | None:
    if not known.is_unique:
        return None
    found = known.get_indexer(wanted)
    return None if (found < 0).any() and not partly else found
