from dataclasses import replace

import numpy as np

from spadapt.scripts.report.searches import search_figures


def test_the_search_is_drawn_over_both_penalties_with_each_seeds_choice(make_record):
    def searched(seed, tried):
        keys = ("smoothness", "sparsity", "loss")
        trials = [dict(zip(keys, trial, strict=True)) for trial in tried]
        record = make_record(1, seed=seed, row={"search": {"penalty_range": [1e-4, 1e8]}})
        return replace(record, fit=trials[0], details={"trials": trials})

    first = searched(1, [(10, 0.1, 2.0), (0, 0, 3.0), (1, 1e6, None)])
    [(label, figure)] = search_figures([first, searched(2, [(5, 7, 1.0)])])
    assert label == "search-weather2k_holdout"
    dots = figure.axes[0].collections[0]
    assert np.c_[dots.get_offsets(), dots.get_array()].tolist() == [[0, 0, 50], [10, 0.1, 0]]
    marks = [line.get_xydata().tolist() for line in figure.axes[0].lines]
    assert marks == [[[1, 1e6]], [[10, 0.1]], [[5, 7]]]
    assert not list(search_figures([make_record(1)]))
