"""What other files add to a panel: a baseline from a model's grid, and features from rasters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spadapt.data.classes import as_classes, feature_columns
from spadapt.data.panel import Panel
from spadapt.files.assembly import report_unknown, site_names, with_baseline
from spadapt.files.columns import Columns, blaming, plain_name
from spadapt.files.formats import file_format
from spadapt.files.grids import resampling
from spadapt.files.grids.field import Field, Samples
from spadapt.files.grids.rasters import has_palette, sample_raster
from spadapt.files.messages import counted, note, time_label
from spadapt.files.numbers import blank_sentinels
from spadapt.files.options import Reading, conditions_of
from spadapt.files.units import check_baseline_units, converted

# A baseline this many of the readings' spreads away, or times as wide, is hardly in their units.
_FAR = 10


@dataclass(frozen=True)
class BaselineGrid:
    """A field, the periods by which its steps are matched, and the units that it is put in."""

    field: Field
    step: str | None = None
    units: str | None = None

    def __post_init__(self) -> None:
        if self.step not in (None, *resampling.UNITS):
            raise ValueError(
                f"the `baseline_step` option must be one of {', '.join(resampling.UNITS)}"
            )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "BaselineGrid":
        """From the arguments of `read`."""
        given = options.get
        where = conditions_of(given("baseline_where", ()), "baseline_where")
        # The readings' codes, such as 0, are not the grid's; only "guess none" holds for both.
        missing = ["NA"] * ("NA" in Reading.of(options).spelling.missing)
        path = Path(options["baseline_grid"])
        field = Field(path, given("baseline"), where, given("period"), missing)
        return cls(field, given("baseline_step"), given("baseline_units"))

    def at(self, cells: Panel) -> np.ndarray:
        """(T, N) at a panel's cells; NaN where or when the grid has no value."""
        return self.sampled(cells)[0]

    def covered(self, sites: Panel, times: np.ndarray) -> np.ndarray:
        """Those of the times at which it has a value at any of the sites."""
        cells = Panel(None, sites.coords, times=times, lonlat=sites.lonlat)
        return times[~np.isnan(self.at(cells)).all(axis=1)]

    def sampled(self, cells: Panel) -> tuple[np.ndarray, "BaselineGrid", Samples]:
        """As `at`, with a grid that is bound to the choices made, for other cells."""
        wanted = None if cells.times is None else resampling.as_instants(cells.times)
        step = self.step or ("none" if wanted is None else resampling.step_of(wanted))
        found = self.field.sample(cells, step)
        values = found.values
        with blaming(self.field.path):
            if wanted is not None and found.times is not None and found.every is not None:
                step = self.step or resampling.common_step(wanted, found.every)
                values = resampling.resampled(values, found.times, found.every, wanted, step)
            elif len(values) == 1:
                values = np.repeat(values, cells.n_steps, axis=0)
            elif len(values) == cells.n_steps:
                note("the grid's steps are matched with the readings' by their order alone")
            else:
                undated = "the readings" if wanted is None else "the grid"
                raise ValueError(
                    f"it has {counted(len(values), 'step')} and the readings {cells.n_steps}, "
                    f"which cannot be matched without times; add the dates to {undated}"
                )
        units = self.units or found.units
        if (period := self.field.period) is not None:
            values = np.angle(values) * period / (2 * np.pi) % period
        elif (alike := converted(values, found.units, units)) is not None:
            values = alike
        else:
            check_baseline_units(found.units, units)
        return values, BaselineGrid(replace(self.field, name=found.name), step, units), found


def with_baseline_grid(panel: Panel, grid: BaselineGrid) -> Panel:
    """The panel with the grid's baseline. It remembers the grid, and how that was matched."""
    origin = panel.origin
    baseline, grid, found = replace(grid, units=grid.units or origin.units).sampled(panel)
    lacking, values = np.isnan(baseline), panel.values
    with blaming(grid.field.path):
        if lacking.all():
            raise ValueError(f"it has no value at any site and step{_spans(found, panel)}")
        if lacking.all(axis=0).any() and len(getattr(origin.layout, "site_dims", ())) < 2:
            note(f"the grid has no value at these sites: {site_names(panel, lacking.all(axis=0))}")
        if values is not None:
            if (~np.isnan(values[lacking.all(axis=1)])).any():
                note(f"the grid has no value at some steps{_spans(found, panel)}")
            values = with_baseline(values, baseline, found.name)
            _check_alike(baseline, values, found, grid.field.period)
    below = None if panel.below is None else np.where(lacking, np.nan, panel.below)
    panel = panel.replace(values=values, baseline=baseline, below=below)
    chosen = {"baseline_step": grid.step, "baseline_units": grid.units}
    panel.origin = replace(
        origin,
        columns=replace(origin.columns, baseline=found.name),
        options=origin.options | chosen | {"baseline_where": dict(grid.field.where)},
        grid=grid,
    )
    return panel


