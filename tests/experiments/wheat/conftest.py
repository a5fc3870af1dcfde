import pytest

from spadapt.backbones.vision.encoders import ARCHITECTURES


@pytest.fixture
def run_wheat(run, field, colours, monkeypatch):
    """Run a wheat job on `field`, with the encoder of colours."""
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
