"""The benchmarks that time the `spadapt` command from outside."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import psutil

from spadapt.scripts.bench import fields
from spadapt.scripts.bench.launch import Launcher, call
from spadapt.scripts.bench.rows import Row, comparison, growth
from spadapt.scripts.bench.worker import Data

GRID, DAYS = (250, 400), (400, 4000)
_SPADAPT = [sys.executable, "-c", "from spadapt.scripts.cli.main import main; main()"]
_IMPORT_TORCH = [sys.executable, "-c", "import sys, torch; print('loaded', file=sys.stderr)"]


def start(launch: Launcher) -> Iterator[Row]:
    """The command on small tables, from the start of its process, against `import torch`"""
    with TemporaryDirectory() as folder:
        yield from _predict_one_step(Path(folder), launch)
        hourly_table(20, 30).to_csv(file := Path(folder, "small.csv"), index=False)
        rival = launch.median(partial(_until, "loaded", _IMPORT_TORCH, launch))
        for title, line in (("the file is read", "30 sites"), ("the fit begins", "Fitting")):
            ours = launch.median(partial(_until, line, [*_SPADAPT, "fill", str(file)], launch))
            yield comparison(f"`fill`, until {title}", ours, rival)


def _predict_one_step(folder: Path, launch: Launcher) -> Iterator[Row]:
    """Hourly operation with a model in time. Both sides are timed until their process has ended."""
    table, file = hourly_table(548, 36), folder / "readings.csv"
    table.loc[np.random.default_rng(1).random(len(table)) < 0.1, "z"] = np.nan
    table[: 500 * 36].to_csv(file, index=False)
    model = launch.model(
        "start", lambda path: _whole([*_SPADAPT, "fit", str(file), "-o", str(path)], launch)
    )
    rival = launch.median(partial(_whole, [sys.executable, "-c", "import torch"], launch))
    command = [*_SPADAPT, "predict", model, str(file), "--when", "last", "-o", f"{folder}/out.csv"]
    for title, hours in (("one step", 1), ("the last of 48 steps", 48)):
        table[-hours * 36 :].to_csv(file, index=False)
        ours = launch.median(partial(_whole, command, launch))
        yield comparison(f"`predict` of {title} at 36 sites, to the end", ours, rival)


def hourly_table(n_steps: int, n_sites: int) -> pd.DataFrame:
    values, coords = fields.persistent_field(n_steps, n_sites)
    sites = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1]})
    hours = pd.date_range("2024", periods=n_steps, freq="h").repeat(n_sites)
    return pd.concat([sites] * n_steps, ignore_index=True).assign(time=hours, z=values.ravel())


def chunks(launch: Launcher) -> Iterator[Row]:
    """`spadapt fill` on a Zarr store of daily images, with a one-thread worker for each thread"""
    runs = {}
    for days in DAYS:
        with TemporaryDirectory() as folder:
            fields.write_daily_images(source := Path(folder, "in.zarr"), days, GRID)
            command = [*_SPADAPT, "fill", str(source), "-o", f"{folder}/out.zarr"]
            title = f"{days * GRID[0] * GRID[1]:,} cells"
            command += ["--workers", str(launch.threads)]
            runs[title] = launch.median(partial(_watched, command, replace(launch, threads=1)))
    for row, run in zip(growth(runs), runs.values(), strict=True):
        yield row | {"Counting shared libraries in each process": run["summed_mib"]}


def _whole(command: list[str], launch: Launcher) -> Data:
    started = time.perf_counter()
    call(command, " ".join(command[2:]), variables=launch.variables)
    return {"wall": time.perf_counter() - started}


def _until(text: str, command: list[str], launch: Launcher) -> Data:
    started = time.perf_counter()
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=launch.variables, text=True, **streams) as process:  # type: ignore[call-overload]
        found = any(text in line for line in process.stderr)
        wall = time.perf_counter() - started
        process.kill()
    if not found:
        raise RuntimeError(f"{command[-1]} ended without saying {text!r}")
    return {"wall": wall}


def _watched(command: list[str], launch: Launcher) -> Data:
    """Memory is that of the command and its workers together, which share their libraries."""
    started, peak, summed = time.perf_counter(), 0, 0
    process = psutil.Popen(command, env=launch.variables)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [each.memory_info() for each in (process, *process.children(recursive=True))]
            resident, shared = sum(m.rss for m in family), [getattr(m, "shared", 0) for m in family]
            peak, summed = max(peak, resident - sum(shared) + max(shared)), max(summed, resident)
        time.sleep(0.2)
    if process.returncode:
        raise RuntimeError("spadapt fill failed, as it says above")
    wall = time.perf_counter() - started
    return {"wall": wall, "peak_mib": peak / 2**20, "summed_mib": summed / 2**20}
