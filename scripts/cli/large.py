"""`fill` and `predict` for a store that is too large for memory."""

import ctypes
import shutil
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spadapt.chunked.graph import MODEL_FILE, Graph
from spadapt.chunked.tasks import Statistics
from spadapt.files.interface import blaming, check_fitted_units, in_long_gaps, optional, replacing
from spadapt.files.messages import counted
from spadapt.files.stores import CHUNK_CELLS, Store, calendar_of, saving
from spadapt.scripts.cli import periods
from spadapt.scripts.cli.cluster import connected, run_with_progress
from spadapt.scripts.cli.console import count_suspects, say
from spadapt.scripts.cli.destinations import report_long_gaps
from spadapt.scripts.cli.inputs import describe_columns
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import Cluster, Fitting, Output, Places
from spadapt.scripts.cli.workplace import workplace


def fill(
    file: Path, store: Store, fitting: Fitting, output: Output, cluster: Cluster, causal: bool
) -> None:
    target, left = _introduce(file, store, output), _long_gaps(store, output)
    with workplace(target, [file], (store.reading, fitting, output, causal)) as folder:
        if not (folder / MODEL_FILE).exists():
            sample = store.sample()
            doing = f"Fitting the adapter on {counted(sample.n_steps, 'step')}"
            Model.fit(sample, fitting, doing).adapter.save(folder / MODEL_FILE)
            del sample
            _release_freed_memory()
        statistics = Statistics(output.level, (0.5, *output.quantiles), output.exceedances)
        adapter = Model.load(folder / MODEL_FILE).adapter
        build = partial(Graph, adapter, store, folder, statistics, causal)
        _run(build(), cluster)
        _write(build(), store, slice(None), target, left)


def predict(
    files: tuple[Path, Path],
    model: Model,
    store: Store,
    places: Places,
    output: Output,
    cluster: Cluster,
    causal: bool,
) -> None:
    """`files` are the model's and the store's."""
    if places.at is not None or places.grid is not None:
        raise ValueError("a store that is worked on in chunks is predicted at its own cells alone")
    fitted, units = model.options.get("units"), store.units
    with blaming(files[1]):
        check_fitted_units(units, fitted, store.columns.value)
    if store.reading is not None:
        store = replace(store, reading=replace(store.reading, units=units or fitted))
    target, left = _introduce(files[1], store, output), _long_gaps(store, output)
    wanted = periods.during(store.times, len(store.times), places.when)
    seen = periods.surroundings(wanted, len(store.times), store.n_cells, model.uses_time)
    left = None if left is None else left[wanted]
    store, wanted = store.during(seen), np.searchsorted(seen, wanted)
    statistics = Statistics(output.level, output.quantiles, output.exceedances)
    with workplace(target, files, (store.reading, places, output, causal)) as folder:
        build = partial(Graph, model.adapter, store, folder, statistics, causal)
        _run(build(), cluster)
        _write(build(), store, slice(wanted[0], wanted[-1] + 1), target, left)


def _introduce(file: Path, store: Store, output: Output) -> Path:
    if output.output is None or not output.is_store:
        raise ValueError(
            "a store that is worked on in chunks needs -o FILE.zarr or .nc, and no --plot"
        )
    optional("distributed", "working in chunks")  # now, and not after the fit
    sizes = f"{counted(store.n_cells, 'cell')}, {counted(len(store.times), 'step')}"
    say(f"{file}: {sizes}, in chunks\n  {describe_columns(store.columns)}")
    return output.output


def _long_gaps(store: Store, output: Output) -> Any:
    """The cells that --max-gap leaves empty, as a Dask array over steps and sites."""
    if output.max_gap is None:
        return None
    find = partial(in_long_gaps, times=store.times, longest=output.max_gap)
    find(np.zeros(len(store.times), bool))  # any refusal comes now, and not after the fit
    missing = np.isnan(store.layers()[0])
    series = dict.fromkeys(range(missing.ndim), "auto") | {0: -1}
    missing = missing.rechunk(series, block_size_limit=CHUNK_CELLS)
    return missing.map_blocks(find, dtype=bool)


def _as_asked(data: xr.Dataset, store: Store, steps: slice, left: Any) -> xr.Dataset:
    """With the rejected readings among the observed ones, and without the cells to be `left`."""
    value, dims = store.changing[0], [store.time_dim, *store.site_sizes]
    listed = data[value].attrs["ancillary_variables"].split()
    observed, *statistics = (name for name in listed if name not in store.data.variables)

    def like_value(cells: Any) -> Any:
        like = data[value].variable
        layer = xr.Variable(dims, cells).set_dims(like.sizes).transpose(*like.dims)
        return layer.data.rechunk(like.chunks)

    if store.reading is not None and store.reading.tidying.flag:
        readings = like_value(store.layers(heeding_flags=False)[0, steps])
        data[observed] = data[observed].copy(data=readings.astype(data[observed].dtype))
    if left is not None:
        report_long_gaps(left := left.persist())
        for name in (value, *statistics):
            data[name] = data[name].copy(data=np.where(like_value(left), np.nan, data[name].data))
    return data


def _release_freed_memory() -> None:
    """glibc would keep a third of a gigabyte of the fit's while the workers run."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def _run(graph: Graph, cluster: Cluster) -> None:
    stages = {
        "Reading chunks": graph.copies,
        "Screening blocks": graph.screenings,
        "Predicting blocks": list(graph.predictions.values()),
    }
    if graph.predictions:
        with connected(cluster) as client:
            run_with_progress(client, graph, stages)
    if graph.screens and (count := graph.tasks.suspects().shape[1]):
        count_suspects(count)
        say(f"Set aside {counted(count, 'suspect reading')}; no reading is altered in the output")


def _write(finished: Graph, store: Store, steps: slice, target: Path, left: Any) -> None:
    """By this process alone, under another name, so that the target is never half written."""
    import dask

    say(f"Writing {target}")
    columns, data = store.columns, finished.dataset().isel({store.time_dim: steps})
    data = _as_asked(data, store, steps, left)
    if steps != slice(None):
        data = data.chunk({store.time_dim: max(data.chunksizes[store.time_dim])})
    calendar = calendar_of(data[columns.time])
    data = saving.with_conventions(data, list(columns.coords), bool(columns.lonlat), calendar)
    with replacing(target) as scratch, dask.config.set(scheduler="threads", num_workers=2):
        # In the workplace, so that what a killed run leaves is cleared by the next.
        draft = finished.tasks.checkpoints.folder / f"draft{target.suffix}"
        shutil.rmtree(draft) if draft.is_dir() else draft.unlink(missing_ok=True)
        saving.save_dataset(data, draft)
        shutil.move(draft, scratch)
    say(f"Wrote {target}")
