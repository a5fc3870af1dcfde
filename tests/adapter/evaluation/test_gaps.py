import numpy as np
import pytest

from spadapt.evaluation.gaps import gap_lengths, hidden_cells, interpolate_in_time


def test_each_kind_of_gap_has_its_length_and_leaves_the_ends():
    masks = hidden_cells(300, 20, seed=0)
    lengths = {kind: gap_lengths(mask)[mask] for kind, mask in masks.items()}
    assert np.median(lengths["short gaps"]) <= 3
    assert lengths["outages"].min() == 12
    assert set(lengths["blackouts"]) == {1, 2, 3}
    assert (masks["blackouts"].any(axis=1) == masks["blackouts"].all(axis=1)).all()
    for mask in masks.values():
        assert mask.mean() == pytest.approx(0.11, abs=0.04)
        assert not mask[[0, -1]].any()


def test_a_kind_that_does_not_fit_is_left_out():
    assert list(hidden_cells(10, 20, seed=0)) == ["short gaps", "blackouts"]
    assert not hidden_cells(3, 20, seed=0)


def test_interpolation_follows_the_clock():
    values = np.array([[np.nan, 0, np.nan, 8, np.nan]]).T
    times = np.datetime64("2024-01-01", "s") + np.array([0, 1, 2, 5, 6], "m8[D]")
    assert interpolate_in_time(values, times).ravel().tolist() == [0, 0, 2, 8, 8]
    assert interpolate_in_time(values, times, causal=True)[1:].ravel().tolist() == [0, 0, 8, 8]
    assert gap_lengths(np.isnan(values[[0, 1, 2, 2, 3]])).ravel().tolist() == [1, 0, 2, 2, 0]
