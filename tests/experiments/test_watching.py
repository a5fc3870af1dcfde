"""What a sweep shows of itself: its progress, logs, trials and validation scores."""

import logging
import re
import warnings
from dataclasses import replace

import numpy as np
import optuna
import pytest
from hydra.core.utils import JobReturn
from hydra.experimental.callback import Callback

from spadapt.datasets.simulated import SimulatedWeather
from spadapt.datasets.splits import hold_out_sites
from spadapt.experiments import progress
from spadapt.experiments.job import build_job, compose_config
from spadapt.experiments.job_log import logged_to
from spadapt.experiments.progress import Tally
from spadapt.experiments.records import load_records

QUICK = ("device=cpu", "dataset.n_steps=60", "dataset.n_sites=20", "protocol.figure_seed=0")
QUICK += ("protocol.split=[0.5,0.25,0.25]",)
TUNED = ("backbone=ols", "adapter=reg", "paper.rank=3", "paper.n_trials=3")
TUNED += ("paper.schedule.max_iterations=5",)


def test_a_sweep_counts_its_jobs_and_shows_epochs_and_each_job_has_a_log(command, tmp_path):
    sweep = ("-m", *QUICK, "adapter=none", "backbone.hidden=[8]", "backbone.max_epochs=11")
    status, output = command(*sweep, "seed=1,2")
    assert status == 0, output
    assert re.search(r"^1 of 2 jobs done, about 0:00:\d\d left$", output, re.M)
    assert "STDK seed=2, epoch 11 of at most 11: validation RMSE" in output
    assert "3 of 3 jobs done (2 reused, 1 failed)" in command(*sweep, "seed=1,2,-1")[1]
    for seed, log in enumerate(sorted(tmp_path.glob("runs/logs/*/none-*/seed-0[12].log")), 1):
        assert set(re.findall(r"seed=(\d)", log.read_text("utf-8"))) == {str(seed)}
        assert "epoch 11 of" in log.read_text("utf-8")
    assert seed == 2


def test_the_time_left_goes_by_the_jobs_that_ran(tmp_path, monkeypatch):
    tally = Tally(tmp_path)
    monkeypatch.setattr(progress.time, "time", lambda: 0)
    tally.start(10)
    for number, ending in enumerate(["reused"] * 4 + ["ran"] * 2):
        tally.add(number, ending)
    monkeypatch.setattr(progress.time, "time", lambda: 120)
    assert tally.describe() == "6 of 10 jobs done (4 reused), about 0:04:00 left"


def test_a_log_holds_the_warnings_and_the_traceback_of_its_job_alone(tmp_path):
    def job():
        with logged_to(tmp_path / "job.log"):
            warnings.warn("careful", stacklevel=1)
            raise KeyError("lost")

    with pytest.raises(KeyError), pytest.warns(UserWarning, match="careful"):
        job()
    logging.getLogger().error("afterwards")
    text = (tmp_path / "job.log").read_text("utf-8")
    assert re.search(r"UserWarning: careful.*Traceback.*KeyError: 'lost'\n$", text, re.S)


def test_the_record_and_the_database_hold_every_trial(command, tmp_path):
    assert command(*QUICK, *TUNED)[0] == 0
    # A finished job is exported too, and only once however often it is asked for.
    for storage in ("new/search.db", "sqlite:///new/search.db"):
        status, output = command(*QUICK, *TUNED, f"paper.search.storage={storage}")
        assert (status, "finished earlier" in output, "no effect" in output) == (0, True, False)
    [record] = load_records(tmp_path / "runs")
    trials = record.details["trials"]
    assert len(trials) == 3
    assert "trials" not in record.fit
    study = optuna.load_study(study_name=None, storage=f"sqlite:///{tmp_path}/new/search.db")
    assert [trial.params | {"loss": trial.value} for trial in study.trials] == trials
    assert study.best_params["sparsity"] == record.fit["sparsity"]


def test_the_default_models_ladder_and_discarded_trials_reach_the_database(run, tmp_path):
    storage = f"paper.search.storage='{tmp_path}/search.db'"
    crushing = ("adapter.n_trials=1", "+adapter.search.penalty_range=[1e6,1e7]")
    record = run(*QUICK, "backbone=ols", "adapter.smoothness=0", *crushing, storage)
    *ladder, last = optuna.load_study(
        study_name=None, storage=f"sqlite:///{tmp_path}/search.db"
    ).trials
    assert [t.params for t in ladder] == [
        {"rank": t["rank"]} for t in record.details["trials"][:-1]
    ]
    assert last.state.name == "PRUNED"


def test_a_database_that_cannot_be_opened_stops_the_command_before_any_job(command, tmp_path):
    status, output = command(*QUICK, *TUNED, "paper.search.storage=nonsense:///file")
    assert status == 1
    assert "paper.search.storage cannot be opened" in output
    assert not (tmp_path / "runs").exists()


def test_a_row_may_copy_the_whole_of_the_papers_search():
    config = compose_config(["device=cpu", "adapter=reg", "paper.search.storage=a.db"])
    before = build_job(config).settings()
    config.adapter.search = "${paper.search}"
    assert build_job(config).settings() == before


@pytest.mark.slow
def test_a_job_returns_its_validation_score_to_the_sweeper(command, tmp_path, monkeypatch):
    returned = []

    def note(self, config, job_return: JobReturn, **_):
        returned.append(job_return.return_value)

    monkeypatch.setattr(Callback, "on_job_end", note)
    for _ in ("run", "reused"):
        assert command("-m", *QUICK, "backbone=ols", "adapter=kriging,none")[0] == 0
    kriging, alone = (r.details["validation_rmse"] for r in load_records(tmp_path / "runs"))
    assert set(returned) == {kriging, alone}
    assert 0 < kriging < alone


def test_the_validation_score_is_a_prediction_that_no_test_or_held_out_reading_enters(make_job):
    job = make_job(*QUICK, "backbone=ols", "adapter=unreg", "paper.rank=16")
    panel = SimulatedWeather(n_steps=60, n_sites=20).load(1)

    def outcome(changed):
        values = panel.values.copy()
        values[changed] *= 2
        data = type("Given", (), {"load": lambda self, seed: panel.replace(values=values)})()
        return job.protocol.run(replace(job, dataset=data))

    plain = outcome([])
    score = plain.details["validation_rmse"]
    assert plain.scores["observed"].metrics["rmse"] < 1e-6 < 0.1 < score  # a full basis copies
    for unseen in (np.s_[45:], np.s_[:, hold_out_sites(20, 0.2, 1)]):
        assert outcome(unseen).details["validation_rmse"] == score
    assert outcome(np.s_[30:45]).details["validation_rmse"] != score
