import numpy as np
import pytest

from spadapt import Panel
from spadapt.datasets.splits import hide_cells, hold_out_sites, recent_sample, split_steps


@pytest.mark.parametrize(
    ("n_steps", "shares", "ends"),
    [
        (1024, (0.7, 0.15, 0.15), (716, 870)),
        (1000, (0.8, 0.1, 0.1), (800, 900)),
        (1000, (0.7, 0.1, 0.2), (700, 800)),
        (100, (0.1, 0.1, 0.8), (10, 20)),
    ],
)
def test_periods_are_consecutive_and_of_the_papers_sizes(n_steps, shares, ends):
    periods = split_steps(n_steps, shares)
    assert periods.train == slice(0, ends[0])
    assert periods.validation == slice(*ends)
    assert periods.test == slice(ends[1], n_steps)


@pytest.mark.parametrize(
    ("split", "cause"),
    [
        (lambda: split_steps(100, (80, 10, 10)), "sum to 1"),
        (lambda: split_steps(5, (0.1, 0.1, 0.8)), "leaves a period empty"),
        (lambda: hold_out_sites(2, 0.2, seed=0), "one side empty"),
        (lambda: hide_cells((3, 3), 20, seed=0), "between 0 and 1"),
    ],
)
def test_impossible_splits_are_refused(split, cause):
    with pytest.raises(ValueError, match=cause):
        split()


def test_each_seed_holds_out_its_own_37_of_187_stations():
    first, again, other = (hold_out_sites(187, 0.2, seed) for seed in (1, 1, 2))
    assert first.sum() == other.sum() == 37
    assert (first == again).all()
    assert (first != other).any()


def test_the_recent_sample_skips_stations_that_had_closed():
    values = np.arange(60.0).reshape(10, 6)
    values[5:, 2] = np.nan
    panel = Panel(values, np.arange(6), sites=list("abcdef"))
    everything = recent_sample(panel, n_steps=4, n_sites=187, seed=0)
    np.testing.assert_array_equal(everything.values, values[6:, [0, 1, 3, 4, 5]])
    samples = {tuple(recent_sample(panel, 4, 3, seed).sites) for seed in range(10)}
    assert len(samples) > 1
    assert all(len(sites) == 3 and "c" not in sites for sites in samples)
