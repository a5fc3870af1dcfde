"""Whole sweeps through the `spadapt-run` command, each against one serial run."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest
from hydra import compose, initialize_config_module

from spadapt.experiments import progress
from spadapt.experiments.job import build_job, compose_config
from spadapt.experiments.records import load_records
from spadapt.experiments.runner import run_job

QUICK = (
    "device=cpu",
    "dataset.n_steps=60",
    "dataset.n_sites=20",
    "backbone.hidden=[8]",
    "backbone.max_epochs=3",
    "paper.rank=3",
    "paper.n_trials=2",
    "paper.schedule.max_iterations=10",
)
SWEEP = ("seed=1,2", "adapter=none,reg")


def results(output):
    """All that records hold but for times and the state of the checkout."""
    return [
        (
            replace(record, seconds={}, environment={}),
            {name: array.tobytes() for name, array in record.arrays().items()},
        )
        for record in load_records(output)
    ]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPADAPT_CACHE", str(folder / "cache"))
        for seed in (2, 1):
            for row in ("reg", "none"):
                overrides = [*QUICK, f"output='{folder}'", f"seed={seed}", f"adapter={row}"]
                run_job(build_job(compose_config(overrides)))
    return results(folder)


def start(folder, *overrides):
    return subprocess.Popen(
        [sys.executable, "-m", "spadapt.experiments.run", "-m", *QUICK, *overrides],
        cwd=folder,
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


@pytest.fixture
def finish(command):
    return lambda *overrides: command("-m", *QUICK, *overrides)


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_results(tmp_path, serial, finish):
    with start(tmp_path, *SWEEP) as process:
        next(line for line in process.stdout if "wrote" in line)
        process.kill()
    survivors = load_records(tmp_path / "runs")
    assert 0 < len(survivors) < 4

    status, output = finish(*SWEEP)
    assert status == 0, output
    assert output.count("finished earlier") == len(survivors)
    assert results(tmp_path / "runs") == serial


@pytest.mark.slow
def test_parallel_jobs_give_the_serial_records_though_others_fail(tmp_path, serial, finish):
    status, output = finish(
        "launcher=local", "hydra.launcher.n_jobs=2", "seed=-1,1,2", "adapter=none,reg"
    )
    assert status != 0
    assert output.count("seed=-1 failed") == 2
    assert "Traceback" not in output
    assert "6 of 6 jobs done (2 failed)" in output
    assert results(tmp_path / "runs") == serial


@pytest.mark.slow
def test_submitit_gives_the_serial_record(tmp_path, serial, finish, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LOOKS", 0.01)
    status, output = finish("hydra/launcher=submitit_local", "seed=2", "adapter=reg")
    assert status == 0, output
    assert results(tmp_path / "runs") == serial[-1:]
    assert "1 of 1 jobs done" in output


def test_the_v100_config_asks_slurm_for_one_card_and_a_core_per_thread():
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    with initialize_config_module("spadapt.conf", version_base="1.3"):
        config = compose("config", ["launcher=v100", "threads=3"], return_hydra_config=True)
    launcher = config.hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher")
    assert (launcher.gres, launcher.cpus_per_task) == ("gpu:1", 3)
