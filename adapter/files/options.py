"""What a user can say of a file."""

import csv
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from spadapt.data.panel import Panel
from spadapt.files.columns import Columns, as_names, first_named, named_roles, plain_name


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How a file writes things, where that cannot be told from the file."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    columns: Sequence[str] = ()
    detection_limit: float | None = None
    skip_bad: bool = False

    def __post_init__(self) -> None:
        if self.detection_limit is not None and not np.isfinite(self.detection_limit):
            raise ValueError(
                f"the `detection_limit` option is {self.detection_limit}, not a number"
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"the `decimal` option must be '.' or ',', not {self.decimal!r}")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise ValueError(
                f"the `date_order` option must be dmy, mdy or ymd, not {self.date_order!r}"
            )


@dataclass(frozen=True, kw_only=True)
class Tidying:
    """Which readings count, and how they become one for each site and step.

    Attributes:
        others: The variables that are read from the same files, beside this one.
    """

    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    repeats: str | None = None
    step: str = "auto"
    timezone: str | None = None
    flag: Mapping[str, Sequence[str]] = field(default_factory=dict)
    period: float | None = None
    issued: str | None = None
    lead: str | None = None
    others: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.repeats not in (None, "mean", "sum"):
            raise ValueError(f"the `repeats` option must be 'mean' or 'sum', not {self.repeats!r}")
        if self.period is not None and not self.period > 0:
            raise ValueError(f"the `period` option must be above 0, not {self.period}")
        if self.period is not None and self.repeats == "sum":
            raise ValueError("directions have no sum; take their mean")


@dataclass(frozen=True)
class Reading:
    """The arguments of `read`, in the groups that the readers take."""

    columns: Columns
    spelling: Spelling
    tidying: Tidying
    step: str | None
    units: str | None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        given = arguments.get
        step = given("step")
        columns = named_roles(
            value=given("value"),
            site=given("site"),
            time=_joined(given("time")),
            coords=_names(given("coords", ())),
            baseline=given("baseline"),
            features=given("features", ()),
            covariates=given("covariates", ()),
            lonlat=given("lonlat"),
            classes=given("classes", ()),
        )
        spelling = Spelling(
            date_order=given("date_order"),
            decimal=given("decimal"),
            encoding=given("encoding"),
            missing=_texts(given("missing", ())),
            columns=_names(given("columns", ())),
            detection_limit=given("detection_limit"),
            skip_bad=bool(given("skip_bad")),
        )
        tidying = Tidying(
            where=conditions_of(given("where", ()), "where"),
            repeats=given("repeats"),
            step=str(step or "auto"),
            timezone=given("timezone"),
            flag=conditions_of(given("flag", ()), "flag"),
            period=given("period"),
            issued=_joined(given("issued")),
            lead=given("lead"),
            others=given("others", ()),
        )
        return cls(columns, spelling, tidying, step, given("units"))

    def without(self, features: Collection[str]) -> Self:
        """For a file that need not have these features."""
        kept = [name for name in self.columns.features if name not in features]
        classes = list(filter(self.columns.is_class, kept))
        return replace(self, columns=replace(self.columns, features=kept, classes=classes))

    def noted_in(self, panel: Panel) -> Panel:
        """The panel, which now remembers how it was read."""
        options = (
            vars(self.columns) | vars(self.spelling) | vars(self.tidying) | {"step": self.step}
        )
        del options["skip_bad"], options["others"]  # they belong to one run, not to the file
        given = {name: option for name, option in options.items() if option or option is False}
        units, variable = (
            self.units or panel.origin.units,
            self.tidying.others and self.columns.value,
        )
        panel.origin = replace(panel.origin, units=units, options=given, variable=variable or None)
        return panel


def rasters_of(rasters: Any, features: Sequence[str]) -> dict[str, Path | None]:
    """From FEATURE=FILE or a mapping. A lone feature needs no name, and keeps its spelling."""
    if not isinstance(rasters, Mapping):
        pairs = [str(each).partition("=")[::2] for each in as_names(rasters or ())]
        if len(features) == 1:
            pairs = [(name, file) if file else (features[0], name) for name, file in pairs]
        if odd := [name + file for name, file in pairs if not (name and file)]:
            raise ValueError(f"a raster is given as FEATURE=FILE, not {odd[0]!r}")
        rasters = dict(pairs)
    return {
        first_named(features, [plain_name(name)]) or name: file and Path(file)
        for name, file in rasters.items()
    }


def _texts(entries: Any) -> list[str]:
    is_many = np.ndim(entries) or isinstance(entries, set | frozenset)
    return ["" if entry is None else str(entry) for entry in (entries if is_many else [entries])]


def _names(names: str | Sequence[str] | None) -> list[str]:
    return (
        [name.strip() for name in names.split(",")] if isinstance(names, str) else [*(names or ())]
    )


def _joined(names: str | Sequence[str] | None) -> str | None:
    return names if names is None or isinstance(names, str) else ",".join(names)


def conditions_of(
    where: Mapping[str, Any] | str | Sequence[str], option: str
) -> dict[str, list[str]]:
    if isinstance(where, Mapping):
        return {str(name): _texts(entries) for name, entries in where.items()}
    conditions: dict[str, list[str]] = {}
    for condition in as_names(where or ()):
        name, equals, entry = condition.partition("=")
        if not (name.strip() and equals):
            raise ValueError(f"the `{option}` option takes NAME=VALUE, not {condition!r}")
        entries = next(csv.reader([entry])) if option == "flag" and entry else [entry]
        conditions.setdefault(name.strip(), []).extend(each.strip() for each in entries)
    return conditions
