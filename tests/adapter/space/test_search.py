import math

import pytest

from spadapt import SpatialAdapter
from spadapt.fitting.options import Options
from spadapt.fitting.search import Choice, search


def searched(penalty_effect, patience, rank="auto"):
    tried = []

    def loss(choice):
        tried.append(choice)
        return 1 + math.log(choice.rank / 60) ** 2 / 100 + penalty_effect * (choice.sparsity > 0)

    options = Options(**SpatialAdapter(rank=rank, n_trials=8).get_params())
    best = search(loss, Choice(100, 0.0, 0.0), options, 0, patience)
    penalised = sum(choice.sparsity > 0 for choice in tried)
    return best, len(tried) - penalised, penalised


def test_patience_cuts_vain_work_and_keeps_the_choice():
    best, rungs, trials = searched(0.1, patience=None)
    assert (rungs, trials) == (10, 8)
    assert searched(0.1, patience=3) == (best, 5, 3)


@pytest.mark.parametrize(("effect", "rank"), [(-0.1, "auto"), (0.1, 100)])
def test_the_budget_is_spent_if_penalties_pay_or_the_rank_is_fixed(effect, rank):
    assert searched(effect, patience=3, rank=rank)[2] == 8
