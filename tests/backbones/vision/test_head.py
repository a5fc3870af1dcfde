import numpy as np
import torch

from spadapt.backbones.vision.head import head_logits


def test_the_head_learns_a_nonlinear_rule_repeatably_and_leaves_torchs_seed_alone():
    features = np.random.default_rng(0).normal(size=(40, 16, 3)).astype(np.float16)
    labels = (features[..., 0] * features[..., 1] > 0).astype(float)
    schedule = {"epochs": 10, "batch_size": 4, "learning_rate": 1e-3}
    state = torch.get_rng_state()
    first, again, other = (
        head_logits(features, labels[:30], seed=seed, **schedule) for seed in (1, 1, 2)
    )
    assert ((first[30:] > 0) == labels[30:]).mean() > 0.9
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert torch.equal(state, torch.get_rng_state())
