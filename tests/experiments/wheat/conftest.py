import numpy as np
import pytest
import torch
from PIL import Image

from spadapt.backbones.vision.encoders import ARCHITECTURES, Architecture
from spadapt.datasets.gwhd import patch_labels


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
def run_wheat(run, field, tmp_path, monkeypatch):
    """Run a wheat job on `field`, with an encoder that gives the colour of each patch's centre."""
    colours = Architecture(
        title="Colours",
        n_features=3,
        build=lambda: torch.nn.Linear(3, 3, bias=False),
        trim=lambda network: network,
        encode=lambda network, image: network(image[:, 32::64, 32::64].flatten(1).T),
        weights=lambda: str(tmp_path / "colours.pth"),
    )
    torch.save({"weight": torch.eye(3)}, colours.weights())
    monkeypatch.setitem(ARCHITECTURES, "colours", colours)
    quick = (
        f"dataset.path='{field}'",
        "backbone.name=colours",
        "backbone.epochs=15",
        "paper.n_trials=2",
        "paper.schedule.min_iterations=10",
        "paper.schedule.max_iterations=10",
    )
    return lambda *overrides: run(*quick, *overrides)
