import pytest

from spadapt.experiments.job import build_job, compose_config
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
