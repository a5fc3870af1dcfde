"""What a command says and refuses before its first job."""

import os
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch

from spadapt.backbones.vision.encoders import ARCHITECTURES
from spadapt.experiments import runner
from spadapt.experiments.hardware import job_device, repeatable
from spadapt.experiments.job import build_job, compose_config
from spadapt.experiments.overrides import idle_keys
from spadapt.experiments.wheat import weights

FETCH = ("-m", "hydra.callbacks.preflight.fetch_only=true")


def test_a_sweep_over_a_key_that_the_row_ignores_says_so(command, monkeypatch):
    record = SimpleNamespace(validation_score=lambda: None)
    monkeypatch.setattr(runner, "run_or_reuse", lambda job: (record, False))
    status, output = command("-m", "paper.rank=5,10")
    assert status == 0
    assert output.count("paper.rank has no effect on adapter=full") == 1


@pytest.mark.parametrize(
    ("row", "idle"),
    [
        ("none", {"rank", "n_trials", "schedule.rho", "trend.hidden", "temporal"}),
        ("unreg", {"n_trials", "trend.hidden", "temporal"}),
        ("control", {"n_trials", "schedule.rho", "trend.hidden", "temporal"}),
        ("reg", {"trend.hidden", "temporal"}),
    ],
)
def test_only_the_keys_that_a_row_does_not_use_are_idle(row, idle):
    changed = ["rank=3", "n_trials=2", "schedule.rho=2", "trend.hidden=[3]", "temporal=auto"]
    overrides = [f"adapter={row}", "device=cpu", *(f"paper.{each}" for each in changed)]
    config = compose_config(overrides)
    assert set(idle_keys(overrides, config, build_job(config))) == {f"paper.{key}" for key in idle}


@pytest.fixture
def build(monkeypatch):
    """A torch with no V100 code, on a machine with no card."""
    targets = ["sm_75", "sm_90"]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.cuda, "get_arch_list", list)
    monkeypatch.setattr(torch._C, "_cuda_getArchFlags", lambda: " ".join(targets), raising=False)
    return targets


def test_nothing_is_submitted_to_cards_that_torch_cannot_use(command, build, monkeypatch):
    plugin = pytest.importorskip("hydra_plugins.hydra_submitit_launcher.submitit_launcher")
    submitted = []
    monkeypatch.setattr(
        plugin.BaseSubmititLauncher, "launch", lambda _, jobs, **__: submitted.extend(jobs) or []
    )
    sweep = ("-m", "launcher=v100", "hydra.launcher.partition=gpu", "device=cuda", "seed=1,2")
    status, output = command(*sweep)
    assert (status, submitted) == (1, [])
    assert "no code for the cards that the jobs ask for (sm_70)" in output
    build.append("sm_70")
    assert command(*sweep)[0] == 0
    assert len(submitted) == 2


def test_a_slurm_launcher_without_a_sweep_is_refused_and_runs_nothing_here(command, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    status, output = command("launcher=v100")
    assert status == 1
    assert "Add -m to submit it, or use launcher=v100_local" in output
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize("sweep", [(), ("-m", "seed=1,2")])
def test_the_route_without_slurm_stops_at_once_if_there_is_no_card(command, build, sweep, tmp_path):
    status, output = command(*sweep, "launcher=v100_local")
    assert (status, output.count("torch finds no CUDA card")) == (1, 1)
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("launcher", "variable"), [({"gres": "gpu:v100:1"}, "OTHER"), ({}, "SLURM_JOB_GPUS")]
)
def test_a_job_that_holds_a_card_does_not_fall_back_on_the_cpu(
    build, monkeypatch, launcher, variable
):
    assert job_device("auto", {"gres": None}).type == "cpu"
    monkeypatch.setenv(variable, "0")
    with pytest.raises(ValueError, match="was given a GPU"):
        job_device("auto", launcher)
    assert job_device("cpu", launcher).type == "cpu"


def test_a_job_on_a_card_asks_for_deterministic_sums_while_it_runs(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    with repeatable(torch.device("cuda"), threads=1):
        assert torch.are_deterministic_algorithms_enabled()
        assert "CUBLAS_WORKSPACE_CONFIG" in os.environ
    assert not torch.are_deterministic_algorithms_enabled()


def test_wheat_labels_without_photographs_do_not_pass_for_the_data(command, field, tmp_path):
    (tmp_path / "train.csv").write_text((field / "competition_train.csv").read_text())
    status, output = command(
        *FETCH, "experiment=wheat", "backbone=efficientnet_lite0", "dataset.path=train.csv"
    )
    assert status == 1
    assert "20 of 20 labelled photographs" in output


def test_a_broken_checkpoint_stops_a_sweep_before_its_jobs(command, field, tmp_path):
    pytest.importorskip("efficientnet_lite_pytorch")
    (tmp_path / "page.pth").write_text("<html>Sign in</html>")
    wheat = ("experiment=wheat", "backbone=efficientnet_lite0", f"dataset.path='{field}'")
    status, output = command(*FETCH, *wheat, "backbone.weights=page.pth")
    assert status == 1
    assert "not a complete EfficientNet-Lite0 state dict" in output


def test_published_weights_are_fetched_once_before_the_jobs(
    command, field, colours, monkeypatch, tmp_path
):
    url, fetched = "http://127.0.0.1/colours.pth", []

    def fetch(source, target):
        fetched.append(source)
        target.parent.mkdir(parents=True)
        target.touch()

    monkeypatch.setenv("TORCH_HOME", str(tmp_path))
    monkeypatch.setitem(ARCHITECTURES, "resnet152", replace(colours, weights=lambda: url))
    monkeypatch.setattr(weights, "fetch_checkpoint", fetch)
    assert command(*FETCH, "experiment=wheat", f"dataset.path='{field}'", "seed=1,2")[0] == 0
    assert fetched == [url]
