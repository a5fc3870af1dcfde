import numpy as np
import pandas as pd
import pytest
import torch
from scipy.linalg import null_space, subspace_angles
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from spadapt import Panel
from spadapt.datasets.synthetic import INTERCEPT, SLOPES, Synthetic, true_mode

SMALL = ("dataset.n_steps=400", "dataset.n_sites=48", "paper.n_trials=3")


def test_the_adapter_removes_the_mode_that_ols_leaves(run):
    ols, adapter = (
        run("experiment=synthetic", f"adapter={row}", *SMALL) for row in ("none", "reg")
    )
    panel = Synthetic(n_steps=400, n_sites=48).simulate(1).select(slice(340, None))
    residuals, mode = panel.values - INTERCEPT - panel.covariates @ SLOPES, true_mode(panel.coords)
    ideal = np.sqrt(1 - np.sum((residuals @ mode) ** 2) / np.sum(residuals**2))
    ratio = adapter.metric("observed", "rmse") / ols.metric("observed", "rmse")
    assert 1 - ratio == pytest.approx(1 - ideal, rel=0.2)
    assert adapter.config["adapter"]["schedule"]["batch_size"] == 64


def test_the_path_has_an_interior_optimum(run):
    record = run("experiment=synthetic_path", *SMALL, "protocol.n_penalties=13")
    alignment, covfrob = record.details["alignment"], record.details["covfrob"]
    assert max(alignment) > 0.97 > max(alignment[0], alignment[-1])
    assert min(covfrob) < record.details["first_stage_covfrob"] / 3
    assert record.arrays()["bases"].shape == (14, 48)


def test_the_trace_of_admm_is_kept(run):
    record = run("experiment=synthetic_convergence", "adapter=unreg", *SMALL)
    primal = record.arrays()["primal"]
    stop = record.fit["iterations"]
    assert len(primal) == 1500 > stop
    assert primal[stop - 1] < primal.max() / 100
    assert record.arrays()["dual"][-100:].max() < 1e-8


def test_the_control_is_the_smoothest_modes_whatever_the_data(make_job):
    rng = np.random.default_rng(0)
    coords = rng.random((40, 2))
    distances = cdist(coords, coords)
    linear = np.c_[np.ones(40), coords]
    bent = null_space(linear.T)
    _, modes = np.linalg.eigh(bent.T @ xlogy(distances**2, distances) @ bent)
    smoothest = np.c_[linear, bent @ modes[:, -5:]]
    control = make_job("experiment=kaust", "adapter=control", "paper.rank=8").adapter
    panel = Panel(rng.normal(size=(10, 40)), coords)
    basis = control.fit(panel, panel, 0, torch.device("cpu")).model.basis_
    assert subspace_angles(basis, smoothest).max() < 1e-6


@pytest.mark.parametrize(
    ("row", "criterion"), [("reg", "rmse"), ("reg_covfrob", "covfrob"), ("reg_sv", "sv")]
)
def test_each_kaust_criterion_reconstructs_a_smooth_field(run, tmp_path, row, criterion):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 60))
    values = rng.normal(size=(40, 3)) @ [np.ones(60), np.cos(2 * x), np.sin(2 * y)]
    steps = np.repeat(np.arange(40) + 1, 60)
    table = {"x": np.tile(x, 40), "y": np.tile(y, 40), "t": steps, "z": values.ravel()}
    pd.DataFrame(table).to_csv(tmp_path / "small.csv", index=False)
    record = run(
        *("experiment=kaust", f"adapter={row}", f"dataset.path='{tmp_path / 'small.csv'}'"),
        *("backbone.max_epochs=1", "paper.rank=10", "paper.n_trials=6"),
    )
    assert record.config["adapter"]["search"]["criterion"] == criterion
    assert record.stand_in
    assert record.metric("observed", "rmse") < values.std() / 3
