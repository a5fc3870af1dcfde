"""Time the reader beside `pandas.read_csv`: python -m spadapt.scripts.cli.reading_speed."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click
import numpy as np
import pandas as pd

import spadapt

_SITES = 1000
_REPEATS = 3
_FILES = 500


def write_table(path: Path, rows: int, n_sites: int = _SITES) -> None:
    """A long table of daily readings: station, date, lon, lat, tmax."""
    rng = np.random.default_rng(0)
    step, site = np.divmod(np.arange(rows), n_sites)
    table = {
        "station": np.char.mod("S%04d", np.arange(n_sites))[site],
        "date": np.datetime64("2000-01-01") + step,
        "lon": rng.uniform(-100, -80, n_sites).round(4)[site],
        "lat": rng.uniform(30, 45, n_sites).round(4)[site],
        "tmax": rng.normal(15, 8, rows).round(2),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def measure(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """The best CPU seconds of a few reads, and the MB by which the first raised peak memory."""
    before, seconds, memory = _peak_megabytes(), [], []
    for _ in range(_REPEATS):
        start = time.process_time()
        read(path)
        seconds.append(time.process_time() - start)
        memory.append(_peak_megabytes() - before)
    return min(seconds), memory[0]


def many_files(folder: Path, rows: int) -> list[float]:
    """CPU seconds for a file for each station, for their merged table, and for pandas on each."""
    write_table(merged := folder / "merged.csv", rows, _FILES)
    (stations := folder / str(rows)).mkdir()
    for label, table in pd.read_csv(merged).groupby("station"):
        table.drop(columns="station").to_csv(stations / f"{label}.csv", index=False)
    jobs = (spadapt.read, stations), (spadapt.read, merged), (_read_each, stations)
    return [measure(read, path)[0] for read, path in jobs]


def _read_each(folder: Path) -> list[pd.DataFrame]:
    return [pd.read_csv(path) for path in folder.iterdir()]


def _peak_megabytes() -> float:
    # getrusage would not do: a new process inherits its parent's peak.
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


@click.command(help=__doc__)
@click.option("--rows", type=click.IntRange(min=10), default=2_000_000, show_default=True)
def main(rows: int) -> None:
    results, archives = [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        for size in (rows // 10, rows):
            path = Path(folder, f"{size}.csv")
            write_table(path, size)
            theirs, ours = (
                fresh.submit(measure, read, path).result() for read in (pd.read_csv, spadapt.read)
            )
            results.append([size, theirs[0], ours[0], ours[0] / theirs[0], theirs[1], ours[1]])
            archives.append([size, *many_files(Path(folder), size)])
    names = ["rows", "pandas s", "spadapt s", "ratio", "pandas MB", "spadapt MB"]
    click.echo(pd.DataFrame(results, columns=names).round(2).to_string(index=False))
    names = ["rows", f"{_FILES} files s", "merged s", "pandas on each s"]
    click.echo(pd.DataFrame(archives, columns=names).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
