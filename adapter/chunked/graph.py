"""The Dask graph of a prediction, without the tasks that have left their checkpoints already."""

import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spadapt.chunked.checkpoints import Checkpoints, Staged, overlap
from spadapt.chunked.cuts import Cuts
from spadapt.chunked.tasks import Plan, Statistics, Tasks
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.files import writing
from spadapt.files.extras import optional
from spadapt.files.grids import store as stores
from spadapt.files.grids.layout import precision_of, with_layers
from spadapt.files.grids.store import Store
from spadapt.model.blocks import Blocks
from spadapt.model.model import Model
from spadapt.predictor import Predictor, of_readings

MODEL_FILE = "model.spadapt"


class Graph:
    """Copy the input, plan, screen each block, predict each block, and gather the steps.

    The workers read the model from the `folder`, where it is saved unless it is there already.

    The tasks form one plain graph. `dask.delayed` would optimise all that precedes a task anew for
    each task in a list of arguments, which is far too slow for a few thousand.
    """

    def __init__(
        self, adapter: Predictor, store: Store, folder: Path, statistics: Statistics, causal: bool
    ) -> None:
        model = of_readings(adapter, "working in chunks")
        self._dask, self._arrays, self._spec = (
            optional(n, "working in chunks") for n in ("dask", "dask.array", "dask.task_spec")
        )
        self._store, self._grid = store, store.sites()
        (self._layers,) = self._dask.optimize(store.layers())
        self._nodes: dict[Any, Any] = {}
        model.network.check_form(self._grid[0])
        has_baseline = store.columns.baseline is not None
        if model.needs_baseline and not has_baseline:
            raise ValueError(
                "the adapter was fitted with a baseline; name the variable that holds it"
            )
        if not (folder / MODEL_FILE).exists():
            adapter.save(folder / MODEL_FILE)
        self.screens = any(model.detectors)
        self.tasks = Tasks(
            Staged(Checkpoints(folder), self._layers.chunks[1:], has_baseline),
            Cuts.of(model, len(store.times), store.n_cells),
            store.times,
            causal,
            statistics,
            precision_of(store.data[store.changing[0]].variable),
        )
        self._shared = self._constant(self.tasks)

    @cached_property
    def copies(self) -> list[Any]:
        staged, name = self.tasks.staged, self._layers.name
        return [
            self._task("copy", staged.put, chunk, self._spec.TaskRef((name, 0, *chunk)))
            for chunk in np.ndindex(staged.counts)
            if not staged.has(chunk)
        ]

    @cached_property
    def screenings(self) -> list[Any]:
        return [
            self._task("screen", Tasks.screen, self._shared, self._plan, *part)
            for part in (self._missing("suspects") if self.screens else ())
        ]

    @cached_property
    def predictions(self) -> dict[tuple[int, int], Any]:
        """By block and span."""
        suspects, spans = np.empty((2, 0), int), range(len(self.tasks.cuts.spans))
        if self.screens:
            suspects = self._task("suspects", Tasks.suspects, self._shared, self.screenings)
        common = self._shared, self._plan, suspects
        missing = self._missing("results")
        evidence = {
            block: [self._task("evidence", Tasks.evidence, *common, block, k) for k in spans]
            for block in (sorted({block for block, _ in missing}) if len(spans) > 1 else ())
        }
        return {
            part: self._task("predict", Tasks.predict, *common, evidence.get(part[0], []), *part)
            for part in missing
        }

    def submit(self, client: Any, tasks: list[Any]) -> list[Any]:
        """The futures of some of the tasks above, on a `distributed.Client`."""
        return client.get(self._graph(), [task.key for task in tasks], sync=False)

    def dataset(self) -> xr.Dataset:
        """The store's variables with the gaps filled, and the statistics beside them."""
        store, value = self._store, self._store.changing[0]
        nothing = np.zeros((1, 1))
        results = self.tasks.statistics.of(Prediction(nothing, nothing + 1, nothing))
        units = (store.reading and store.reading.units) or store.data[value].attrs.get("units")
        results = replace(results, units=units and str(units))
        names = writing.names_beside(results, value, store.data.variables)
        layers = dict(zip(names.values(), self._gathered(len(names)), strict=True))
        read, mean = layers[names["observed"]], layers[names["mean"]]
        layers = {value: self._arrays.where(self._arrays.isnan(read), mean, read)} | layers
        dims = [store.time_dim, *store.site_sizes]
        cells = ((name, xr.Variable(dims, layer)) for name, layer in layers.items())
        # Chunks of the result's own length suit a store, and keep a copied baseline out of memory.
        chunks = dict(zip(dims, read.chunksize, strict=True))
        copied = {name: store.data[name].chunk() for name in store.changing[1:]}
        copied = {
            n: v.chunk({d: chunks[d] for d in v.dims if d in chunks}) for n, v in copied.items()
        }
        data = with_layers(store.data.assign(copied), value, cells)
        writing.describe_layers(data, value, names, results)
        return data.assign_attrs(interval_level=results.level)

    def _gathered(self, n_layers: int) -> Any:
        store, spans, n_steps = self._store, self.tasks.cuts.spans, len(self._store.times)
        done = [
            self._task(
                "span", len, [task for (_, k), task in self.predictions.items() if k == span]
            )
            for span in range(len(spans))
        ]
        length, name = max(1, stores.CHUNK_CELLS // 4 // store.n_cells), _unique("gather")
        slabs = [range(start, min(start + length, n_steps)) for start in range(0, n_steps, length)]
        sizes = tuple(store.site_sizes.values())
        for number, steps in enumerate(slabs):
            needed = [
                task for task, span in zip(done, spans, strict=True) if overlap(steps, span.own)
            ]
            key, shape = (name, 0, number, *(0 for _ in sizes)), (n_layers, len(steps), *sizes)
            self._add(key, Tasks.gather, self._shared, steps, shape, needed)
        chunks = (n_layers,), tuple(map(len, slabs)), *((size,) for size in sizes)
        return self._arrays.Array(self._graph(name), name, chunks, self.tasks.precision)

    @cached_property
    def _plan(self) -> Any:
        return self._task("plan", _plan, self._shared, self._constant(self._grid), self.copies)

    def _missing(self, kind: str) -> list[tuple[int, int]]:
        """Span by span, so that the first steps are ready first."""
        cuts = self.tasks.cuts
        parts = [(b, k) for k in range(len(cuts.spans)) for b in range(cuts.n_blocks)]
        return [(b, k) for b, k in parts if not self.tasks.checkpoints.has(f"{kind}-{b}-{k}")]

    def _graph(self, name: str = "tasks") -> Any:
        layered = self._dask.highlevelgraph.HighLevelGraph
        return layered.from_collections(name, dict(self._nodes), [self._layers])

    def _task(self, name: str, function: Callable, *arguments: Any) -> Any:
        return self._add(_unique(name), function, *arguments)

    def _add(self, key: Any, function: Callable, *arguments: Any) -> Any:
        nested = (self._spec.List(*each) if isinstance(each, list) else each for each in arguments)
        self._nodes[key] = self._spec.Task(key, function, *nested)
        return self._spec.TaskRef(key)

    def _constant(self, value: Any) -> Any:
        key = _unique("constant")
        self._nodes[key] = self._spec.DataNode(key, value)
        return self._spec.TaskRef(key)


def _unique(name: str) -> str:
    return f"{name}-{uuid.uuid4().hex}"


def _plan(tasks: Tasks, grid: tuple[Panel, np.ndarray], _: Any) -> Plan:
    model = Predictor.load(tasks.checkpoints.folder / MODEL_FILE, device="cpu").model_
    assert isinstance(model, Model)
    (sites, cells), survey, network = grid, tasks.staged.survey(), model.network
    if not survey.usable.any():
        raise ValueError("the record holds no reading")
    if sites.origin.layout.site_dims[1:]:  # a list of stations keeps its silent ones
        kept = survey.read[cells] | network.knows(sites)
        sites, cells = sites.select(sites=kept), cells[kept]
    if network.features.shape[1]:
        sites = sites.replace(site_features=network.features_at(sites))
    sites.origin = None
    reporting = sites.replace(values=np.where(survey.usable[cells], 0.0, np.nan)[None])
    whole = reporting, ~survey.steps, tasks.times, tasks.causal, tasks.cuts.n_blocks
    return Plan(sites, cells, Blocks.of(model, *whole))
