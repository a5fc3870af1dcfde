import logging
import sys

import numpy as np
import pytest
import torch
from PIL import Image

from spadapt.backbones.vision.encoders import Architecture
from spadapt.datasets.gwhd import patch_labels
from spadapt.experiments.job import build_job, compose_config
from spadapt.experiments.preflight import COMMAND_VARIABLE
from spadapt.experiments.run import main
from spadapt.experiments.runner import run_job


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty Stage-1 cache for each test."""
    monkeypatch.setenv("SPADAPT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def make_job(tmp_path):
    """Build the job of some command-line overrides, with its records under `tmp_path`."""

    def make(*overrides):
        return build_job(compose_config([f"output='{tmp_path}'", "device=cpu", *overrides]))

    return make


@pytest.fixture
def run(make_job):
    """Run the job of some command-line overrides and return its record."""
    return lambda *overrides: run_job(make_job(*overrides))


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Run `spadapt-run` in this process, in `tmp_path`: its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(COMMAND_VARIABLE, "")
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", [])
    level = root.level

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["spadapt-run", *map(str, arguments)])
        status = 0
        try:
            main()
        except SystemExit as stop:
            status = stop.code
        printed = "".join(capfd.readouterr())
        return (1, printed + status) if isinstance(status, str) else (status, printed)

    yield call
    root.setLevel(level)


@pytest.fixture(scope="session")
def field(tmp_path_factory):
    """Twenty pictures in the 2021 layout, in which large boxes are faintly brighter."""
    folder = tmp_path_factory.mktemp("gwhd")
    (folder / "images").mkdir()
    rng = np.random.default_rng(0)
    lines = ["image_name,BoxesString,domain"]
    for number in range(20):
        corners = rng.integers(-100, 900, (8, 2))
        boxes = np.hstack([corners, corners + 250]).clip(0, 1023)
        shades = 100 + 40 * patch_labels(boxes)[..., None] + rng.normal(0, 40, (16, 16, 3))
        picture = Image.fromarray(shades.clip(0, 255).astype(np.uint8))
        picture.save(folder / "images" / f"{number}.png")
        lines.append(f"{number}.png," + ";".join(" ".join(map(str, box)) for box in boxes) + ",1")
    (folder / "competition_train.csv").write_text("\n".join(lines))
    return folder


@pytest.fixture
def colours(tmp_path):
    """An encoder that gives the colour of each patch's centre."""
    colours = Architecture(
        title="Colours",
        n_features=3,
        build=lambda: torch.nn.Linear(3, 3, bias=False),
        trim=lambda network: network,
        encode=lambda network, image: network(image[:, 32::64, 32::64].flatten(1).T),
        weights=lambda: str(tmp_path / "colours.pth"),
    )
    torch.save({"weight": torch.eye(3)}, colours.weights())
    return colours
