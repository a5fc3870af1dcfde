from dataclasses import replace
from pathlib import Path

import pytest
from scipy import stats

from spadapt.experiments.job import build_job, compose_config
from spadapt.experiments.records import read_record
from spadapt.scripts.report.catalogue import TABLES
from spadapt.scripts.report.paper import load_paper
from spadapt.scripts.report.readme import results_page
from spadapt.scripts.report.scores import holdout_table
from spadapt.scripts.report.settings import flat, paper_settings
from spadapt.scripts.report.table import Column, Row, Table
from spadapt.scripts.report.verdicts import compare

PAPER = load_paper()
HELD_OUT = {key: row.values["rmse"] for key, row in PAPER["weather2k_holdout"].rows.items()}
SYNTHETIC = Path(__file__).parents[3] / "results" / "records" / "synthetic"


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
            make_record(5.0, row={"rank": 5}),
            make_record(1.0, seed=1, row={"rank": 13}),
            make_record(2.0, seed=2, row={"rank": 13}),
        ]
    )
    assert [row.cells["rmse"].mean for row in table.rows] == [5.0, 1.5, 9.0]
    assert table.rows[0].title == "Adapter (reg.), rank=5, n = 1"
    assert "(stand-in)" in table.rows[2].group


@pytest.mark.parametrize(
    ("factor", "stand_in", "expected"),
    [(1.09, False, "reproduced"), (0.89, False, "differs"), (1.0, True, "run on a stand-in")],
)
def test_each_number_gets_its_verdict(make_record, factor, stand_in, expected):
    errors = {"none": HELD_OUT["none"], "reg": factor * HELD_OUT["reg"]}
    records = [make_record(rmse, adapter=row, stand_in=stand_in) for row, rmse in errors.items()]
    found = verdicts("weather2k_holdout", holdout_table(records))
    assert found["Adapter (reg.)", "rmse"] == expected
    assert found["Adapter (unreg.)", "rmse"] == "not run"


def held_out(records):
    """By the paper's row, the verdict and its reason."""
    found = compare(PAPER["weather2k_holdout"], holdout_table(records))
    return {c.paper_row.title: (c.verdict, c.reason) for c in found}


@pytest.mark.skipif(not SYNTHETIC.exists(), reason="not in a checkout")
def test_a_dead_adapter_differs_though_its_numbers_are_within_tolerance():
    runs = {
        row: [read_record(path) for path in sorted(SYNTHETIC.glob(f"{row}-*/*.json"))]
        for row in ("none", "unreg", "reg")
    }
    dead = [
        replace(record, scores=alone.scores)
        for run in runs.values()
        for record, alone in zip(run, runs["none"], strict=True)
    ]
    for found in compare(PAPER["temporal_results"], TABLES["temporal_results"](dead)):
        is_adapter = found.paper_row.title != "OLS"
        assert found.verdict == ("differs" if is_adapter else "reproduced")
        assert found.reason == ("gain, order" if is_adapter else "")


def test_rows_in_the_wrong_order_differ(make_record):
    swapped = HELD_OUT | {"unreg": HELD_OUT["reg"], "reg": HELD_OUT["unreg"]}
    found = held_out([make_record(rmse, adapter=row) for row, rmse in swapped.items()])
    assert found["Adapter (reg.)"] == found["Adapter (unreg.)"] == ("differs", "order")
    assert found["STDK"] == ("reproduced", "")


def test_an_adapter_without_its_first_stage_is_not_called_reproduced(make_record):
    assert held_out([make_record(HELD_OUT["reg"])])["Adapter (reg.)"][0] == "no verdict"


@pytest.mark.parametrize(
    "changed",
    [{"row": {"n_trials": 5}}, {"backbone": {"patience": 2}}, {"backbone": {"name": "ols"}}],
)
def test_other_settings_get_no_verdict(make_record, changed):
    records = [make_record(rmse, adapter=row, **changed) for row, rmse in HELD_OUT.items()]
    assert held_out(records)["Adapter (reg.)"] == ("no verdict", "other settings")


