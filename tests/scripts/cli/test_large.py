"""The commands on a store in chunks, with a cluster on the loopback address."""

import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from time import sleep

import pytest
import xarray as xr
from distributed import LocalCluster

from spadapt.chunked import cuts
from spadapt.chunked.checkpoints import Checkpoints
from spadapt.files.grids import saving, store
from spadapt.scripts.cli import commands
from spadapt.scripts.cli.workplace import workplace

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def folder(make_grid, spadapt, tmp_path_factory):
    """A store with a code for its gaps, a model of steps alone, and the prediction in memory."""
    folder = tmp_path_factory.mktemp("large")
    data = make_grid(30, (7, 10))[["sst"]]
    data.sst.attrs["units"] = "K"
    data.fillna(-999.0).chunk(time=10).to_zarr(folder / "in.zarr")
    spadapt("fill", folder / "in.zarr", "-o", folder / "memory.nc")
    spadapt("fit", folder / "in.zarr", "-o", folder / "model.spadapt")
    return folder


@pytest.fixture(scope="module")
def scheduler():
    """Its one worker is a thread of this process, and so sees what a test patches."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        yield "--scheduler", cluster.scheduler_address


@pytest.fixture
def three_spans(monkeypatch):
    spans = [cuts.Span(range(start, start + 10), range(30)) for start in (0, 10, 20)]
    monkeypatch.setattr(cuts.Cuts, "of", lambda *_: cuts.Cuts(spans, 1))


def assert_as_in_memory(path, folder, steps=slice(None)):
    with xr.open_dataset(path) as found, xr.open_dataset(folder / "memory.nc") as expected:
        xr.testing.assert_allclose(found, expected[list(found)].isel(time=steps), atol=1e-6)
        assert all(found[name].attrs == expected[name].attrs for name in ("mean", "std", "lat"))
        return set(expected) - set(found)


@pytest.mark.slow
def test_a_large_store_is_filled_in_chunks_as_in_memory(
    folder, spadapt, scheduler, tmp_path, monkeypatch
):
    monkeypatch.setattr(store, "CHUNK_CELLS", 700)
    result = spadapt("fill", folder / "in.zarr", "-o", tmp_path / "out.zarr", *scheduler)
    assert not assert_as_in_memory(tmp_path / "out.zarr", folder)
    assert "Reading chunks: 100%" in result.stderr
    assert "Predicting blocks: 100%" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]
    monkeypatch.setattr(commands, "MOST_CELLS_TO_FIT", 2000)
    monkeypatch.setattr(store.Store, "sample", lambda _: float("chunks"))
    assert (
        "in chunks" in spadapt("fill", folder / "in.zarr", "-o", tmp_path / "a.nc", status=1).stderr
    )


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_never_looks_finished(
    folder, spadapt, scheduler, three_spans, tmp_path, monkeypatch
):
    source = shutil.copytree(folder / "in.zarr", tmp_path / "in.zarr")
    command = "predict", folder / "model.spadapt", source, "-o", tmp_path / "out.nc", *scheduler
    put, stored, room = Checkpoints.put, [], [2]

    def fill_the_disk(checkpoints, name, array):
        if name.startswith("results"):
            if len(stored) == room[0]:
                raise OSError("no space left")
            stored.append(name)
        put(checkpoints, name, array)

    monkeypatch.setattr(Checkpoints, "put", fill_the_disk)
    assert "the same command resumes it" in spadapt(*command, status=1).stderr
    room[0] = 9
    with monkeypatch.context() as patch:
        patch.setattr(saving, "save_dataset", lambda _, path: (path.touch(), float("cut")))
        assert "Resuming" in spadapt(*command, status=1).stderr
    assert not (tmp_path / "out.nc").exists()
    spadapt(*command)
    assert sorted(stored) == ["results-0-0", "results-0-1", "results-0-2"]
    assert assert_as_in_memory(tmp_path / "out.nc", folder) == {"median"}

    room[0] = 4
    spadapt(*command, status=1)
    room[0] = 9
    next(path for path in (source / "sst").rglob("*") if path.is_file()).touch()
    assert "Starting afresh" in spadapt(*command).stderr
    assert len(set(stored[4:])) == 3
    assert not (tmp_path / "out.nc.unfinished").exists()


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(folder, spadapt, three_spans, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster, ThreadPoolExecutor(1) as pool:
        files = folder / "model.spadapt", folder / "in.zarr"
        where = "-o", tmp_path / "out.zarr", "--scheduler", cluster.scheduler_address
        run = pool.submit(spadapt, "predict", *files, *where)
        while not (run.done() or any(tmp_path.glob("*/*/suspects-*"))):
            sleep(0.005)
        first = cluster.workers[0].pid
        os.kill(first, signal.SIGKILL)
        run.result()
        assert cluster.workers[0].pid not in (None, first)
    assert_as_in_memory(tmp_path / "out.zarr", folder)


@pytest.mark.slow
def test_a_period_can_be_chosen(folder, spadapt, scheduler, tmp_path):
    files = folder / "model.spadapt", folder / "in.zarr"
    spadapt(
        "predict", *files, "--when", "2020-01-05..2020-01-08", "-o", tmp_path / "a.zarr", *scheduler
    )
    assert_as_in_memory(tmp_path / "a.zarr", folder, slice(4, 8))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "out.csv"], "needs -o FILE.zarr or .nc"),
        (["-o", "out.nc", "--grid"], "at its own cells alone"),
        (["-o", "out.nc", "--step", "2d"], "cannot be rounded or merged in chunks"),
        (["-o", "mine.nc"], "mine.nc.unfinished is in the way"),
    ],
)
def test_what_chunks_cannot_do_is_refused(folder, spadapt, options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.nc.unfinished").mkdir()
    files = folder / "model.spadapt", folder / "in.zarr"
    assert cause in spadapt("predict", *files, "--workers", 1, *options, status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["mine.nc.unfinished"]


def test_a_run_with_other_options_keeps_the_earlier_work(tmp_path):
    def interrupt(settings):
        with suppress(KeyboardInterrupt), workplace(tmp_path / "out.nc", [], settings) as folder:
            found = [path.name for path in folder.iterdir()]
            (folder / "part").touch()
            with pytest.raises(ValueError, match="another run"):
                workplace(tmp_path / "out.nc", [], settings).__enter__()
            raise KeyboardInterrupt
        return found

    assert [interrupt(settings) for settings in ("meant", "typo", "meant")] == [[], [], ["part"]]


@pytest.mark.slow
def test_flags_long_gaps_and_damage_in_chunks(folder, spadapt, scheduler, tmp_path):
    data = xr.load_dataset(folder / "in.zarr")
    data["qc"] = (data.sst > 17).astype("i1")
    coding = {"dtype": "int32", "scale_factor": 0.001, "_FillValue": -1, "chunks": (3, 7, 10)}
    data.drop_encoding().to_zarr(source := tmp_path / "in.zarr", encoding={"sst": coding})
    shutil.rmtree(source / "sst/c/2")
    command = "predict", folder / "model.spadapt", source, "--flag", "qc=0", "--max-gap", "4d"
    spadapt(*command, "-o", tmp_path / "memory.nc")
    assert "Left" in spadapt(*command, "-o", tmp_path / "out.zarr", *scheduler).stderr
    found, expected = (xr.load_dataset(tmp_path / name) for name in ("out.zarr", "memory.nc"))
    for name, other in {"sst": "filled", "observed": "observed", "std": "std"}.items():
        xr.testing.assert_allclose(found[name].sortby("lat"), expected[other], atol=1e-5)
    assert found.observed.max() > 17
    assert found.observed[6:9].isnull().all()
    (source / "sst/c/5/0/0").write_bytes(b"cut")
    refusal = spadapt(*command, "-o", tmp_path / "cut.nc", *scheduler, status=1).stderr
    assert "in.zarr: the Zarr file is damaged" in refusal.splitlines()[-1]
