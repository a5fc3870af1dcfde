import math

import pytest

from spadapt import SearchSettings, SpatialAdapter, metrics
from spadapt.basis.search import Choice, search
from spadapt.settings import Options


def searched(penalty_effect, patience, rank="auto"):
    tried = []

    def loss(choice):
        tried.append(choice)
        return 1 + math.log(choice.rank / 60) ** 2 / 100 + penalty_effect * (choice.sparsity > 0)

    options = Options(**SpatialAdapter(rank=rank, n_trials=8).get_params())
    best, trials = search(loss, Choice(100, 0.0, 0.0), options, 0, patience)
    assert list(trials) == tried
    penalised = sum(choice.sparsity > 0 for choice in tried)
    return best, len(tried) - penalised, penalised


def test_patience_cuts_vain_work_and_keeps_the_choice():
    best, rungs, trials = searched(0.1, patience=None)
    assert (rungs, trials) == (10, 8)
    assert searched(0.1, patience=3) == (best, 5, 2)


@pytest.mark.parametrize(("effect", "rank"), [(-0.1, "auto"), (0.1, 100)])
def test_the_budget_is_spent_if_penalties_pay_or_the_rank_is_fixed(effect, rank):
    assert searched(effect, patience=3, rank=rank)[2] == 8


def test_the_trials_hold_each_choice_with_its_validation_score(make_field, make_adapter):
    panel = make_field(40, 15)[0]
    train, validation = panel.select(slice(30)), panel.select(slice(30, None))
    tuned = make_adapter(smoothness="auto", sparsity="auto", n_trials=3, fine_scale=False)
    trials = tuned.fit(train, validation).trials_
    assert len(trials) == 3
    assert trials.smoothness[trials.loss.idxmin()] == tuned.smoothness_
    spread = (train.values - train.baseline).std()
    for _, smoothness, sparsity, loss in trials.itertuples(index=False):
        fixed = make_adapter(smoothness=smoothness, sparsity=sparsity, fine_scale=False).fit(train)
        error = metrics.rmse(validation.values, fixed.reconstruct(validation))
        assert loss == pytest.approx(error / spread, rel=1e-5)
        assert fixed.trials_.empty


def test_a_basis_that_the_threshold_emptied_is_never_chosen(make_field, make_adapter):
    panel = make_field(60, 20, length=2.0)[0]
    crushing = SearchSettings(penalty_range=(1e5, 1e8))
    tuned = make_adapter(sparsity="auto", n_trials=2, search=crushing).fit(panel)
    assert list(tuned.trials_.loss) == [math.inf] * 2
    errors = [
        metrics.rmse(panel.values, adapter.reconstruct(panel))
        for adapter in (tuned, make_adapter().fit(panel), make_adapter(sparsity=1e6).fit(panel))
    ]
    assert errors[0] == pytest.approx(errors[1])
    assert errors[2] > 2 * errors[1]
