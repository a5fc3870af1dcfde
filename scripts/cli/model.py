"""A fitted adapter, and what the commands need to know of it."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spadapt import Panel
from spadapt.files.interface import Columns, Origin, place_names
from spadapt.scripts.cli.console import quick_import, say
from spadapt.scripts.cli.inputs import without_empty_cells
from spadapt.scripts.cli.option_groups import Fitting, Options

if TYPE_CHECKING:
    from spadapt.core import Adapter
    from spadapt.joint.adapter import JointAdapter
    from spadapt.predictor import Predictor


@dataclass(frozen=True)
class Model:
    adapter: Predictor
    joint: JointAdapter | None = None  # of which it is one variable

    @classmethod
    def fit(cls, panel: Panel, fitting: Fitting, doing: str = "Fitting the adapter") -> Model:
        adapter = new_adapter(fitting)
        say(doing)
        return cls(adapter.fit(without_empty_cells(panel)))

    @classmethod
    def load(cls, path: Path) -> Model:
        return cls(quick_import("spadapt.predictor").Predictor.load(path))

    @classmethod
    def load_joint(cls, path: Path) -> dict[str, Model]:
        load = _adapter_class().load
        from spadapt.joint.adapter import JointAdapter, restored

        joint = restored(JointAdapter(), path, load)
        return {name: cls(each, joint) for name, each in joint.adapters_.items()}

    @property
    def options(self) -> Options:
        """How the training file was read, if there was one."""
        return self.adapter.model_.reading

    @property
    def needs_baseline(self) -> bool:
        return self.adapter.model_.needs_baseline or "baseline" in self.options

    @property
    def needs_cells(self) -> bool:
        """Whether every target needs a baseline or covariates of its own."""
        return self.needs_baseline or self.n_covariates > 0

    @property
    def n_covariates(self) -> int:
        network = self.adapter.trend_
        return 0 if network is None else next(network.parameters()).shape[1]

    @property
    def n_features(self) -> int:
        network = self.adapter.model_.network
        return len(network.classes) if network.classes else network.features.shape[1]

    @property
    def uses_time(self) -> bool:
        return self.adapter.model_.uses_time

    @cached_property
    def sites(self) -> Panel:
        """The training sites."""
        network = self.adapter.model_.network
        features = network.features if self.n_features else None
        sites = Panel(
            None,
            network.coords,
            site_features=features,
            sites=network.labels,
            lonlat=self.adapter.lonlat_,
        )
        sites.classes = network.classes
        return sites

    def site_table(self, features: list[str]) -> Panel:
        """The training sites, as the reader takes them for a file that gives only their labels."""
        table = self.sites.replace()
        columns = Columns(coords=place_names(table), features=features, lonlat=table.lonlat)
        table.origin = Origin(table, columns)
        return table

    def moved(self, panel: Panel) -> np.ndarray:
        return self.adapter.model_.network.moved(panel)

    def with_baseline(self, panel: Panel) -> Panel:
        return self.adapter.model_.with_baseline(panel)

    def describe_first_stage(self) -> str:
        if stages := self.adapter.model_.mean:
            return " and ".join(stage.describe() for stage in stages)
        if "baseline_step" in self.options:
            return f"grid's {self.options['baseline']!r}"
        return f"column {self.options['baseline']!r}" if self.needs_baseline else "readings alone"


def new_adapter(fitting: Fitting) -> Adapter:
    return _adapter_class()(
        builtin_trend=True,
        limits=fitting.limits,
        period=fitting.period,
        robust=fitting.robust,
        random_state=fitting.seed,
        progress=sys.stderr.isatty(),
    )


def _adapter_class() -> type[Adapter]:
    """Loaded late, so that a file's faults are reported without the wait for torch."""
    return quick_import("spadapt.core").Adapter
