import subprocess
import sys

import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from spadapt import Panel, SearchSettings, SpatialAdapter, TrendSettings, metrics
from spadapt.device import resolve_device

QUICK = {"rank": 3, "smoothness": 0.0, "sparsity": 0.0, "random_state": 0}


@pytest.fixture(scope="module")
def named(make_field):
    panel = make_field(30, 15)[0].replace(
        sites=[f"s{i}" for i in range(15)], times=np.arange(30), site_features=np.arange(15)
    )
    return panel, SpatialAdapter(**QUICK).fit(panel)


def test_labels_outrank_coordinates_and_reach_the_output(named):
    panel, adapter = named
    backwards = panel.select(sites=slice(None, None, -1))
    found = adapter.predict(backwards.replace(coords=backwards.coords.round(2), site_features=None))
    np.testing.assert_allclose(found.mean[:, ::-1], adapter.predict(panel).mean)
    assert (found.sites[0], found.times[-1]) == ("s14", 29)


def test_single_precision_coordinates_find_their_sites(named):
    panel, adapter = named
    rounded = panel.replace(coords=panel.coords.astype("f4"), sites=None).select(slice(0, None, -1))
    np.testing.assert_allclose(adapter.predict(rounded).std, adapter.predict(panel).std[:1])


def test_a_forgotten_baseline_is_pointed_out(named, recwarn):
    panel, adapter = named
    adapter.predict(panel, at=Panel(None, panel.coords, baseline=0))
    assert not recwarn
    with pytest.warns(UserWarning, match="fitted with a baseline"):
        adapter.predict(panel, at=Panel(None, panel.coords))


def test_a_fit_works_in_inference_mode(named):
    panel, adapter = named
    with torch.inference_mode():
        np.testing.assert_array_equal(clone(adapter).fit(panel).basis_, adapter.basis_)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a, p: a.predict(p.replace(coords=p.coords + 0.3)), "known at another place"),
        (lambda a, p: a.predict(p.replace(lonlat=True)), "lonlat=False"),
        (lambda a, p: a.predict(p.replace(values=None)), "no values"),
        (lambda a, p: a.predict(p.values), "Panel"),
        (lambda a, p: a.predict(p, at=p.coords), "Panel"),
        (lambda a, p: a.predict(p, at=p.select(slice(5))), "same steps"),
        (lambda a, p: a.predict(p, at=p.replace(times=p.times + 1)), "same times"),
        (lambda a, p: a.predict(p, at=Panel(None, [[0.5, 0.5]])), "same site_features"),
        (lambda a, p: a.predict(p).interval(95), "between 0 and 1"),
        (lambda a, p: clone(a).fit(p, p.replace(values=p.values * np.nan)), "no reading"),
    ],
)
def test_misuse_is_explained(named, call, message):
    with pytest.raises(ValueError, match=message):
        call(named[1], named[0])


