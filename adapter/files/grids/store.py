"""A grid or station record that is read only a chunk at a time."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from spadapt.data.panel import Panel
from spadapt.files.columns import Columns, blaming, find_column
from spadapt.files.extras import optional
from spadapt.files.formats import as_damage, file_format
from spadapt.files.grids import flattening, quality, reader
from spadapt.files.grids.opening import open_grid
from spadapt.files.options import Reading, Tidying

CHUNK_CELLS = 4_000_000  # read or written at a time
SAMPLE_CELLS = 4_000_000
# Enough spells to go round the seasons, and enough steps in each to show persistence.
SPELLS, SHORTEST_SPELL = 8, 8
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Store:
    """The variables in use, with their steps in order of time.

    Attributes:
        reading: How the file was read. Without one, the values are taken as they are.
        file: Its path and format, to blame for a chunk that cannot be read.
    """

    data: xr.Dataset
    columns: Columns
    reading: Reading | None = None
    file: tuple[Path, str] | None = None

    @classmethod
    def open(cls, path: Path, reading: Reading) -> Self:
        with blaming(path):
            if (kind := file_format(path)) not in ("NetCDF", "Zarr"):
                raise ValueError(f"only NetCDF and Zarr are read in chunks, and this is {kind}")
            with as_damage(kind):
                opened, tidying = open_grid(path, kind, reading)
                data, columns = reader.with_roles(opened, reading.columns, tidying)
                data, columns = reader.with_places(data, columns, reading.columns, kind)
            if reader.is_resampled(data, columns, reading.tidying):
                raise ValueError("times cannot be rounded or merged in chunks; do that first")
            store = replace(cls.of(data, columns, reading), file=(path, kind))
        store.data.set_close(opened.close)
        return store

    @classmethod
    def of(cls, data: xr.Dataset, columns: Columns, reading: Reading | None = None) -> Self:
        time = None if columns.time is None else data[columns.time]
        if time is None or time.ndim != 1 or flattening.has_own_times(data, columns):
            raise ValueError(
                "only a record with one axis of time, shared by all its sites, is chunked"
            )
        order = flattening.distinct_times(time).argsort(kind="stable")
        if (np.diff(order) != 1).any():
            data = data.isel({time.dims[0]: order})
        return cls(data, columns, reading)

    @property
    def time_dim(self) -> Any:
        return self.data[self.columns.time].dims[0]

    @property
    def site_sizes(self) -> dict[Any, int]:
        dims = (dim for name in self.columns.coords for dim in self.data[name].dims)
        return {dim: self.data.sizes[dim] for dim in dims}

    @property
    def n_cells(self) -> int:
        """Of one step."""
        return prod(self.site_sizes.values())

    @property
    def units(self) -> str | None:
        return (self.reading and self.reading.units) or reader.units_of(
            self.data, self.columns.value
        )

    @cached_property
    def times(self) -> np.ndarray:
        return flattening.distinct_times(self.data[self.columns.time])

    @property
    def changing(self) -> list[str]:
        """The names of the value, of the baseline if there is one, and of the covariates."""
        columns = self.columns
        return [name for name in (columns.value, columns.baseline, *columns.covariates) if name]

    def during(self, steps: np.ndarray) -> Self:
        return replace(self, data=self.data.isel({self.time_dim: _as_slice(steps)}))

    def sample(self) -> Panel:
        """Spells of steps from all through the record, or all of a small one."""
        n_steps = len(self.times)
        length = max(SHORTEST_SPELL, SAMPLE_CELLS // self.n_cells // SPELLS)
        if SPELLS * length >= n_steps:
            return self._panel(self.data)
        # Evenly spaced spells could all fall in one season.
        room, numbers = n_steps // SPELLS, np.arange(SPELLS)
        starts = numbers * room + (numbers * _GOLDEN % 1 * (room - length)).astype(int)
        with _blamed(self.file):
            spells = [self.during(start + np.arange(length)).data.compute() for start in starts]
        joined = xr.concat(
            spells, self.time_dim, data_vars="minimal", coords="minimal", compat="override"
        )
        return self._panel(joined)

    def sites(self) -> tuple[Panel, np.ndarray]:
        """Every cell that has a place, as targets, and its position among a step's cells."""
        step = self.data.isel({self.time_dim: [0]}).drop_vars(self.changing)
        sizes = {self.time_dim: 1, **self.site_sizes}
        step[self.changing[0]] = list(sizes), np.zeros(list(sizes.values()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of features that are unknown where nothing is read
            bare = self.reading and replace(self.reading, tidying=Tidying())
            columns = replace(self.columns, baseline=None, covariates=())
            panel = replace(self, reading=bare)._panel(step, columns)
        return panel.replace(values=None), panel.origin.layout.sites

    def layers(self, *, heeding_flags: bool = True) -> Any:
        """The `changing` variables as one Dask array over (layer, step, *the sites' dimensions)."""
        arrays = optional("dask.array", "working in chunks")
        sizes = {self.time_dim: len(self.times), **self.site_sizes}
        like = self.data[self.changing[0]].variable
        stored = like.chunksizes or like.encoding.get("preferred_chunks", {})
        previous = [int(np.max(stored.get(dim, size))) for dim, size in sizes.items()]
        lengths = arrays.core.normalize_chunks(
            "auto", tuple(sizes.values()), CHUNK_CELLS, np.uint8, tuple(previous)
        )
        chunks = dict(zip(sizes, lengths, strict=True))
        precision = np.result_type(np.float32, *(self.data[name].dtype for name in self.changing))
        heeded = self.reading.tidying.flag if self.reading and heeding_flags else {}
        value, names = self.changing[0], list(map(str, self.data.variables))
        flags = [find_column(names, name) for name in heeded]
        data = self.data.assign({n: self._chunked(n, chunks) for n in (*self.changing, *flags)})
        layers = []
        for name in self.changing:
            layer = flattening.spread_over(data, name, [*sizes]).data
            layer = layer.rechunk(lengths).astype(precision)
            if self.reading is not None:
                period, variable = (
                    reader.period_of(name, self.columns, self.reading),
                    self.data[name],
                )
                marks = (
                    name,
                    variable.attrs,
                    variable.encoding,
                    self.reading.spelling.missing,
                    period,
                )
                layer = layer.map_blocks(partial(_cleaned, *marks), meta=layer._meta)
            layers.append(layer)
        if heeded:
            data[value] = quality.verdicts(data, value, heeded)
            good = flattening.spread_over(data, value, [*sizes]).data.rechunk(lengths)
            layers[0] = arrays.where(good, layers[0], precision.type(np.nan))
        return arrays.stack(layers).rechunk({0: -1})

    def _chunked(self, name: str, chunks: dict) -> xr.Variable:
        variable = self.data[name].variable
        own = {dim: chunks.get(dim, -1) for dim in variable.dims}
        if self.file is None or not variable.ndim:
            return variable.chunk(own)
        cells = optional("dask.array", "working in chunks").from_array(
            _BlamedCells(variable, self.file),
            tuple(own.values()),
            name=False,
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
        return variable.copy(data=cells)

    def _panel(self, data: xr.Dataset, columns: Columns | None = None) -> Panel:
        columns = columns or self.columns
        if self.reading is None:
            return flattening.flatten(data.compute(), columns)
        with _blamed(self.file):
            data = reader.loaded(data, columns, self.reading)
        return self.reading.noted_in(reader.as_panel(data, columns, self.reading.tidying))


class _BlamedCells:
    """A variable on disk whose damage names its file, in whichever worker it is met."""

    def __init__(self, variable: xr.Variable, file: tuple[Path, str]) -> None:
        self.shape, self.dtype, self.ndim = variable.shape, variable.dtype, variable.ndim
        self._variable, self._file = variable, file

    def __getitem__(self, key: Any) -> np.ndarray:
        with _blamed(self._file):
            return self._variable[key].to_numpy()


@contextmanager
def _blamed(file: tuple[Path, str] | None) -> Iterator[None]:
    if file is None:
        yield
        return
    with blaming(file[0]), as_damage(file[1]):
        yield


def _cleaned(
    name: str,
    attributes: dict,
    encoding: dict,
    missing: Sequence[str],
    period: float | None,
    cells: np.ndarray,
) -> np.ndarray:
    variable = xr.DataArray(cells, name=name, attrs=attributes)
    variable.encoding = encoding
    return reader.cleaned(variable, missing, period).astype(cells.dtype)


def _as_slice(steps: np.ndarray) -> slice | np.ndarray:
    return slice(steps[0], steps[-1] + 1) if (np.diff(steps) == 1).all() else steps
