import json

import numpy as np
import pytest

from spadapt.datasets.provenance import file_checksum
from spadapt.datasets.simulated import SimulatedWeather
from spadapt.experiments.field import FieldProtocol
from spadapt.experiments.records import load_records

QUICK = ("experiment=weather2k_holdout", "backbone=ols", "adapter=reg", "paper.n_trials=2")
QUICK += ("paper.rank=3", "paper.schedule.max_iterations=5", "protocol.figure_seed=0")


@pytest.fixture
def table(tmp_path):
    def write(folder, seed=0):
        panel = SimulatedWeather(n_steps=40, n_sites=15).load(seed).replace(site_features=None)
        path = tmp_path / folder / "stations.csv"
        path.parent.mkdir(exist_ok=True)
        panel.to_pandas().drop(columns="baseline", errors="ignore").to_csv(path, index=False)
        return path

    return write


def on(path):
    return (*QUICK, "dataset=stations", f"dataset.path='{path}'")


def test_a_record_says_what_ran_and_holds_no_path_of_the_machine(run, table, tmp_path):
    path = table("data")
    record = run(*on(path), "seed=4")
    assert (record.experiment, record.adapter, record.seed) == ("weather2k_holdout", "reg", 4)
    assert record.stand_in
    assert record.data["checksum"] == file_checksum(path)
    assert record.config["adapter"]["schedule"]["max_iterations"] == 5
    assert record.environment["versions"]["numpy"] == np.__version__
    assert (record.fit["rank"], record.fit["n_trials"]) == (3, 2)
    assert 1e-4 <= record.fit["smoothness"] <= 1e8
    assert record.seconds.keys() == {"stage1", "stage2", "search", "final", "scoring"}
    text = record.path.read_text(encoding="utf-8")
    assert tmp_path.name not in text
    json.loads(text, parse_constant=pytest.fail)


def test_a_finished_job_is_skipped_wherever_its_data_has_moved(run, table, monkeypatch):
    first = run(*on(table("here")))
    monkeypatch.setattr(FieldProtocol, "run", lambda *_: pytest.fail("the job ran again"))
    assert run(*on(table("there"))) == first


def test_a_shortened_or_different_run_is_not_taken_for_a_finished_one(run, table, tmp_path):
    path = table("data")
    records = [run(*on(path)), run(*on(path), "paper.n_trials=1"), run(*on(table("data", seed=1)))]
    assert [record.fit["n_trials"] for record in records] == [2, 1, 2]
    assert len({record.variant for record in records}) == 3
    assert len(load_records(tmp_path)) == 3
    assert run(*on(path), "seed=2").variant == records[2].variant


def test_the_rows_of_a_seed_share_one_stage_one(run, table):
    path = table("data")
    records = [run(*on(path), f"adapter={row}") for row in ("none", "kriging")]
    assert records[0].seconds["stage1"] == records[1].seconds["stage1"]
