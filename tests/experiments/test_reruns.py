"""What is reused and what is run again, on the worked example of a user's own parts."""

import importlib
import shutil
import sys
from pathlib import Path

import pytest

from spadapt.backbones.stdk import Stdk
from spadapt.experiments import sources
from spadapt.experiments.records import load_records
from spadapt.experiments.sources import code_fingerprint

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_parts"


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A copy of the example on the path. `edit` changes a file, as between two commands."""
    folder = shutil.copytree(EXAMPLE, tmp_path / "own")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for module in folder.glob("*.py"):
            sys.modules.pop(module.stem, None)
        importlib.invalidate_caches()

    def edit(name, old, new):
        (folder / name).touch()
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1))
        forget()

    yield edit
    forget()


@pytest.fixture
def run_own(own, command, tmp_path):
    def run(*overrides):
        parts = ("dataset=waves", "backbone=slope", "protocol.figure_seed=0")
        status, output = command("--config-dir", "own", *overrides, *parts)
        assert status == 0, output
        records = load_records(tmp_path / "runs")
        return output, {record.adapter: record.metric("held_out", "rmse") for record in records}

    return run


def test_the_example_runs_and_its_edited_backbone_is_neither_skipped_nor_cached(own, run_own):
    output, before = run_own("-m", "adapter=none,kriging")
    assert before["kriging"] < before["none"] / 2
    assert output.count("Stage-1 fit reused") == 1
    assert "finished earlier" in run_own("adapter=none")[0]

    own("mine.py", "means, self.degree", "means + 100, self.degree")
    output, after = run_own("adapter=none")
    assert "the code has changed" in output
    assert after["none"] == pytest.approx(100, abs=2)


def test_force_trains_again_but_only_once_for_the_rows_of_a_sweep(own, run_own, tmp_path):
    # Something that no fingerprint can see.
    own("mine.py", "means, self.degree", "means + np.loadtxt('offset'), self.degree")
    (tmp_path / "offset").write_text("0")
    run_own("adapter=none")
    (tmp_path / "offset").write_text("100")
    output, errors = run_own("-m", "adapter=kriging,none", "force=true")
    assert errors["none"] == pytest.approx(100, abs=2)
    assert output.count("Stage-1 fit reused") == 1


def test_the_fingerprint_follows_imports_and_ignores_comments(own):
    def current():
        return code_fingerprint(importlib.import_module("mine").Slope)

    own("helper.py", "", "def later():\n    from deeper import SIZE\n")
    own("deeper.py", "", "SIZE = 1\n")
    own("unrelated.py", "", "SIZE = 1\n")
    own("mine.py", "import torch", "import torch, helper")
    first = current()
    own("mine.py", "A polynomial", "Any polynomial")
    own("helper.py", "def", "# A comment.\n\n\ndef")
    own("unrelated.py", "1", "2")
    assert current() == first
    own("deeper.py", "1", "2")
    sources._read.pop("deeper")  # as a new process would, since nothing here loads it
    assert current() != first


def test_a_class_with_no_file_is_never_taken_for_another():
    first, second = (type("Typed", (), {"__module__": "at_a_prompt"}) for _ in range(2))
    assert code_fingerprint(first) != code_fingerprint(second)


def test_a_job_depends_on_the_solver_and_on_no_plot_and_stage_one_on_neither(make_job, monkeypatch):
    job = make_job("dataset=noaa")
    before = job.code(), code_fingerprint(Stdk)

    def changes_with(module):
        with monkeypatch.context() as patch:
            edited = sources._Source("edited", frozenset(), is_lazy=False)
            patch.setitem(sources._read, module, (importlib.import_module(module).__spec__, edited))
            return job.code() != before[0], code_fingerprint(Stdk) != before[1]

    assert changes_with("spadapt.backbones.stdk") == (True, True)
    assert changes_with("spadapt.basis.admm") == (True, False)
    for plotting in ("plots", "maps", "scripts.report.weather_figures"):
        assert changes_with(f"spadapt.{plotting}") == (False, False)
    monkeypatch.setattr(sources, "_version", lambda package: "upgraded")
    assert code_fingerprint(Stdk) != before[1]
