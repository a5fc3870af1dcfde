"""Readings at a set of places over a set of steps, beside what the frozen model predicted."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from spadapt.data.arrays import as_text, axis_labels, flat_labels, lined_up, numbers
from spadapt.data.classes import Classes, with_indicators
from spadapt.data.conversion import file_layer

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_FIELDS = (
    "values",
    "coords",
    "baseline",
    "covariates",
    "site_features",
    "times",
    "sites",
    "lonlat",
    "below",
)


class Panel:
    """A table of T steps by N sites. Arrays may come from NumPy, torch, pandas or xarray.

    Args:
        values: (T, N) readings, NaN where unobserved; None for a panel of targets. A single
            survey may be (N,), and so may its baseline and `below`, with covariates (N, p).
        coords: (N, d) places, with d = 1, 2 or 3.
        baseline: (T, N) output of the frozen model on the link scale, or one number. Default 0.
        covariates: (T, N, p) input of the residual-trend network.
        site_features: (N, q) lasting properties of the sites, such as elevation; NaN if unknown.
            A column of text or a categorical one holds classes, such as soil. It becomes a 0/1
            column for each class, and an adapter matches other panels' classes to its own.
        times: T labels, carried through to the output. Default: a data frame's index.
        sites: N distinct labels, by which sites are recognised. Default: a data frame's columns.
        lonlat: whether `coords` are degrees of longitude and latitude.
        below: (T, N) detection limits of the censored readings, such as 0.5 for "<0.5"; NaN
            elsewhere. It counts only where `values` is NaN.

    Labelled tables are lined up by their labels. Arrays of cells are not copied.
    Multilabel values, and multilabel or multiclass baselines, have a last axis of classes.
    """

    def __init__(
        self,
        values: Any,
        coords: Any,
        *,
        baseline: Any = None,
        covariates: Any = None,
        site_features: Any = None,
        times: Any = None,
        sites: Any = None,
        lonlat: bool = False,
        below: Any = None,
    ) -> None:
        self.origin: Any = None  # set by the readers, so that results can take the file's shape
        self.lonlat = bool(lonlat)
        first = baseline if values is None else values
        is_survey = _n_dims(first) == 1 and _n_dims(coords) > 0 and len(first) == len(coords)
        own = (
            (None, axis_labels(first, 0)) if is_survey else (axis_labels(values, k) for k in (0, 1))
        )
        own_times, own_sites = own
        self.times = flat_labels(own_times if times is None else times, "times")
        self.sites = flat_labels(own_sites if sites is None else sites, "sites")
        self.coords = _as_rows(numbers(lined_up(coords, "coords", self.sites), "coords"), "coords")
        self.site_features: Any = None
        self.classes: Classes | None = None
        if site_features is not None:
            table = lined_up(site_features, "site_features", self.sites)
            features, self.classes = with_indicators(table)
            self.site_features = _as_rows(features, "site_features")
        self.values = self._per_cell(values, "values", is_survey)
        self.below = self._per_cell(below, "below", is_survey)
        self.covariates = self._per_cell(covariates, "covariates", is_survey)
        self.has_baseline = baseline is not None
        self.baseline: np.ndarray = self._per_cell(
            0.0 if baseline is None else baseline, "baseline", is_survey
        )
        if is_survey and sites is None and self.sites is not None and self.sites.dtype.kind in "iu":
            self.sites = None  # the numbers of a table's rows, which another table uses again
        self._check_shapes()
        self._check_entries()

    @property
    def n_steps(self) -> int:
        return len(self.baseline)

    @property
    def n_sites(self) -> int:
        return len(self.coords)

    def select(self, steps: Any = None, sites: Any = None) -> Panel:
        """The panel at some `steps` and `sites`, each given as positions, a mask or a slice."""
        rows, columns = _positions(steps), _positions(sites)

        def cells(array: np.ndarray | None) -> np.ndarray | None:
            return None if array is None else array[rows][:, columns]

        part = Panel(
            cells(self.values),
            self.coords[columns],
            baseline=cells(self.baseline),
            covariates=cells(self.covariates),
            site_features=None if self.site_features is None else self.site_features[columns],
            times=None if self.times is None else self.times[rows],
            sites=None if self.sites is None else self.sites[columns],
            lonlat=self.lonlat,
            below=cells(self.below),
        )
        part.has_baseline, part.origin, part.classes = self.has_baseline, self.origin, self.classes
        return part

    def replace(self, **changes: Any) -> Panel:
        """A panel with some `changes` to the constructor's arguments."""
        arguments = {name: getattr(self, name) for name in _FIELDS}
        if not self.has_baseline and changes.get("values") is not None:
            arguments["baseline"] = None  # the zeros would hold the new values to the old shape
        if "values" in changes and np.shape(changes["values"]) != np.shape(self.below):
            arguments["below"] = None
        changed = Panel(**arguments | changes)
        if "baseline" not in changes:
            changed.has_baseline = self.has_baseline
        if "site_features" not in changes:
            changed.classes = self.classes
        changed.origin = self.origin
        return changed

    @classmethod
    def from_pandas(cls, frame: pd.DataFrame, **options: Any) -> Panel:
        """A panel from a long table, `frame`; the `options` name its columns, as for `read`."""
        return file_layer("labelled").panel_from_pandas(frame, **options)

    @classmethod
    def from_xarray(cls, data: xr.DataArray | xr.Dataset, **options: Any) -> Panel:
        """A panel from a grid or station series, `data`; the `options` name its variables."""
        return file_layer("labelled").panel_from_xarray(data, **options)

    def to_pandas(self) -> pd.DataFrame:
        """A long table, one row a cell."""
        return file_layer("labelled").panel_to_pandas(self)

    def to_xarray(self) -> xr.Dataset:
        """A data set over time and site."""
        return file_layer("labelled").panel_to_xarray(self)

    def __repr__(self) -> str:
        content = (
            "targets" if self.values is None else f"{np.isnan(self.values).mean():.1%} missing"
        )
        return f"Panel({self.n_steps} steps x {self.n_sites} sites, {content})"

    def _per_cell(self, table: Any, name: str, is_survey: bool) -> Any:
        if table is None:
            return None
        is_stack = name == "covariates"
        if is_survey and _n_dims(table) == 1 + is_stack:
            return numbers(lined_up(table, name, self.sites), name, keep_single=is_stack)[None]
        return numbers(lined_up(table, name, self.times, self.sites), name, keep_single=is_stack)

    def _check_shapes(self) -> None:
        n_sites, n_dims = self.coords.shape
        if n_dims not in ((2,) if self.lonlat else (1, 2, 3)) or n_sites == 0:
            wanted = "(sites, 2): longitude, latitude" if self.lonlat else "(sites, 1, 2 or 3)"
            raise ValueError(f"coords has shape {self.coords.shape}; it must be {wanted}")
        tables = {
            "values": self.values,
            "baseline": self.baseline if self.baseline.ndim else None,
            "covariates": self.covariates,
            "below": self.below,
        }
        shapes = {name: table.shape for name, table in tables.items() if table is not None}
        for name, shape in shapes.items():
            first, reference = next(iter(shapes.items()))
            if name != first and shape[:2] != reference[:2]:
                raise ValueError(
                    f"{name} has shape {shape} but {first} has shape {reference}; "
                    "both must begin with (steps, sites)"
                )
            ranks, layout = ((3,), ", p") if name == "covariates" else ((2, 3), "")
            if len(shape) not in ranks or shape[1] != n_sites:
                hint = "; transpose it" if len(shape) == 2 and shape[0] == n_sites else ""
                raise ValueError(
                    f"{name} has shape {shape} but coords has shape {self.coords.shape}; "
                    f"{name} must be (steps, {n_sites}{layout}){hint}"
                )
        fallback = (1 if self.times is None else len(self.times), n_sites)
        n_steps = next(iter(shapes.values()), fallback)[0]
        if not self.baseline.ndim:
            self.baseline = np.broadcast_to(self.baseline, (n_steps, n_sites))
        for name, count, unit in (
            ("times", n_steps, "steps"),
            ("sites", n_sites, "sites"),
            ("site_features", n_sites, "sites"),
        ):
            given = getattr(self, name)
            if given is not None and len(given) != count:
                raise ValueError(f"{name} has shape {given.shape} but the panel has {count} {unit}")

    def _check_entries(self) -> None:
        if self.sites is not None:
            names, counts = np.unique(as_text(self.sites), return_counts=True)
            if counts.max() > 1:
                twice = str(names[counts.argmax()])
                raise ValueError(f"site {twice!r} appears more than once; give each its own label")
        self._refuse(~np.isfinite(self.coords).T, "a missing or infinite coordinate", "correct it")
        if self.lonlat:
            remedy = "coords must be (longitude, latitude) in degrees"
            self._refuse(np.abs(self.coords[:, 1:]).T > 90, "a latitude beyond ±90", remedy)
        if self.values is not None:
            self._refuse(np.isinf(self.values), "an infinite value", "mark missing cells with NaN")
        self._refuse(np.isinf(self.baseline), "an infinite baseline", "correct it")
        if self.values is not None and self.values.shape == self.baseline.shape:
            lacking = np.isnan(self.baseline) & ~np.isnan(self.values)
            self._refuse(lacking, "a reading with no baseline", "supply it, or blank the reading")
        if self.site_features is not None:
            remedy = "mark an unknown one with NaN"
            self._refuse(np.isinf(self.site_features).T, "an infinite site feature", remedy)
        if self.covariates is not None and not np.isfinite(self.covariates.sum(dtype=float)):
            self._refuse(~np.isfinite(self.covariates), "a missing covariate", "fill it in")

    def _refuse(self, faulty: np.ndarray, fault: str, remedy: str) -> None:
        """Raise if any entry is set; the second axis of `faulty` runs over the sites."""
        if faulty.any():
            site = int(np.argwhere(faulty)[0, 1])
            name = site if self.sites is None else repr(str(self.sites[site]))
            raise ValueError(f"site {name} has {fault}; {remedy}")


