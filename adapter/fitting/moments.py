"""A few made-up steps that stand in for a long record wherever only its second moments count."""

import torch
from torch import Tensor


def same_mean_square(steps: Tensor) -> Tensor:
    """At most 2N steps with the mean outer product of (T, N) complete ones."""
    n_steps, n_sites = steps.shape
    return _root(steps) * (n_sites / n_steps) ** 0.5 if is_long(steps) else steps


def same_scatter(steps: Tensor) -> Tensor:
    """2N steps with the same sum of outer products about the site means."""
    # With their mirror images they have mean zero, so centring leaves them as they are.
    root = _root(steps - steps.mean(0)) / 2**0.5
    return torch.cat([root, -root])


def is_long(steps: Tensor) -> bool:
    return len(steps) > 2 * steps.shape[1]


def _root(steps: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(steps.T @ steps)
    return (vectors * values.clamp_min(0.0).sqrt()).T