@pytest.mark.parametrize(
    "option",
    [
        {"rank": -1},
        {"rank": 2.5},
        {"rank": 16},
        {"smoothness": "none"},
        {"sparsity": np.nan},
        {"n_trials": 0},
        {"family": "poisson"},
        {"solver": "newton"},
        {"schedule": {}},
        {"device": "abacus"},
    ],
)
def test_a_bad_option_is_named(named, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        SpatialAdapter(**option).fit(named[0])


def test_a_clone_has_the_options_and_no_fit(named):
    twin = clone(named[1])
    assert twin.get_params() == named[1].get_params()
    with pytest.raises(NotFittedError):
        twin.predict(named[0])


@pytest.fixture(scope="module")
def three_modes():
    rng = np.random.default_rng(0)
    line = np.linspace(0, 1, 40)
    modes = np.sin(np.pi * np.outer([1, 2, 3], line))
    signal = rng.normal(size=(90, 3)) * [10, 1, 1] @ modes
    return Panel(signal + 0.5 * rng.normal(size=signal.shape), line), signal


def test_validation_finds_the_modes_that_the_variance_rule_misses(three_modes):
    def rank(rule):
        adapter = SpatialAdapter(**QUICK | {"rank": rule}, fine_scale=False)
        return adapter.fit(three_modes[0]).rank_

    assert rank("variance") == 1
    assert 3 <= rank("auto") <= 5


@pytest.mark.parametrize("criterion", ["rmse", "covfrob", "sv"])
def test_the_search_improves_its_own_criterion(three_modes, criterion):
    panel = three_modes[0]
    train, validation = panel.select(slice(8)), panel.select(slice(8, None))
    search = SearchSettings(criterion=criterion, penalty_range=(1e-7, 1e3))
    score = {
        "rmse": metrics.rmse,
        "covfrob": metrics.covfrob,
        "sv": lambda *both: metrics.sv_score(*both, panel.coords),
    }[criterion]
    plain = SpatialAdapter(**QUICK, fine_scale=False, search=search)
    tuned = clone(plain).set_params(smoothness="auto", n_trials=15)
    before, after = (
        score(validation.values, adapter.fit(train, validation).reconstruct(validation))
        for adapter in (plain, tuned)
    )
    assert after < before


@pytest.mark.parametrize("fine_scale", [True, False])
def test_a_nonlinear_trend_reaches_new_sites(make_field, fine_scale):
    panel, _ = make_field(100, 24)
    covariates = np.random.default_rng(1).normal(size=(100, 24, 1))
    panel = panel.replace(values=panel.values + 3 * abs(covariates[..., 0]), covariates=covariates)
    known, new = panel.select(sites=slice(20)), panel.select(sites=slice(20, None))
    trend = TrendSettings(hidden=(16,), learning_rate=0.03, warmup_epochs=100)
    adapter = SpatialAdapter(**QUICK, fine_scale=fine_scale, trend=trend).fit(known)
    assert metrics.rmse(new.values, adapter.predict(known, at=new).mean) < 0.9  # 1.9 without it
    with pytest.raises(ValueError, match="same covariates"):
        adapter.predict(known, at=new.replace(covariates=None))


@pytest.mark.parametrize("fine_scale", [True, False])
def test_calibration_repairs_heavy_tails_at_gaps_and_new_sites(make_field, fine_scale):
    panel, _ = make_field(400, 100, nugget=0.01)
    spikes = np.random.default_rng(2).standard_t(2.5, size=(400, 100))
    panel = panel.replace(values=panel.values + spikes)
    adapter = SpatialAdapter(**QUICK, fine_scale=fine_scale).fit(panel.select(slice(80), slice(70)))

    def coverage(sites):
        truth = panel.select(slice(200, None), sites)
        found = adapter.predict(panel.select(slice(200, None), slice(60)), at=truth)
        return metrics.coverage(truth.values, *found.interval(0.5))

    assert coverage(slice(60, 70)) > 0.56
    adapter.calibrate(panel.select(slice(80, 200), slice(70)))
    assert coverage(slice(60, 70)) == pytest.approx(0.5, abs=0.05)
    assert coverage(slice(70, None)) == pytest.approx(0.5, abs=0.05)
    with pytest.warns(UserWarning, match="too few for level"):
        assert np.isinf(adapter.predict(panel.select([0])).interval(1 - 1e-9)[1]).all()


def test_fitting_touches_no_global_state_and_no_heavy_module():
    program = """
import sys, spadapt
assert "torch" not in sys.modules
import numpy as np, torch
def state():
    return str((torch.get_rng_state().tolist(), np.random.get_state(), torch.get_default_dtype()))
before = state()
line = np.arange(8.0)
panel = spadapt.Panel(np.outer(np.sin(np.arange(12)), line), line)
spadapt.SpatialAdapter(n_trials=1).fit(panel).predict(panel)
assert state() == before
assert not {"hydra", "matplotlib"} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize(
    ("built", "expected"), [(["sm_70"], "cuda"), (["sm_75", "compute_90"], "cpu")]
)
def test_a_card_that_the_build_lacks_is_reported(monkeypatch, recwarn, built, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda: (7, 0))
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: built)
    assert resolve_device("auto").type == expected
    assert any("sm_70" in str(warning.message) for warning in recwarn) == (expected == "cpu")


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("fine_scale", [True, False])
def test_a_gpu_gives_the_cpus_predictions(make_field, fine_scale):
    panel, _ = make_field(gaps=0.1)
    cpu, gpu = (
        SpatialAdapter(**QUICK, fine_scale=fine_scale, device=device)
        .fit(panel.select(sites=slice(25)))
        .predict(panel.select(sites=slice(25)), at=panel)
        for device in ("cpu", "cuda")
    )
    np.testing.assert_allclose(gpu.mean, cpu.mean, atol=1e-3)
    np.testing.assert_allclose(gpu.std, cpu.std, atol=1e-3)