def _n_dims(table: Any) -> int:
    if isinstance(table, list | tuple):
        return 1 + (_n_dims(table[0]) if table else 0)
    return getattr(table, "ndim", int(isinstance(table, range)))


def _as_rows(rows: np.ndarray, name: str) -> np.ndarray:
    if rows.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {rows.shape}; it must have one row for each site")
    return (rows[:, None] if rows.ndim == 1 else rows).copy()


def _positions(choice: Any) -> slice | np.ndarray:
    if choice is None or isinstance(choice, slice):
        return choice or slice(None)
    positions = np.atleast_1d(choice)
    return positions if positions.size else positions.astype(int)


def check_has_values(panel: Panel) -> None:
    if not isinstance(panel, Panel):
        raise ValueError(f"expected a spadapt.Panel, not {type(panel).__name__}")
    if panel.values is None:
        raise ValueError("this panel has no values; a panel of targets goes in `at=`")


def check_readings(panel: Panel) -> None:
    check_has_values(panel)
    if panel.values.shape != panel.baseline.shape or panel.values.ndim != 2:
        raise ValueError(
            f"values has shape {panel.values.shape} and baseline {panel.baseline.shape}; "
            "family='gaussian' needs (steps, sites) for both"
        )


def blanked(panel: Panel, cells: np.ndarray | None) -> Panel:
    if cells is None or not cells.any():
        return panel
    return panel.replace(values=np.where(cells, np.nan, panel.values))
