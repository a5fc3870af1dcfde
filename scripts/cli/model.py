"""An adapter together with what `spadapt predict` needs to know of the file it was fitted to."""

from __future__ import annotations

import sys
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import numpy as np

import spadapt
from spadapt import Panel
from spadapt.files.columns import Columns
from spadapt.files.readings import Readings
from spadapt.scripts.cli.inputs import Options, given_options
from spadapt.scripts.cli.trend import Trend

_FORMAT = 1


@dataclass(frozen=True)
class Model:
    """The adapter, the built-in trend if it is the first stage, and the training sites."""

    adapter: spadapt.SpatialAdapter
    trend: Trend | None
    stations: Readings
    options: Options

    @classmethod
    def fit(cls, readings: Readings, options: Options, seed: int) -> Model:
        panel, columns = readings.panel, readings.columns
        trend = Trend.fit(panel) if columns.baseline is None else None
        adapter = spadapt.SpatialAdapter(random_state=seed, progress=sys.stderr.isatty())
        adapter.fit(panel if trend is None else trend.apply(panel))
        sites = panel.replace(values=None, baseline=None, times=None)
        remembered = options | {"value": columns.value, "units": readings.units, "site_table": None}
        return cls(adapter, trend, Readings(sites, columns), given_options(remembered))

    def with_baseline(self, panel: Panel) -> Panel:
        return panel if self.trend is None else self.trend.apply(panel)

    def describe_first_stage(self) -> str:
        if self.trend is None:
            return f"column {self.stations.columns.baseline!r}"
        return self.trend.describe()

    def save(self, path: Path) -> None:
        sites = self.stations.panel
        entries = {
            "format": _FORMAT,
            "options": self.options,
            "columns": asdict(self.stations.columns),
            "sites": None if sites.sites is None else sites.sites.tolist(),
            "coords": sites.coords,
            "site_features": sites.site_features,
        }
        if self.trend is not None:
            entries |= {f"trend.{name}": array for name, array in asdict(self.trend).items()}
        self.adapter.metadata_.update({f"cli.{name}": entry for name, entry in entries.items()})
        self.adapter.save(path)

    @classmethod
    def load(cls, path: Path) -> Model:
        adapter = spadapt.SpatialAdapter.load(path)
        entries = {name.removeprefix("cli."): entry for name, entry in adapter.metadata_.items()}
        if "cli.format" not in adapter.metadata_:
            raise ValueError(
                f"{path} was saved from Python and has no first stage; "
                "use it from Python, or make a model with `spadapt fit`"
            )
        if entries["format"] > _FORMAT:
            raise ValueError(f"{path} comes from a newer release; upgrade spadapt")
        columns, trend = Columns(**entries["columns"]), None
        if columns.baseline is None:
            trend = Trend(*(np.asarray(entries[f"trend.{part.name}"]) for part in fields(Trend)))
        sites = Panel(
            None,
            entries["coords"],
            site_features=entries["site_features"],
            sites=entries["sites"],
            lonlat=bool(columns.lonlat),
        )
        return cls(adapter, trend, Readings(sites, columns), entries["options"])
