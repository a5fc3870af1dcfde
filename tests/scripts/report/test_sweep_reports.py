import csv
from dataclasses import replace

from spadapt.experiments.records import write_record
from spadapt.scripts.report.build import build_report
from spadapt.scripts.report.formats import to_csv
from spadapt.scripts.report.scores import holdout_table
from spadapt.scripts.report.sweeps import sweep_figures


def test_rows_and_their_csv_show_the_swept_key_in_order_and_it_gets_a_plot(make_record):
    errors = {100: 3.0, 0.01: 2.0, 9: 1.0}
    records = [make_record(rmse, row={"smoothness": x, "rank": 3}) for x, rmse in errors.items()]
    table = holdout_table(records)
    titles = [f"Adapter (reg.), smoothness={x}" for x in (0.01, 9, 100)]
    assert [row.title for row in table.rows] == titles
    cells = [c for c in csv.DictReader(to_csv(table).splitlines()) if "RMSE" in c["column"]]
    assert [(c["adapter.smoothness"], c["value"]) for c in cells] == [
        ("0.01", "2"),
        ("9", "1"),
        ("100", "3"),
    ]
    [(label, figure)] = sweep_figures(records)
    assert label == "sweep-weather2k_holdout-adapter.smoothness"
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0.01, 2], [9, 1], [100, 3]]
    assert figure.axes[0].get_xscale() == "log"


def test_a_sweep_of_the_first_stage_gives_groups_that_are_named_and_a_line_for_each_row(
    make_record,
):
    records = [
        make_record(patience, adapter=row, backbone={"patience": patience})
        for patience in (10, 2)
        for row in ("none", "reg")
    ]
    groups = dict.fromkeys(row.group for row in holdout_table(records).rows)
    assert list(groups) == [f"Stations, STDK, backbone.patience={n}, 1 seed" for n in (2, 10)]
    [(_, figure)] = sweep_figures(records)
    assert figure.axes[0].get_legend_handles_labels()[1] == ["adapter=none", "adapter=reg"]


def test_words_are_not_plotted(make_record):
    assert not list(sweep_figures([make_record(1, row={"solver": s}) for s in ("admm", "direct")]))


def test_seeds_from_two_versions_of_the_code_are_pointed_out(make_record, tmp_path):
    for seed, code in ((1, "edited"), (2, "original")):
        write_record(replace(make_record(1, adapter="none", seed=seed), code=code), {})
    assert "2 versions of the code" in build_report(tmp_path, only="tables")
    assert "2 versions of the code" in (tmp_path / "README.md").read_text("utf-8")
