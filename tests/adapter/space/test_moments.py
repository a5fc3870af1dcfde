import numpy as np
import torch

from spadapt.basis.problem import BasisProblem
from spadapt.space.fitting.mixture import same_mean_square, same_scatter

RNG = np.random.default_rng(0)
STEPS = torch.tensor(RNG.normal(size=(90, 12)) @ RNG.normal(size=(12, 12)) + RNG.normal(size=12))
POINTS = torch.tensor(RNG.random((12, 2)) - 0.5)


def test_a_few_steps_keep_the_mean_square_even_if_it_is_singular():
    steps = torch.cat([STEPS, STEPS[:, :2]], dim=1)
    few = same_mean_square(steps)
    assert len(few) == 14
    np.testing.assert_allclose(few.T @ few / 14, steps.T @ steps / 90, atol=1e-10)


def test_a_few_steps_give_the_penalised_basis_of_them_all():
    whole, few = (
        BasisProblem(steps, POINTS, solver="direct").solve(3, 0.1, 5.0).basis
        for steps in (STEPS, same_scatter(STEPS))
    )
    np.testing.assert_allclose(few, whole, atol=1e-8)
