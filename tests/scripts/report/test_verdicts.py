import pytest
from scipy import stats

from spadapt.scripts.report.catalogue import TABLES
from spadapt.scripts.report.scores import holdout_table
from spadapt.scripts.report.table import Column, Row, Table
from spadapt.scripts.report.verdicts import compare, load_paper

PAPER = load_paper()


def verdicts(label, table):
    return {(c.paper_row.title, c.column.key): c.verdict for c in compare(PAPER[label], table)}


def test_a_cell_is_the_mean_and_standard_error_over_seeds(make_record):
    errors = [1.0, 2.0, 4.5]
    table = holdout_table([make_record(error, seed=seed) for seed, error in enumerate(errors)])
    (row,) = table.rows
    assert (row.cells["rmse"].mean, row.cells["rmse"].spread) == pytest.approx(
        (2.5, stats.sem(errors))
    )
    assert row.group == "Stations, STDK, 3 seeds"


def test_other_settings_and_other_data_are_never_pooled(make_record):
    table = holdout_table(
        [
            make_record(9.0, title="Other", stand_in=True),
            make_record(5.0, variant="b"),
            make_record(1.0, seed=1),
            make_record(2.0, seed=2),
        ]
    )
    assert [row.cells["rmse"].mean for row in table.rows] == [1.5, 5.0, 9.0]
    assert table.rows[1].title == "Adapter (reg.), settings regbStations, n = 1"
    assert "(stand-in)" in table.rows[2].group


@pytest.mark.parametrize(
    ("factor", "stand_in", "expected"),
    [(1.09, False, "reproduced"), (0.89, False, "differs"), (1.0, True, "run on a stand-in")],
)
def test_each_number_gets_its_verdict(make_record, factor, stand_in, expected):
    rmse = factor * PAPER["weather2k_holdout"].rows["reg"].values["rmse"]
    found = verdicts("weather2k_holdout", holdout_table([make_record(rmse, stand_in=stand_in)]))
    assert found["Adapter (reg.)", "rmse"] == expected
    assert found["STDK", "rmse"] == "not run"


def test_a_stand_in_backbone_answers_for_one_of_the_papers():
    row = Row("another/reg", "Another", {"accuracy": 0.99}, stand_in=True)
    found = verdicts("image", Table("", [Column("accuracy", "Accuracy", scale=100)], [row]))
    answered = {key: verdict for key, verdict in found.items() if verdict != "not run"}
    assert answered == {("ResNet-152 + adapter (reg.)", "accuracy"): "run on a stand-in"}


def test_every_table_of_the_paper_has_a_builder():
    assert set(PAPER) <= set(TABLES)
