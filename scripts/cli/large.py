"""`fill` and `predict` for a store that is too large for memory."""

import hashlib
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from spadapt.atomic import atomic_path
from spadapt.chunked.graph import MODEL_FILE, Graph
from spadapt.chunked.tasks import Statistics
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


def fill(
    file: Path, store: Store, fitting: Fitting, output: Output, cluster: Cluster, causal: bool
) -> None:
    target = _introduce(file, store, output)
    with _workplace(target, [file], (store.reading, fitting, output, causal)) as folder:
        if not (folder / MODEL_FILE).exists():
            sample = store.sample()
            doing = f"Fitting the adapter on {counted(sample.n_steps, 'step')}"
            Model.fit(sample, fitting, doing).adapter.save(folder / MODEL_FILE)
            del sample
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
    with _workplace(target, files, (store.reading, places, output, causal)) as folder:
        build = partial(Graph, model.adapter, store, folder, statistics, causal)
        _run(build(), cluster)
        _write(build(), store, slice(wanted[0], wanted[-1] + 1), target)


def _introduce(file: Path, store: Store, output: Output) -> Path:
    if output.output is None or not output.is_store:
        raise ValueError(
            "a store that is worked on in chunks needs -o FILE.zarr or .nc, and no --plot"
        )
    sizes = f"{counted(store.n_cells, 'cell')}, {counted(len(store.times), 'step')}"
    say(f"{file}: {sizes}, in chunks\n  {describe_columns(store.columns)}")
    return output.output


@contextmanager
def _workplace(target: Path, inputs: Sequence[Path], settings: Any) -> Iterator[Path]:
    """A folder beside the target, which stays until the block succeeds.

    It serves a later run only if that has the same inputs and settings.
    """
    home = target.absolute().with_name(f"{target.name}.unfinished")
    files = [path for each in inputs for path in (each, *sorted(each.rglob("*"))) if path.is_file()]
    stamps = [
        (str(path.absolute()), path.stat().st_size, path.stat().st_mtime_ns) for path in files
    ]
    folder = (
        home
        / hashlib.sha256(repr((version("spadapt"), stamps, settings)).encode()).hexdigest()[:16]
    )
    if home.exists() and not (home / "lock").exists():
        raise ValueError(f"{home} is in the way; move it, or write to another name")
    home.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(home / "lock", timeout=0).acquire()
    except Timeout:
        raise ValueError(f"another run is writing {target}; wait for it, or stop it") from None
    with lock:
        if folder.exists():
            say(f"Resuming from {home}")
        for stale in set(home.glob("*/")) - {folder, home / "lock"}:
            say(f"Starting afresh, since the input or the options differ from those in {home}")
            shutil.rmtree(stale, ignore_errors=True)  # a task of that run may still be writing
        folder.mkdir(exist_ok=True)
        try:
            yield folder
        except BaseException:
            if any(folder.glob("[!.]*")):
                say(f"The work so far is kept in {home}; the same command resumes it")
                raise
            shutil.rmtree(home)
            raise
    shutil.rmtree(home)


def _run(graph: Graph, cluster: Cluster) -> None:
    stages = {
        "Reading chunks": graph.copies,
        "Screening blocks": graph.screenings,
        "Predicting blocks": list(graph.predictions.values()),
    }
    if graph.predictions:
        with connected(cluster) as client:
            run_with_progress(client, stages)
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
    draft = finished.tasks.shelf.folder / f"draft{target.suffix}"
    shutil.rmtree(draft) if draft.is_dir() else draft.unlink(missing_ok=True)
    with dask.config.set(scheduler="threads", num_workers=2):
        saving.save_dataset(data, draft)
    with atomic_path(target) as scratch:
        draft.rename(scratch)
    say(f"Wrote {target}")
