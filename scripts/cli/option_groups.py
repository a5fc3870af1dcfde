"""A command's options, in the groups that its steps use."""

import math
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import click

Options = dict[str, Any]
Files = tuple[Path, ...]
Group = TypeVar("Group", "Fitting", "Places", "Output", "Cluster")


@dataclass(frozen=True)
class Fitting:
    lowest: float | None = None
    highest: float | None = None
    period: float | None = None
    robust: bool = True
    seed: int = 0
    own: dict[str, "Fitting"] = field(default_factory=dict)  # of each of several variables

    def __post_init__(self) -> None:
        if self.period is not None and self.limits is not None:
            raise click.UsageError("a direction has no limits; give --period, or --min and --max")
        if self.lowest is not None and self.highest is not None and not self.lowest < self.highest:
            raise click.UsageError("--min must lie below --max")

    def of(self, variable: str) -> "Fitting":
        return self.own.get(variable, self)

    @property
    def limits(self) -> tuple[float | None, float | None] | None:
        ends = (self.lowest, self.highest)
        lower, upper = (None if end is None or math.isinf(end) else end for end in ends)
        return None if ends == (None, None) else (lower, upper)


@dataclass(frozen=True)
class Places:
    at: Path | None
    grid: int | None
    mask: float | None
    when: str | None

    def __post_init__(self) -> None:
        if self.at is not None and self.grid is not None:
            raise click.UsageError("give --at or --grid, not both")
        if self.mask is not None and self.at is None and self.grid is None:
            raise click.UsageError("--mask is for a map; give --grid or --at")

    @property
    def files(self) -> list[Path | None]:
        return [self.at]


@dataclass(frozen=True)
class Output:
    output: Path | None
    plot: Path | None
    level: float
    quantiles: tuple[float, ...]
    exceedances: Any  # thresholds, or a dict of them by variable
    max_gap: Any = None  # a `Duration`

    def of(self, variable: str) -> "Output":
        return replace(self, exceedances=_own(self.exceedances, variable))

    @property
    def is_store(self) -> bool:
        """Whether it can be written a chunk at a time."""
        suffix = None if self.output is None else self.output.suffix.lower()
        return suffix in (".nc", ".zarr") and self.plot is None


@dataclass(frozen=True)
class Cluster:
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise click.UsageError("give --workers or --scheduler, not both")

    @property
    def is_named(self) -> bool:
        return self.workers is not None or self.scheduler is not None


def taken(kind: type[Group], options: Options) -> Group:
    """The group's options, which leave `options`."""
    names = [each.name for each in fields(kind) if each.name in options]
    return kind(**{name: options.pop(name) for name in names})


def other_files(reading: Options) -> list[Path | None]:
    """The inputs that the reading options name."""
    rasters = (Path(raster.partition("=")[2] or raster) for raster in reading["rasters"])
    return [reading["site_table"], reading["baseline_grid"], *rasters]


def fitting_of(options: Options) -> Fitting:
    """As `taken`, but the reader too must know that the value is a direction."""
    period, names = options["period"], options["value"]
    if isinstance(names, tuple):
        given = {each.name: options.pop(each.name) for each in fields(Fitting)[:-1]}
        own = {name: Fitting(**{k: _own(x, name) for k, x in given.items()}) for name in names}
        fitting = Fitting(own=own)
    else:
        fitting = taken(Fitting, options)
    options["period"] = period
    return fitting


def _own(setting: Any, variable: str) -> Any:
    return setting[variable] if isinstance(setting, dict) else setting
