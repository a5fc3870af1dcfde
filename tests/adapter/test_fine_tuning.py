import copy

import numpy as np
import pytest
import torch
from torch import nn

from spadapt import (
    AdmmSchedule,
    FirstStage,
    Panel,
    SpatialAdapter,
    TrendSettings,
    fine_tune,
    metrics,
)

SLOPES = np.array([2.0, -1.0])


@pytest.fixture
def data():
    """Linear in two inputs, plus a spatial mode that the first input shares."""
    rng = np.random.default_rng(0)
    coords = rng.random((30, 2))
    mode = 2 * rng.standard_normal((120, 1)) * np.sin(4 * coords[:, 0])
    inputs = rng.standard_normal((120, 30, 2))
    inputs[..., 0] += mode / 2
    values = inputs @ SLOPES + 2 * mode + 0.1 * rng.standard_normal(mode.shape)
    return Panel(values, coords), inputs


@pytest.fixture
def model(data):
    """Least squares, which mistakes the mode for an effect of the first input."""
    panel, inputs = data
    slopes = np.linalg.lstsq(inputs.reshape(-1, 2), panel.values.ravel(), rcond=None)[0]
    assert slopes[0] > SLOPES[0] + 1
    linear = nn.Linear(2, 1, bias=False)
    linear.weight.data = torch.tensor(slopes[None], dtype=torch.float32)
    return linear


@pytest.fixture
def adapter(make_adapter):
    return make_adapter(fine_scale=False, rank=1)


@pytest.mark.parametrize("gap_share", [0.0, 0.2])
def test_tuning_removes_spatial_confounding(data, model, adapter, gap_share):
    panel, inputs = data
    gaps = np.random.default_rng(1).random(panel.values.shape) < gap_share
    train = panel.replace(values=np.where(gaps, np.nan, panel.values))
    tuned, fitted = fine_tune(adapter, model, train, inputs, n_iterations=40, learning_rate=0.02)
    np.testing.assert_allclose(tuned.weight.detach()[0], SLOPES, atol=0.05)
    reconstruction = fitted.reconstruct(FirstStage(tuned).apply(panel, inputs))
    assert metrics.rmse(panel.values, reconstruction) < 0.12


def test_the_trend_is_trained_beside_the_first_stage(data, model, adapter):
    panel, inputs = data
    extra = np.random.default_rng(2).standard_normal((120, 30, 1))
    panel = panel.replace(values=panel.values + np.abs(extra[..., 0]), covariates=extra)
    adapter.set_params(trend=TrendSettings(hidden=(8,), learning_rate=0.03, warmup_epochs=30))
    adapter.set_params(schedule=AdmmSchedule(max_iterations=100))
    tuned, fitted = fine_tune(adapter, model, panel, inputs, n_iterations=40, learning_rate=0.02)
    np.testing.assert_allclose(tuned.weight.detach()[0], SLOPES, atol=0.05)
    reconstruction = fitted.reconstruct(FirstStage(tuned).apply(panel, inputs))
    assert metrics.rmse(panel.values, reconstruction) < 0.25


def test_the_arguments_are_untouched_and_frozen_layers_stay_frozen(data, adapter):
    model = nn.Sequential(nn.Linear(2, 4), nn.BatchNorm1d(4), nn.Dropout(), nn.Linear(4, 1))
    model[0].requires_grad_(False)
    before, random_state = copy.deepcopy(model.state_dict()), torch.get_rng_state()
    tuned, _ = fine_tune(adapter, model, *data, n_iterations=2)
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)
    assert torch.equal(torch.get_rng_state(), random_state)
    assert model.training
    assert tuned.training
    assert not hasattr(adapter, "basis_")
    moved = {name for name, value in tuned.state_dict().items() if (value != before[name]).any()}
    assert moved == {"1.weight", "1.bias", "3.weight", "3.bias"}


def test_a_wholly_frozen_model_is_tuned_repeatably_and_saved(data, model, make_adapter, tmp_path):
    panel, inputs = data
    periods = panel.select(slice(90)), inputs[:90], panel.select(slice(90, None)), inputs[90:]
    model.requires_grad_(False)
    with torch.no_grad():
        tuned, fitted = fine_tune(make_adapter(), model, *periods, n_iterations=2)
    again, _ = fine_tune(make_adapter(), model, *periods, n_iterations=2)
    assert not torch.equal(tuned.weight, model.weight)
    assert torch.equal(tuned.weight, again.weight)
    assert not tuned.weight.requires_grad
    fitted.save(tmp_path / "model")
    loaded = SpatialAdapter.load(tmp_path / "model", device="cpu")
    shown = FirstStage(tuned).apply(panel, inputs)
    np.testing.assert_allclose(loaded.predict(shown).mean, fitted.predict(shown).mean)


def test_bad_requests_are_refused(data, model, adapter):
    panel, inputs = data
    request = {"adapter": adapter, "model": model, "train": panel, "inputs": inputs}
    for change, cause in [
        ({"adapter": SpatialAdapter(family="bernoulli")}, "gaussian"),
        ({"model": np.sum}, "torch module"),
        ({"model": nn.Linear(2, 3)}, "shape"),
        ({"inputs": inputs[:5]}, "inputs has shape"),
        ({"validation": panel}, "both validation and validation_inputs"),
        ({"n_iterations": 0}, "n_iterations"),
        ({"learning_rate": 0}, "learning_rate must"),
        ({"learning_rate": 3e37}, "diverged"),
    ]:
        with pytest.raises(ValueError, match=cause):
            fine_tune(**request | change)
