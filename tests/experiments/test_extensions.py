from dataclasses import dataclass, replace

import numpy as np
import pytest

from spadapt import Panel
from spadapt.experiments.extensions.forecasting import PersistentResiduals
from spadapt.experiments.records import load_records
from spadapt.scripts.report.extensions import FIGURES, TABLES

SMALL = ("dataset=simulated", "++dataset.n_steps=200", "dataset.n_sites=25", "paper.rank=4")
SMALL_STDK = ("backbone.hidden=[8]", "backbone.max_epochs=2")
QUICK_FULL = ("adapter=full", "adapter.rank=4", "adapter.smoothness=0", "adapter.sparsity=0")


@dataclass(frozen=True)
class Given:
    """A data set that is one panel."""

    panel: Panel

    def load(self, seed):
        return self.panel


def report(label, folder):
    """The label's table as {row: cells}, once its figure has been drawn."""
    records = load_records(folder)
    FIGURES[label](records).draw_without_rendering()
    return {row.key: row.cells for row in TABLES[label](records).rows}


def test_persistence_holds_the_latest_residual():
    model = PersistentResiduals(np.arange(6.0)[:, None])
    history = Panel([[1, 5], [3, np.nan]], [0, 1], baseline=1)
    forecast = model.forecast(history, Panel(None, [0, 1], baseline=np.full((2, 2), 10)))
    np.testing.assert_array_equal(forecast.mean, [[12, 14], [12, 14]])
    np.testing.assert_array_equal(forecast.std, [[1, 1], [2, 2]])


@pytest.mark.slow
def test_forecast_experiment(run, tmp_path):
    for row in ("none", "persistence", "unreg"):
        run("experiment=forecast", f"adapter={row}", *SMALL, *SMALL_STDK)
    rows = report("forecast", tmp_path)
    assert rows["unreg"]["lead_1_rmse"].mean < rows["none"]["lead_1_rmse"].mean
    assert "held_out_lead_1_rmse" not in rows["persistence"]


@pytest.mark.parametrize("row", ["none", "persistence", "unreg"])
def test_seasons_are_learned_and_white_noise_is_never_foreseen(make_job, row):
    rng = np.random.default_rng(0)
    wave = 20 * np.sin(2 * np.pi * np.arange(200) / 50)[:, None]
    panel = Panel(wave + rng.standard_normal((200, 40)), rng.random((40, 2)))
    job = make_job("experiment=forecast_seasonal", f"adapter={row}", "protocol.season=50")
    scores = job.protocol.run(replace(job, dataset=Given(panel))).scores
    expected = np.sqrt(2) if row == "persistence" else 1
    assert scores["lead_1"].metrics["rmse"] == pytest.approx(expected, rel=0.12)


@pytest.mark.slow
def test_bands_experiment(run, tmp_path):
    record = run("experiment=bands", *QUICK_FULL, *SMALL)
    rows = report("bands", tmp_path)
    assert rows["full pointwise"]["coverage"].mean < rows["full band"]["coverage"].mean
    assert (record.arrays()["pointwise"] < record.arrays()["band"]).all()


@pytest.mark.slow
def test_fine_tuning_starts_from_the_held_out_experiment(run, tmp_path):
    shared = ("adapter=unreg", *SMALL, *SMALL_STDK)
    reference = run("experiment=weather2k_holdout", "seed=2", *shared).metric("held_out", "rmse")
    record = run("experiment=fine_tuning", "seed=2", "protocol.learning_rate=1e-12", *shared)
    assert record.metric("frozen", "rmse") == reference
    assert record.metric("tuned", "rmse") == pytest.approx(reference, rel=1e-3)
    moved = run("experiment=fine_tuning", "seed=2", "protocol.learning_rate=1e-2", *shared)
    assert moved.metric("tuned_alone", "rmse") != pytest.approx(
        moved.metric("frozen_alone", "rmse")
    )
    assert report("fine_tuning", tmp_path)["Adapter (unreg.)"]["frozen"].mean == reference
