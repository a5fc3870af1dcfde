import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from spadapt.experiments.records import load_records, read_record, write_record

# Written by the first release. Never regenerate it: every later release must open it as it is.
FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"


@pytest.fixture
def record():
    [record] = load_records(FORMAT_1)
    return record


def test_a_record_of_format_1_opens(record):
    assert (record.experiment, record.adapter, record.seed) == ("weather2k_holdout", "unreg", 1)
    assert record.metric("held_out", "rmse") == 3.111959
    assert record.scores["observed"]["kind"] == "reconstruction"
    assert record.arrays()["held_out"].sum() == record.sizes["held_out"] == 4


def test_format_1_gains_the_settings_it_ran_with_and_the_whole_spectrums_entropy(record):
    shares = np.diff(record.fit["explained_variance"], prepend=0)
    assert record.fit["entropy_rank"] == pytest.approx(np.exp(stats.entropy(shares)))
    assert (record.config["adapter"]["temporal"], record.code) == (False, None)


def test_a_record_of_format_2_opens_as_it_was_written():
    [record] = load_records(FORMAT_1.with_name("format-2"))
    assert (len(record.code), record.config["backbone"]["time"]) == (16, "steps")


def test_a_rewritten_record_keeps_no_array_of_the_one_before(record, tmp_path):
    moved = replace(record, path=tmp_path / "a.json")
    write_record(moved, {"old": np.ones(1)})
    write_record(moved, {})
    assert read_record(moved.path).arrays() == {}


def test_numpy_values_and_undefined_scores_survive_a_round_trip(record, tmp_path):
    scores = {"gaps": {"kind": "prediction", "metrics": {"r2": np.nan, "rmse": np.float32(0.5)}}}
    written = replace(record, scores=scores, fit={"k": np.arange(2)}, path=tmp_path / "a.json")
    write_record(written, {})
    read = read_record(written.path)
    assert math.isnan(read.metric("gaps", "r2"))
    assert (read.metric("gaps", "rmse"), read.fit, read.arrays()) == (0.5, {"k": [0, 1]}, {})


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:200], "not a whole run record"),
        (lambda text: "[]", "not a whole run record"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "upgrade"),
    ],
)
def test_a_damaged_or_newer_record_is_refused(record, tmp_path, damage, cause):
    path = tmp_path / "seed-01.json"
    path.write_text(damage(record.path.read_text(encoding="utf-8")), encoding="utf-8")
    with pytest.raises(ValueError, match=cause):
        read_record(path)