def with_rasters(panel: Panel, rasters: Mapping[str, Path | None], wanted: Columns) -> Panel:
    """The panel with all the `wanted` features: its own, and those of the rasters between them.

    A feature without a file is unknown, which does for sites that a model knows.
    """
    names = panel.origin.columns.features if panel.origin else ()
    layers = zip(names, feature_columns(panel.site_features, panel.classes), strict=True)
    own = {plain_name(name): (name, layer) for name, layer in layers}
    table: dict[str, Any] = {}
    for name in wanted.features:
        if name not in rasters:
            table.update([own[plain_name(name)]])
        elif (path := rasters[name]) is None:
            table[name] = np.full(panel.n_sites, np.nan)
        else:
            table[name] = _feature(path, name, panel, wanted.is_class(name))
            if panel.values is not None:
                report_unknown(panel, name, pd.isna(table[name]))
    panel = panel.replace(site_features=pd.DataFrame(table))
    if (origin := panel.origin) is not None:
        columns = replace(origin.columns, features=list(table), sampled=list(rasters))
        readings = origin.readings.replace(site_features=pd.DataFrame(table))
        options = origin.options | {"rasters": dict.fromkeys(rasters)}
        panel.origin = replace(origin, readings=readings, columns=columns, options=options)
    return panel


def _feature(path: Path, name: str, sites: Panel, is_class: bool) -> Any:
    """The value in the pixel under each site."""
    with blaming(path):
        kind = file_format(path)
    if kind in ("NetCDF", "Zarr", "GRIB"):
        values = _from_grid(Field(path, name, missing=["NA"] * is_class), sites)
    else:
        values = sample_raster(path, sites.coords, sites.lonlat)
        is_class = is_class or has_palette(path)
        values = values if is_class else blank_sentinels(values, name, ())
    if np.isnan(values).all():
        raise ValueError(f"{path} has no value at any site; check its area and its system")
    return as_classes(values) if is_class else values


def _from_grid(field: Field, sites: Panel) -> np.ndarray:
    """The variable of the feature's name, or else the only one."""
    places = Panel(None, sites.coords, lonlat=sites.lonlat)
    try:
        values = field.sample(places, nearest=True).values
    except ValueError as lacking:
        try:
            values = replace(field, name=None).sample(places, nearest=True).values
        except ValueError:
            raise lacking from None
    if not np.array_equal(values[1:], values[:-1], equal_nan=True):
        raise ValueError(f"{field.path}: {field.name!r} changes with time, so it is no feature")
    return values[0]


def _label(time: Any) -> str:
    return time_label(time).removeprefix("step ")


def _spans(found: Samples, panel: Panel) -> str:
    if found.every is None or panel.times is None:
        return ""
    first, last = np.nanmin(found.every), np.nanmax(found.every)
    return (
        f"; it runs from {_label(first)} to {_label(last)}, and the readings from "
        f"{_label(panel.times[0])} to {_label(panel.times[-1])}"
    )


def _check_alike(
    baseline: np.ndarray, values: np.ndarray, found: Samples, period: float | None
) -> None:
    """Warn of a baseline that is plainly in other units, or is a running total."""
    seen = ~np.isnan(values)
    if period is not None or seen.sum() < 2:
        return
    ours, theirs = values[seen], baseline[seen]
    spreads = sorted([ours.std(), theirs.std()])
    if (
        abs(ours.mean() - theirs.mean()) > _FAR * spreads[1]
        or 0 < _FAR**2 * spreads[0] < spreads[1]
    ):
        note(
            f"the baseline averages {theirs.mean():.4g} and the readings {ours.mean():.4g}; the "
            "grid is converted only if it states its units, and the `units` option or the file "
            "those of the readings"
        )
    rises, steps = (np.diff(each, axis=0) for each in (baseline, values))
    if len(rises) >= _FAR and (rises > 0).any() and not (rises < 0).any() and (steps < 0).any():
        note(f"{found.name!r} never falls; if it is a running total, take its differences first")
