import numpy as np
import pytest

from spadapt import Panel, SpatialAdapter, evaluate
from spadapt.evaluation.gaps import hidden_cells
from spadapt.evaluation.hold_out import hold_out
from spadapt.evaluation.scores import breakdowns, scores
from spadapt.scripts.cli.scores import legend

SETTINGS = SpatialAdapter(builtin_trend=True, random_state=0)


def test_nothing_held_out_reaches_a_prediction(network):
    panel = Panel.from_pandas(network, value="tmax")
    honest = hold_out(SETTINGS, panel)
    split, values = honest.split, panel.values.copy()
    values[:, split.new] += 100
    values[np.ix_(split.test_steps, split.silent)] -= 100
    tampered = hold_out(SETTINGS, panel.replace(values=values))
    assert split.train_steps.max() < split.test_steps.min()
    for name in ("new sites", "gaps"):
        for method, prediction in honest.tasks[name].predictions.items():
            other = tampered.tasks[name].predictions[method]
            np.testing.assert_allclose([other.mean, other.std], [prediction.mean, prediction.std])
    # No method can come near a reading that was hidden from it along with all the others.
    blackouts = honest.tasks["blackouts"]
    hidden = hidden_cells(len(split.test_steps), len(split.known), 0)["blackouts"]
    for prediction in blackouts.predictions.values():
        assert np.std((prediction.mean - blackouts.truth.values)[hidden]) > 1
    by_value, by_length = breakdowns(honest, 0.95)
    counts = [np.isfinite(task.truth.values).sum() for task in honest.tasks.values()]
    assert (by_value["readings"].sum(), by_length["readings"].sum()) == (
        sum(counts),
        sum(counts[2:]),
    )


@pytest.mark.filterwarnings("ignore:no spatial signal")
def test_a_stand_in_for_kriging_is_named(network):
    flat = Panel.from_pandas(network[:60].assign(level=5.0), value="level")
    evaluation = hold_out(SETTINGS, flat)
    assert "in place of ordinary kriging" in legend(evaluation)["kriging"]
    np.testing.assert_allclose(scores(evaluation, 0.95)["RMSE"], 0, atol=1e-9)


def test_a_single_step_is_held_out_in_space_alone(network):
    panel = Panel.from_pandas(network[:30].drop(columns="date"), value="tmax")
    table = evaluate(SETTINGS, panel)
    assert set(table["where"]) == {"new sites"}
    assert np.isfinite(table["RMSE"]).all()


def test_directions_are_scored_round_the_circle(network):
    turning = network[:900].query("lat < -15").assign(wind=5 * (network["tmax (°C)"] - 22) % 360)
    table = evaluate(
        SpatialAdapter(period=360, random_state=0), Panel.from_pandas(turning, value="wind")
    )
    assert table["RMSE"].max() < 60
    assert table.query("method == 'adapter'")["coverage"].mean() > 0.75
