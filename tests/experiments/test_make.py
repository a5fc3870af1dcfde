"""The make targets, run in a scratch folder on this environment."""

import os
import shutil
import socket
import subprocess
import sys
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from threading import Thread

import numpy as np
import pytest

from spadapt.datasets.simulated import SimulatedWeather
from spadapt.experiments.records import load_records

MAKEFILE = Path(__file__).parents[2] / "Makefile"
QUICK = "backbone.hidden=[8] backbone.max_epochs=2 paper.schedule.max_iterations=10"
ROWS = "rows=none,kriging,unreg,reg,spacetime"  # `full` is the last without its part in time

pytestmark = pytest.mark.skipif(shutil.which("make") is None, reason="needs make")


def make(folder, *arguments):
    # An enclosing `make test` would pass its own variables down.
    kept = ("PATH", "HOME", "OMP_NUM_THREADS")
    inherited = {name: os.environ[name] for name in kept if name in os.environ}
    return subprocess.run(
        ["make", "-f", MAKEFILE, f"VENV={sys.prefix}", *arguments],
        cwd=folder,
        env=inherited,
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
def test_the_whole_weather2k_target_runs_on_a_small_file_in_the_real_layout(tmp_path):
    panel = SimulatedWeather(n_steps=100, n_sites=25).load(seed=0)
    array = np.zeros((25, 13, 100))
    array[:, :3] = np.hstack([panel.coords[:, ::-1], panel.site_features])[..., None]
    array[:, 4] = panel.values.T
    (tmp_path / "data" / "weather2k").mkdir(parents=True)
    np.save(tmp_path / "data" / "weather2k" / "weather2k.npy", array)

    options = ("SEEDS=1", "TRIALS=2", "LAUNCHER=", ROWS, f"ARGS=dataset.url=null {QUICK}")
    done = make(tmp_path, "reproduce-weather2k", *options)

    assert done.returncode == 0, done.stdout + done.stderr
    output = tmp_path / "runs" / "trials-2"
    records = load_records(output)
    assert len({(record.experiment, record.adapter) for record in records}) == 3 * 5
    assert not any(record.stand_in for record in records)
    for label in ("weather2k", "weather2k_holdout"):
        assert "Weather2K 3-hourly" in (output / "tables" / f"{label}.md").read_text("utf-8")
    for label in ("holdout_main", "rmse", "map", "correction"):
        assert (output / "figures" / f"weather2k_{label}.png").exists()
    assert (output / "figures" / "search-weather2k_holdout.png").exists()
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_without_its_data_the_target_stops_and_says_what_to_do(tmp_path):
    done = make(tmp_path, "reproduce-weather2k", "ARGS=dataset.url=null")
    assert done.returncode != 0
    assert done.stderr.count("Weather2K is not at data/weather2k/weather2k.npy") == 1
    assert "DATA=simulated" in done.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("data", "overrides"),
    [
        ("simulated", "dataset=simulated"),
        ("china", "dataset=china"),
        ("my stations.csv", "dataset=stations \"dataset.path='my stations.csv'\""),
        (
            "hourly/data.npy",
            "dataset=weather2k \"dataset.path='hourly/data.npy'\" dataset.url=null",
        ),
    ],
)
def test_data_chooses_the_data_set(tmp_path, data, overrides):
    commands = make(tmp_path, "--dry-run", "reproduce-weather2k", f"DATA={data}").stdout
    assert commands.count(overrides) == 2
    assert "seed=range(1,31)" in commands


def test_reproduce_runs_what_it_can_and_lists_the_rest(tmp_path):
    (tmp_path / "bin").mkdir()
    # Commands that only play the outcomes: KAUST has no data, and the wheat sweep fails.
    for command, failing in (
        ("python", "kaust"),
        ("spadapt-run", "wheat"),
        ("spadapt-report", "?"),
    ):
        script = tmp_path / "bin" / command
        script.write_text(f'#!/bin/sh\ncase "$*" in *"experiment={failing}"*) exit 1;; esac\n')
        script.chmod(0o755)
    done = make(tmp_path, "reproduce", f"VENV={tmp_path}")
    assert done.stdout.splitlines()[-3:] == [
        "Ran: synthetic weather2k",
        "Skipped for want of data, as explained above: kaust",
        "Failed: wheat",
    ]
    assert done.returncode != 0


def installs(folder, *arguments, card=False):
    """What make asks pip for in a new checkout, and what it prints. Only the index is real."""
    programs, log = folder / ".venv" / "bin", folder / "installs"
    programs.mkdir(parents=True)
    (folder / "pyproject.toml").touch()
    scripts = {
        "python": f'[ "$1" = -c ] && exec "{sys.executable}" "$@"; shift 3; echo "$*" >> "{log}"',
        "nvidia-smi": "true" if card else "false",
    }
    for name, body in scripts.items():
        (programs / name).write_text(f"#!/bin/sh\n{body}\n")
        (programs / name).chmod(0o755)
    printed = subprocess.check_output(
        ["make", "-f", MAKEFILE, "PYTHON=true", ".venv/.has-base", *arguments],
        cwd=folder,
        env={"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"},
        text=True,
    )
    return log.read_text().splitlines() if log.exists() else [], printed


def test_only_a_machine_without_a_card_asks_for_the_processors_torch(tmp_path):
    assert "/whl/cpu' torch torchvision" in installs(tmp_path / "laptop", "--dry-run")[1]
    assert "index-url" not in installs(tmp_path / "server", "--dry-run", card=True)[1]


def test_the_processors_torch_is_installed_first(tmp_path):
    (tmp_path / "torch").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.handle_request, daemon=True).start()
        index = f"http://127.0.0.1:{server.server_port}"
        asked, _ = installs(tmp_path, f"TORCH_INDEX={index}")
    assert asked == [f"--index-url {index} torch torchvision", "--editable ."]


def test_an_index_that_does_not_answer_gives_the_ordinary_torch(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        asked, printed = installs(tmp_path, f"TORCH_INDEX=http://127.0.0.1:{deaf.getsockname()[1]}")
    assert asked == ["--editable ."]
    assert "taking the ordinary one" in printed
