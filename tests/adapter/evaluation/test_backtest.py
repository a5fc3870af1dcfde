import numpy as np
import pytest

from spadapt import Panel, SpatialAdapter, backtest, evaluate

QUICK = {"rank": 2, "smoothness": 0, "sparsity": 0, "robust": False, "random_state": 0}


def test_the_errors_by_lead_are_those_of_a_known_autoregression(make_weather):
    panel, adapter = make_weather(700, 12, persistence=0.7, length=0.05), SpatialAdapter(**QUICK)
    table = backtest(adapter, panel, leads=[3, 1]).set_index(["lead", "method"])
    assert not hasattr(adapter, "model_")
    assert list(table.index.unique("lead")) == [1, 3]
    for lead in (1, 3):
        rmse, kept = table["RMSE"][lead], 0.7**lead
        assert rmse["adapter"] == pytest.approx(np.sqrt(1 - kept**2), rel=0.07)
        assert rmse["persistence"] == pytest.approx(np.sqrt(2 - 2 * kept), rel=0.07)
        assert rmse["recent errors"] == pytest.approx(np.sqrt(1 - kept**2), rel=0.1)
        assert rmse["baseline"] == pytest.approx(1, rel=0.07)
        assert 0.92 < table["coverage"][lead, "adapter"] < 0.98


def test_a_lead_counts_steps_and_not_rows():
    """Every fourth day is absent from a ramp, which persistence misses by the lead."""
    days = np.flatnonzero(np.arange(80) % 4)
    rng = np.random.default_rng(0)
    panel = Panel(days[:, None] + 0.01 * rng.normal(size=(60, 5)), rng.random((5, 2)), times=days)
    table = backtest(SpatialAdapter(**QUICK), panel, leads=[2]).set_index("method")
    assert table["RMSE"]["persistence"] == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize(
    ("leads", "message"), [([0], "whole numbers"), ([], "whole numbers"), ([40], "shorter leads")]
)
def test_impossible_leads_are_refused(make_weather, leads, message):
    with pytest.raises(ValueError, match=message):
        backtest(SpatialAdapter(**QUICK), make_weather(40, 6), leads=leads)


def test_a_small_network_is_evaluated_in_time_alone(make_weather):
    table = evaluate(SpatialAdapter(**QUICK), make_weather(400, 5, persistence=0.9))
    rmse = table.set_index(["where", "method"])["RMSE"]
    assert set(table["where"]) == {"short gaps", "outages", "blackouts"}
    assert rmse["outages", "adapter"] < rmse["outages", "interpolation"]


def test_a_daily_cycle_brings_the_rival_that_knows_of_it():
    rng, hours = np.random.default_rng(0), np.arange(600)
    values = 5 * rng.normal(size=(24, 3))[hours % 24] + 0.1 * rng.normal(size=(600, 3))
    panel = Panel(values, rng.random((3, 2)), times=np.datetime64("2024-01-01T00") + hours)
    rmse = evaluate(SpatialAdapter(**QUICK), panel).set_index(["where", "method"])["RMSE"]
    assert rmse["outages"].filter(like="other").item() == pytest.approx(0.11, abs=0.03)


def test_labels_are_refused(make_weather):
    with pytest.raises(ValueError, match="family='gaussian'"):
        evaluate(SpatialAdapter(family="bernoulli"), make_weather(40, 6))
