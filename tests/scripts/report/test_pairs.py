from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from spadapt.scripts.report.formats import to_markdown
from spadapt.scripts.report.good_first_stages import trees_table
from spadapt.scripts.report.scores import holdout_table


@pytest.fixture
def records(make_record):
    """Two rows whose errors vary far more between the seeds than between the rows."""
    kriging, gains = np.array([1.0, 2, 3, 4]), np.array([0.1, 0.3, -0.1, 0.2])
    rows = {"kriging": kriging, "full": kriging - gains}
    return [
        make_record(error, adapter=row, seed=seed)
        for row, errors in rows.items()
        for seed, error in enumerate(errors)
    ]


def test_rows_are_compared_on_the_seeds_that_they_share(records, make_record):
    table = holdout_table([make_record(0.1, adapter="full", seed=9), *records[:4], *records[:3:-1]])
    kriging, full = (row.cells for row in table.rows)
    errors = np.reshape([record.metric("held_out", "rmse") for record in records], (2, 4))
    difference = full["held_out_rmse_difference"]
    statistic = stats.ttest_rel(errors[1], errors[0]).statistic
    assert difference.mean / difference.spread == pytest.approx(statistic)
    assert full["held_out_rmse_wins"] == "3 of 4"
    assert "held_out_rmse_wins" not in kriging
    assert "“Kriging of the residuals” is -0.125 (0.085), and it wins 3 of 4" in table.notes[0]


def test_a_seed_that_moves_a_reconstruction_by_itself_is_named(make_record):
    def table(*errors):
        records = [make_record(1, adapter="full", seed=seed) for seed in range(len(errors))]
        for record, error in zip(records, errors, strict=True):
            record.scores["observed"] = {"metrics": {"rmse": error}}
        return to_markdown(holdout_table(records))

    assert "Seed 2 of “Default model, each step alone” scores 11.3" in table(1.4, 1.5, 11.3)
    assert "Seed 2" not in table(1.4, 1.5, 2)


def test_the_trees_table_pairs_both_tasks_with_kriging(records):
    for record in records:
        record.config["protocol"]["gap_share"] = 0.2
        record.scores["gaps"] = record.scores["held_out"]
    text = to_markdown(trees_table([replace(record, experiment="trees") for record in records]))
    assert text.count("| **2.375 (0.657)** | -0.125 (0.085) | 3 of 4 |") == 2
