"""`fill` and `predict` for a store that is too large for memory."""

import ctypes
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from spadapt.chunked.graph import MODEL_FILE, Graph
from spadapt.chunked.tasks import Statistics
from spadapt.files.destination import replacing
from spadapt.files.extras import optional
from spadapt.files.grids import saving
from spadapt.files.grids.calendars import calendar_of
from spadapt.files.grids.store import Store
from spadapt.files.messages import counted
from spadapt.scripts.cli import periods
from spadapt.scripts.cli.cluster import connected, run_with_progress
from spadapt.scripts.cli.console import say
from spadapt.scripts.cli.inputs import describe_columns
from spadapt.scripts.cli.model import Model
from spadapt.scripts.cli.option_groups import Cluster, Fitting, Output, Places
from spadapt.scripts.cli.workplace import workplace


def fill(
    file: Path, store: Store, fitting: Fitting, output: Output, cluster: Cluster, causal: bool
) -> None:
    target = _introduce(file, store, output)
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
        _write(build(), store, slice(None), target)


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
    target = _introduce(files[1], store, output)
    wanted = periods.during(store.times, len(store.times), places.when)
    seen = periods.surroundings(wanted, len(store.times), store.n_cells, model.uses_time)
    store, wanted = store.during(seen), np.searchsorted(seen, wanted)
    statistics = Statistics(output.level, output.quantiles, output.exceedances)
    with workplace(target, files, (store.reading, places, output, causal)) as folder:
        build = partial(Graph, model.adapter, store, folder, statistics, causal)
        _run(build(), cluster)
        _write(build(), store, slice(wanted[0], wanted[-1] + 1), target)


def _introduce(file: Path, store: Store, output: Output) -> Path:
    if output.output is None or not output.is_store:
        raise ValueError(
            "a store that is worked on in chunks needs -o FILE.zarr or .nc, and no --plot"
        )
    optional("distributed", "working in chunks")  # now, and not after the fit
    sizes = f"{counted(store.n_cells, 'cell')}, {counted(len(store.times), 'step')}"
    say(f"{file}: {sizes}, in chunks\n  {describe_columns(store.columns)}")
    return output.output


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
        say(f"Set aside {counted(count, 'suspect reading')}; no reading is altered in the output")


def _write(finished: Graph, store: Store, steps: slice, target: Path) -> None:
    """By this process alone, under another name, so that the target is never half written."""
    import dask

    say(f"Writing {target}")
    columns, data = store.columns, finished.dataset().isel({store.time_dim: steps})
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
