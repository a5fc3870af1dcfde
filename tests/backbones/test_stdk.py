import numpy as np
import pytest
import torch
from torch import nn

from spadapt import Panel
from spadapt.backbones.stdk import (
    DropoutMasks,
    FeatureTables,
    Stdk,
    StdkNetwork,
    space_features,
    time_features,
)

CPU = torch.device("cpu")
SMALL = {"hidden": (32, 16), "batch_size": 128, "learning_rate": 5e-3}


def smooth_field(n_steps, n_sites, seed):
    coords = np.random.default_rng(seed).random((n_sites, 2))
    times = np.linspace(0, 1, n_steps)
    values = 280 + 5 * np.sin(3 * coords[:, 0]) * coords[:, 1] + 3 * np.cos(5 * times)[:, None]
    return Panel(values, coords, times=times)


def test_features_follow_the_published_formulas():
    space = space_features(np.array([[0.0, 0.0], [0.0, 0.3125]]))
    time = time_features(np.array([0.0, 2.5 / 9]))
    assert (space.shape[1], time.shape[1]) == (227, 70)
    # The second site is half a radius from the first knot, and the last knot is out of reach.
    np.testing.assert_allclose(space[:, 0], [1, 0.5**6 * (35 / 4 + 9 + 3) / 3])
    assert space[0, 24] == 0
    np.testing.assert_allclose(time[:, 0], [1, np.exp(-0.5)])


@pytest.mark.parametrize("n_rows", [5, 200], ids=["by row", "by table"])
def test_output_and_gradients_match_a_plain_network_on_concatenated_features(n_rows):
    rng = np.random.default_rng(0)
    tables = FeatureTables(smooth_field(12, 9, seed=0), CPU)
    steps, sites = (torch.tensor(rng.integers(size, size=n_rows)) for size in (12, 9))
    network = StdkNetwork(Stdk().hidden)

    def masks():
        return DropoutMasks(0.1, n_rows * 256, np.random.default_rng(1), CPU)

    hidden, same_masks = torch.hstack([tables.space[sites], tables.time[steps]]), masks()
    for linear, norm in zip(network.linears, network.norms, strict=False):
        hidden = nn.functional.relu(norm(linear(hidden)))
        hidden = hidden * same_masks.like(hidden)
    plain = network.linears[-1](hidden).squeeze(1)
    fast = network(tables, steps, sites, masks())

    torch.testing.assert_close(fast, plain)
    gradients = [
        torch.autograd.grad(output.square().mean(), list(network.parameters()))
        for output in (fast, plain)
    ]
    torch.testing.assert_close(*gradients, atol=1e-5, rtol=1e-4)

    keep_all = DropoutMasks(0.0, n_rows * 256, rng, CPU)
    torch.testing.assert_close(
        network.evaluate(tables, steps, sites), network(tables, steps, sites, keep_all)
    )


def test_dropout_masks_are_unbiased_and_differ_between_calls():
    masks = DropoutMasks(0.1, 40_000, np.random.default_rng(0), CPU)
    first, second = (masks.like(torch.empty(200, 200)).numpy().ravel() for _ in range(2))
    assert np.mean(first == 0) == pytest.approx(0.1, abs=0.005)
    assert first.mean() == pytest.approx(1, abs=0.006)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02


@pytest.mark.parametrize(
    "device",
    [
        "cpu",
        pytest.param(
            "cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
        ),
    ],
)
def test_learns_a_smooth_field_through_gaps(device):
    train, validation, test = (smooth_field(20, 60, seed) for seed in range(3))
    train.values[::2, ::3] = np.nan
    stdk, device = Stdk(**SMALL, max_epochs=15), torch.device(device)
    predicted = stdk.predict(stdk.fit(train, validation, 0, device), test, device)
    assert np.sqrt(np.mean((predicted - test.values) ** 2)) < 0.2 * test.values.std()


def test_stops_after_patience_and_keeps_the_best_epoch():
    train = smooth_field(10, 30, seed=0)
    # The better the fit to the training values, the worse the fit to their mirror image.
    mirrored = train.replace(values=2 * train.values.mean() - train.values)
    stdk = Stdk(**SMALL, patience=3)
    weights = stdk.fit(train, mirrored, 0, CPU)
    losses = weights["validation_loss"]
    assert len(losses) == losses.argmin() + 1 + 3
    error = (stdk.predict(weights, mirrored, CPU) - mirrored.values) / train.values.std()
    assert np.mean(error**2) == pytest.approx(losses.min(), rel=1e-4)


def test_the_seed_alone_decides_the_fit_and_global_state_is_untouched():
    panel, stdk = smooth_field(10, 30, seed=0), Stdk(**SMALL, max_epochs=2)
    before = torch.get_rng_state()
    first, again, other = (
        stdk.predict(stdk.fit(panel, panel, seed, CPU), panel, CPU) for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("setting", [{"dropout": 1.0}, {"max_epochs": 0}, {"hidden": ()}])
def test_impossible_settings_are_refused(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Stdk(**setting)
