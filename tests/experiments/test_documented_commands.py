"""Every `make`, `spadapt-run` and `spadapt-report` command in the docs, up to its first job.

The shell and make are real. The programs that they call only note their arguments, which are then
given to the real parsers and checks.
"""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_module
from hydra._internal.utils import get_args_parser
from hydra.core.override_parser.overrides_parser import OverridesParser

from spadapt.experiments.combinations import check_combination
from spadapt.experiments.job import build_job
from spadapt.experiments.overrides import distinct_jobs
from spadapt.scripts.report.main import main as report

ROOT = Path(__file__).parents[2]
OURS = r"(?:make|spadapt-run|spadapt-report) "
FETCH = ["-m", "spadapt.experiments.fetch"]

pytestmark = pytest.mark.skipif(shutil.which("make") is None, reason="needs make")


def documented():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        text = page.read_text("utf-8")
        blocks = re.findall(r"```sh\n(.*?)```", text, re.S)
        yield from (block for block in blocks if re.search(OURS, block))
        yield from re.findall(rf"(?<!`)`({OURS}[^`\n]*)`", text)


def calls_of(script, folder):
    """The program and the arguments of each call that a shell script ends up making."""
    programs, log = folder / "bin", folder / "calls"
    programs.mkdir()
    stubs = dict.fromkeys(
        ["python", "pip", "spadapt", "spadapt-run", "spadapt-report"],
        f'printf "%s\\t" "${{0##*/}}" "$@" >> "{log}"; echo >> "{log}"',
    )
    stubs["make"] = f'"{shutil.which("make")}" -f "{ROOT}/Makefile" VENV="{folder}" "$@"'
    for name, body in stubs.items():
        (programs / name).write_text(f"#!/bin/sh\n{body}\n")
        (programs / name).chmod(0o755)
    path = {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", script], cwd=folder, env=path, check=True, capture_output=True)
    return [line.split("\t")[:-1] for line in log.read_text().splitlines()]


def check_sweep(overrides, search_path):
    """Build the sweep's first job, and hold the other jobs' parts to what its protocol takes."""
    jobs = distinct_jobs(overrides, OverridesParser.create())
    with initialize_config_module("spadapt.conf", version_base="1.3"):
        config = compose("config", [*jobs[0], *search_path])
    job = build_job(config, torch.device("cpu"))
    check_combination(job)
    offered = {f"{need.part}={name}" for need in job.protocol.needs for name in need.choices}
    offered |= {f"experiment={path.stem}" for path in ROOT.glob("conf/experiment/*.yaml")}
    others = {override for chosen in jobs for override in chosen} - set(jobs[0])
    assert {each for each in others if "." not in each.partition("=")[0]} <= offered


@pytest.mark.slow
def test_every_documented_command_is_accepted(tmp_path, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    monkeypatch.syspath_prepend(ROOT / "examples" / "own_parts")
    sweeps = set()
    for program, *arguments in calls_of("\n".join(documented()), tmp_path):
        if program == "spadapt-report":
            report.make_context(program, arguments)
        elif program == "spadapt-run" or arguments[:2] == FETCH:
            parsed = get_args_parser().parse_args(arguments[2 * (program == "python") :])
            # These are in most commands, and tested by running them.
            usual = ("output=", "seed=", "launcher=local")
            kept = (each for each in parsed.overrides if not each.startswith(usual))
            sweeps.add((tuple(kept), parsed.config_dir))
    assert len(sweeps) > 25
    for overrides, folder in sweeps:
        check_sweep(overrides, [f"hydra.searchpath=['file://{ROOT / folder}']"] if folder else [])


@pytest.mark.parametrize("more", ["hydra.launcher.partition=gpu", "device=cuda"])
def test_the_v100_route_fetches_its_data_on_a_node_with_no_card(command, tmp_path, more):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    np.save(tmp_path / "small.npy", np.ones((3, 13, 5)))
    script = f"make reproduce-weather2k LAUNCHER=v100 DATA=small.npy ARGS='{more}'"
    _, *arguments = calls_of(script, tmp_path)[0]
    assert arguments[:2] == FETCH
    fetch_only = ("-m", "hydra.callbacks.preflight.fetch_only=true")
    assert command(*fetch_only, *arguments[2:]) == (0, "Data: Weather2K 3-hourly air temperature\n")


def test_the_wheat_data_includes_the_weights_of_every_backbone(tmp_path):
    [call] = calls_of("make data-wheat BACKBONES=vit_b_16,sam_vit_h", tmp_path)
    assert "backbone=vit_b_16,sam_vit_h" in call


@pytest.mark.parametrize("launcher", ["v100", "v100_local"])
def test_the_v100_route_installs_a_torch_of_its_own(tmp_path, launcher):
    (tmp_path / "pyproject.toml").touch()
    make = ["make", "-nf", ROOT / "Makefile", "reproduce-kaust", f"LAUNCHER={launcher}"]
    planned = subprocess.check_output(
        make, cwd=tmp_path, env={"PATH": os.environ["PATH"]}, text=True
    )
    assert ".venv-v100/bin/python -m pip install --editable '.[volta," in planned
    assert ".venv/" not in planned
