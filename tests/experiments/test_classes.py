import pytest

from spadapt.experiments.records import load_records
from spadapt.scripts.report.classes import class_figure, class_table

SMALL = ("experiment=multiclass", "dataset.side=8", "dataset.n_steps=40", "protocol.revealed=0.5")


@pytest.mark.slow
def test_the_adapter_beats_the_first_stage_and_the_report_shows_it(run, tmp_path):
    alone, adapted = run(*SMALL, "adapter=none"), run(*SMALL, "adapter=full", "adapter.n_trials=1")
    for task in ("gaps", "held_out"):
        assert adapted.metric(task, "log_loss") < alone.metric(task, "log_loss")
    records = load_records(tmp_path)
    first, second = class_table(records).rows
    assert second.cells["gaps_coverage"].mean == adapted.metric("gaps", "coverage")
    assert "gaps_coverage" not in first.cells
    last_class = class_figure(records).axes[11].images[0].get_array()
    assert last_class.ravel().tolist() == adapted.arrays()["predicted"][:, 2].tolist()
