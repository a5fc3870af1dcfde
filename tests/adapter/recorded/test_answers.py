import runpy
from pathlib import Path

import numpy as np
import pytest

from spadapt import SpatialAdapter

QUESTIONS = runpy.run_path(str(Path(__file__).with_name("questions.py")))
MODELS = sorted(QUESTIONS["MODELS"].iterdir())

pytestmark = [
    pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem),
    pytest.mark.filterwarnings("ignore::spadapt.SpadaptWarning"),
]


def assert_same(found, recorded):
    assert found.keys() == recorded.keys()
    for name, answer in found.items():
        np.testing.assert_allclose(answer, recorded[name], rtol=1e-6, atol=1e-6, err_msg=name)


def test_a_released_model_keeps_every_answer_and_survives_being_saved_again(path, tmp_path):
    SpatialAdapter.load(path).save(tmp_path / "again")
    adapter = SpatialAdapter.load(tmp_path / "again")
    assert_same(QUESTIONS["answers"](adapter, adapter.metadata_), adapter.metadata_["answers"])


@pytest.mark.slow
def test_a_fresh_fit_gives_the_recorded_answers(path):
    old, prefix = SpatialAdapter.load(path), f"{path.stem}: "
    with np.load(QUESTIONS["FRESH_FITS"]) as every:
        recorded = {k.removeprefix(prefix): every[k] for k in every if k.startswith(prefix)}
    assert_same(QUESTIONS["answers"](QUESTIONS["refit"](old), old.metadata_), recorded)
