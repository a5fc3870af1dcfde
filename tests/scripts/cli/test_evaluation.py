from dataclasses import replace

import numpy as np
import pytest

from spadapt import Panel
from spadapt.files.columns import Columns
from spadapt.files.readings import Readings
from spadapt.scripts.cli.evaluation import hold_out


def test_nothing_held_out_reaches_a_prediction(network):
    readings = Readings(Panel.from_pandas(network, value="tmax"), Columns())
    honest = hold_out(readings, seed=0)
    split, values = honest.split, readings.panel.values.copy()
    values[:, split.new] += 100
    values[np.ix_(split.test_steps, split.silent)] -= 100
    tampered = hold_out(replace(readings, panel=readings.panel.replace(values=values)), seed=0)
    assert split.train_steps.max() < split.test_steps.min()
    for name in ("new sites", "gaps"):
        for method, prediction in honest.tasks[name].predictions.items():
            other = tampered.tasks[name].predictions[method]
            np.testing.assert_allclose([other.mean, other.std], [prediction.mean, prediction.std])


@pytest.mark.filterwarnings("ignore:no spatial signal")
def test_a_stand_in_for_kriging_is_named(network):
    flat = Panel.from_pandas(network[:60].assign(level=5.0), value="level")
    evaluation = hold_out(Readings(flat, Columns()), seed=0)
    assert "in place of ordinary kriging" in evaluation.legend()[1]
    np.testing.assert_allclose(evaluation.scores(0.95)["RMSE"], 0, atol=1e-9)


def test_a_single_step_is_held_out_in_space_alone(network):
    panel = Panel.from_pandas(network[:30].drop(columns="date"), value="tmax")
    scores = hold_out(Readings(panel, Columns()), seed=0).scores(0.95)
    assert set(scores["where"]) == {"new sites"}
    assert np.isfinite(scores["RMSE"]).all()
