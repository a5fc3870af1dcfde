import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from spadapt.experiments.records import load_records
from spadapt.scripts.report import build
from spadapt.scripts.report.main import main

RESULTS = Path(__file__).parents[3] / "results"
needs_results = pytest.mark.skipif(not RESULTS.exists(), reason="not in a checkout")


def report(folder, *options):
    return CliRunner().invoke(main, ["--results", str(folder), *options])


def contents(folder, pattern):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


@needs_results
def test_the_published_tables_are_those_of_the_published_records(tmp_path):
    for folder in ("records", "figures"):
        shutil.copytree(RESULTS / folder, tmp_path / folder)
    assert report(tmp_path, "--only", "tables").exit_code == 0
    stale = "results/ is out of date; run `make tables figures`"
    assert contents(tmp_path, "tables/*") == contents(RESULTS, "tables/*"), stale
    assert contents(tmp_path, "README.md") == contents(RESULTS, "README.md"), stale


@needs_results
@pytest.mark.slow
def test_one_seed_prints_its_table_and_map_and_rebuilds_to_the_same_bytes(tmp_path, monkeypatch):
    for path in RESULTS.glob("records/weather2k_holdout/reg-*/seed-01.*"):
        copy = tmp_path / path.relative_to(RESULTS)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    output = report(tmp_path, "--print", "weather2k_holdout").output
    assert f"{load_records(tmp_path)[0].metric('held_out', 'rmse'):.3f}" in output
    assert Path(output.splitlines()[-1].removeprefix("Figure: ")).is_file()
    assert "weather2k\\_rmse: not run" in (tmp_path / "README.md").read_text(encoding="utf-8")
    first = contents(tmp_path, "figures/*")
    monkeypatch.setattr(build, "FIGURES", {"weather2k_map": build.FIGURES["weather2k_map"]})
    for path in tmp_path.glob("figures/weather2k_map.*"):
        path.unlink()
    report(tmp_path, "--only", "figures")
    assert contents(tmp_path, "figures/*") == first
    assert "they give weather2k_holdout" in report(tmp_path, "--print", "image").output


def test_a_folder_without_records_is_refused_and_left_alone(tmp_path):
    result = report(tmp_path)
    assert result.exit_code == 1
    assert "There are no records in" in result.output
    assert not any(tmp_path.iterdir())
