import copy

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import LinearRegression, LogisticRegression

from spadapt import FirstStage, Panel

INPUTS = np.random.default_rng(0).normal(size=(5, 7, 2))
ROWS = INPUTS.reshape(-1, 2)
LINE = 3 * INPUTS[..., 0] - INPUTS[..., 1]


@pytest.mark.filterwarnings("error")
def test_regressor_fitted_on_a_frame_takes_frames_and_arrays():
    frame = pd.DataFrame(ROWS, columns=["a", "b"])
    stage = FirstStage(LinearRegression().fit(frame, LINE.ravel()), batch_size=4)
    np.testing.assert_allclose(stage(frame), LINE.ravel())
    np.testing.assert_allclose(stage.apply(Panel(LINE, np.arange(7)), INPUTS).baseline, LINE)


def test_classifiers_answer_on_the_link_scale():
    binary = LogisticRegression().fit(ROWS, LINE.ravel() > 0)
    np.testing.assert_allclose(FirstStage(binary)(ROWS), binary.decision_function(ROWS))
    three = LogisticRegression().fit(ROWS, np.arange(35) % 3)
    expected = three.predict_log_proba(ROWS).reshape(5, 7, 3)
    np.testing.assert_allclose(FirstStage(three)(INPUTS), expected)


def test_a_module_in_training_mode_is_left_as_it_was():
    layers = [torch.nn.BatchNorm1d(2), torch.nn.Dropout(0.5), torch.nn.Linear(2, 1).eval()]
    module = torch.nn.Sequential(*layers)
    before = copy.deepcopy(module)
    output = FirstStage(module, batch_size=8)(torch.tensor(INPUTS))
    torch.testing.assert_close(module.state_dict(), before.state_dict(), rtol=0, atol=0)
    assert [layer.training for layer in layers] == [True, True, False]
    expected = before.eval()(torch.tensor(ROWS).float()).detach().reshape(5, 7)
    np.testing.assert_allclose(output, expected, atol=1e-6)


def test_any_callable():
    np.testing.assert_allclose(FirstStage(lambda rows: rows @ [3, -1])(INPUTS), LINE)


def test_refusals():
    with pytest.raises(ValueError, match="no predict method"):
        FirstStage("model.pkl")
    with pytest.raises(ValueError, match="one output for each row"):
        FirstStage(lambda rows: rows.sum())(INPUTS)
    with pytest.raises(ValueError, match=r"\(7, 5, 2\) but the panel has shape \(5, 7\)"):
        FirstStage(np.sum).apply(Panel(LINE, np.arange(7)), INPUTS.swapaxes(0, 1))
