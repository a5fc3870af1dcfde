"""Choosing a device, and the GPU path of every model on a simulated one."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch

from spadapt import AdmmSchedule, Panel, SpatialAdapter, TrendSettings, fine_tune
from spadapt.backbones.ols import Ols
from spadapt.backbones.stdk import Stdk
from spadapt.backbones.vision.head import head_logits
from spadapt.device import resolve_device

simulation = runpy.run_path(str(Path(__file__).with_name("simulated_device.py")))
DEVICE, SimulatedDevice = simulation["DEVICE"], simulation["SimulatedDevice"]
QUICK = {
    "rank": 2,
    "smoothness": 0.1,
    "sparsity": 0.01,
    "schedule": AdmmSchedule(min_iterations=1, max_iterations=6, batch_size=8),
    "trend": TrendSettings(hidden=(3,), warmup_epochs=1),
    "random_state": 0,
}


def test_apples_gpu_and_other_kinds_of_device_are_refused():
    with pytest.raises(ValueError, match="needs float64"):
        resolve_device("mps")
    with pytest.raises(ValueError, match="must be 'auto', 'cpu' or"):
        resolve_device("meta")


def test_a_card_that_is_asked_for_by_name_must_be_usable(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (7, 0))
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75"])
    with pytest.raises(ValueError, match=r"not built for this card \(sm_70\)"):
        resolve_device("cuda")
    with pytest.raises(ValueError, match="finds 1 CUDA card"):
        resolve_device("cuda:1")


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x[1:] + torch.ones(2),
        lambda x: x.cpu() @ x,
        lambda x: torch.ones(3)[x > 0],
        lambda x: np.asarray(x.sqrt()),
        lambda x: torch.cat([x, torch.from_numpy(np.ones(1))]),
    ],
)
def test_the_simulation_catches_a_planted_fault(fault):
    with SimulatedDevice(), pytest.raises((RuntimeError, TypeError), match="device"):
        fault(torch.ones(3).to(DEVICE))


def field(times=False, covariates=False, family="gaussian"):
    rng = np.random.default_rng(0)
    coords = rng.random((14, 2))
    scores = rng.normal(size=(30, 2)).cumsum(axis=0)
    values = scores @ np.sin(3 * coords).T + rng.normal(0, 0.2, (30, 14))
    if family != "gaussian":
        cuts = np.quantile(values, [0.5] if family == "bernoulli" else [0.3, 0.7])
        values = np.digitize(values, cuts).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    return Panel(
        values,
        coords,
        site_features=rng.normal(size=(14, 1)),
        covariates=rng.normal(size=(30, 14, 1)) if covariates else None,
        times=np.arange(30) if times else None,
    )


def simulated(compute):
    """The result of `compute` on the device, which must have done the work."""
    with SimulatedDevice() as device:
        found = compute(DEVICE)
    assert device.operations > 10
    return found


@pytest.mark.filterwarnings("ignore:no spatial signal")
@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"rank": "auto", "smoothness": "auto", "n_trials": 1}, {}),
        ({}, {"times": True}),
        ({"fine_scale": False, "sparsity": "auto", "n_trials": 1}, {"covariates": True}),
        ({"fine_scale": False, "family": "bernoulli"}, {"family": "bernoulli"}),
        ({"family": "multiclass"}, {"family": "multiclass"}),
    ],
    ids=["default", "space-time", "paper", "paper's labels", "classes"],
)
def test_every_model_keeps_its_tensors_on_the_device(options, data, tmp_path):
    panel = field(**data)
    known, new = panel.select(sites=slice(12)), panel.select(sites=slice(12, None))

    def compute(device):
        SpatialAdapter(**QUICK | options, device=device).fit(known).save(tmp_path / "model")
        adapter = SpatialAdapter.load(tmp_path / "model", device)
        results = [adapter.predict(known, new).std, adapter.reconstruct(known)]
        if "family" not in options:
            causal = adapter.predict(known, causal=True).mean
            assert np.allclose(causal, adapter.predict(known).mean) == (panel.times is None)
            future = new.select(slice(28, None)).replace(values=None)
            results += [
                causal,
                adapter.forecast(known.select(slice(28)), future).std,
                adapter.sample(known, new, n_samples=2, random_state=0),
                adapter.regional_mean(known, new).std,
                adapter.band(known.select([0]), new.select([0]))[0],
                adapter.covariance(),
                adapter.calibrate(known).predict(known).interval(0.5)[1],
            ]
        return results

    assert all(np.isfinite(result).all() for result in simulated(compute))


def test_fine_tuning_keeps_its_tensors_on_the_device():
    panel, inputs = field(), np.random.default_rng(0).normal(size=(30, 14, 2))

    def compute(device):
        model = torch.nn.Linear(2, 1).to(device)
        adapter = SpatialAdapter(**QUICK, fine_scale=False, device=device).fit(panel)
        return fine_tune(adapter, model, panel, inputs, panel, inputs, n_iterations=2)[1].basis_

    assert simulated(compute).shape == (14, 2)


@pytest.mark.parametrize("backbone", [Ols(), Stdk(hidden=(4,), max_epochs=2)], ids=["ols", "stdk"])
def test_the_first_stages_give_the_cpus_predictions(backbone):
    panel = field(times=True)

    def compute(device):
        return backbone.predict(backbone.fit(panel, panel, 0, device), panel, device)

    np.testing.assert_array_equal(simulated(compute), compute(torch.device("cpu")))


def test_the_image_head_gives_the_cpus_logits():
    features, labels = np.ones((4, 5, 3), np.float16), np.eye(3, 5)
    training = {"seed": 0, "epochs": 1, "batch_size": 2, "learning_rate": 0.1}
    found = simulated(lambda device: head_logits(features, labels, **training, device=device))
    np.testing.assert_array_equal(found, head_logits(features, labels, **training))