def test_of_a_sweep_only_the_papers_point_stands_beside_the_paper(make_record):
    def answer(records):
        return list(compare(PAPER["weather2k_holdout"], holdout_table(records)))[-1]

    sweep = [make_record(9, seed=seed, row={"rank": rank}) for rank in (5, 20) for seed in (1, 2)]
    assert (answer(sweep).row, answer(sweep).verdict) == (None, "no verdict")
    papers = [make_record(HELD_OUT[row], adapter=row, row={"rank": 13}) for row in ("none", "reg")]
    assert answer(sweep + papers).verdict == "reproduced"


@pytest.mark.parametrize(
    ("experiment", "row"),
    [
        ("synthetic", "unreg"),
        ("synthetic_path", "reg"),
        ("kaust", "reg_sv"),
        ("weather2k_holdout", "reg"),
        ("weather2k_10_10_80", "unreg"),
        ("weather2k_80_10_10", "reg"),
        ("wheat", "reg"),
        ("wheat_ablation", "bce_irls"),
    ],
)
def test_the_configs_hold_the_papers_settings_and_none_escapes_the_comparison(experiment, row):
    job = build_job(compose_config([f"experiment={experiment}", f"adapter={row}", "device=cpu"]))
    ours, papers = flat(job.settings()), paper_settings(experiment, row, job.names["backbone"])
    assert {key: ours[key] for key in papers} == papers
    free = {
        "name",
        "path",
        "solutions",
        "weights",
        "checksum",
        "stand_in",
        "figure_seed",
        "gap_share",
        "temporal",
    }
    free |= set() if row.startswith("reg") else {"n_trials", "search"}
    assert {key.split(".")[1] for key in ours.keys() - papers.keys()} <= free


@pytest.mark.parametrize("r2", [-3, 0.1])
def test_the_results_page_says_when_the_first_stage_is_worse_than_a_constant(make_record, r2):
    table = holdout_table([make_record(8, adapter="none", r2=r2)])
    page = results_page({"weather2k_holdout": table}, [], [])
    assert ("worse than a constant" in page) == ("8.00 against 4.00" in page) == (r2 < 0)


def test_a_stand_in_backbone_answers_for_one_of_the_papers():
    row = Row("another/reg", "Another", {"accuracy": 0.99}, stand_in=True)
    found = verdicts("image", Table("", [Column("accuracy", "Accuracy", scale=100)], [row]))
    answered = {key: verdict for key, verdict in found.items() if verdict != "not run"}
    assert answered == {("ResNet-152 + adapter (reg.)", "accuracy"): "run on a stand-in"}


def test_each_stand_in_answers_for_the_encoder_that_it_replaces():
    names = ("dinov2_small", "vit_b_16_hub", "timm/resnet18", "resnet50")
    rows = [Row(f"{name}/none", name, {"accuracy": 0.8}, stand_in=True) for name in names]
    found = compare(PAPER["image"], Table("", [Column("accuracy", "Accuracy", scale=100)], rows))
    answers = {c.paper_row.title: c.row.title for c in found if c.row}
    assert answers == {"ResNet-152": "resnet50", "ViT-B/16": "vit_b_16_hub"}


@pytest.mark.parametrize(
    ("vouched", "expected"),
    [
        ({"paper_weights": True}, "reproduced"),
        ({"paper_weights": False}, "no verdict"),
        ({}, "no verdict"),
    ],
)
def test_only_the_papers_weights_earn_a_verdict(make_record, vouched, expected):
    details = {"weights_checksum": "0" * 64} | vouched
    record = make_record(0, adapter="none")
    record = replace(record, experiment="wheat", backbone="resnet152", config={}, details=details)
    row = Row("resnet152/none", "ResNet-152", {"accuracy": 0.78134}, records=[record])
    found = verdicts("image", Table("", [Column("accuracy", "Accuracy", scale=100)], [row]))
    assert found["ResNet-152", "accuracy"] == expected


def test_every_table_of_the_paper_has_a_builder():
    assert set(PAPER) <= set(TABLES)
