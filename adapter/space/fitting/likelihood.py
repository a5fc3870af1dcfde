"""Fitting the Matérn kernel: the mode of its parameters' posterior."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from spadapt import sizes
from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner
from spadapt.space.fitting.deviance import Block, coefficients
from spadapt.space.fitting.priors import Prior
from spadapt.space.fitting.sampling import affordable
from spadapt.space.fitting.scoring import Local, minimise
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import THINNING, Neighbourhoods, evenly

MOST_STEPS = 1000  # these fix a few dozen parameters far more closely than predictions can tell
TOLERANCE = 2e-6  # of the deviance of one reading; the likelihood is flat along some ranges
GAP_BUDGET = 5e8  # floating-point work on the gaps in one evaluation


@dataclass(frozen=True)
class KernelFit:
    """`effective_parameters` counts those that the readings decided, for each step."""

    kernel: MaternKernel
    parameters: dict[str, Tensor]
    effective_parameters: float


def fit_kernel(
    sites: Sites,
    residuals: Tensor,
    related: KernelFit | None = None,
    neighbourhoods: Neighbourhoods | None = None,
) -> KernelFit:
    """The kernel of zero-mean residuals (T, N); gaps are integrated out exactly.

    A single field says little about ranges and anisotropy, so it can borrow them from `related`.
    """
    variance = residuals.square().nanmean().clamp_min(1e-12)
    neighbourhoods = neighbourhoods or Neighbourhoods(sites.points)
    n_steps = max(1, int((~residuals.isnan().all(1)).sum()))
    positions = _blocks(neighbourhoods)
    # The blocks of a large network are a sample, and stand for all of it against the prior.
    n_fields = n_steps * max(1.0, len(sites) / sum(map(len, positions)))
    prior = Prior(sites, n_fields, None if related is None else related.parameters)

    def blocks_of(tiles: list[Tensor]) -> list[Block]:
        sampled = affordable([residuals[:, each] for each in tiles], MOST_STEPS, GAP_BUDGET)
        parts = zip((sites[each] for each in tiles), sampled, strict=True)
        unit = variance.sqrt()
        return [Block(near, steps / unit, len(tiles)) for near, steps in parts if len(steps)]

    best = prior.centre.cpu().numpy()
    if related is None and len(sites) > sizes.HEAD_START:
        # Half of the sites or a third of the tiles cost far less, and show most of the way.
        few = blocks_of(positions[1::3] or neighbourhoods.tiles(len(sites), thinning=2))
        best = _descend(few, prior, best, 100 * TOLERANCE)[0] if few else best
    blocks = blocks_of(positions)
    best, there = _descend(blocks, prior, best, TOLERANCE)
    parameters = prior.split(flat := prior.centre.new_tensor(best))
    left_to_prior = np.linalg.solve(there.curvature, prior.penalty(flat)[2].cpu().numpy()).trace()
    kernel = _kernel(parameters)
    # The t likelihood finds a typical step's size; the covariance needs the mean square.
    energy = count = 0.0
    for block in blocks:
        given = Conditioner(kernel(block.sites, block.sites), block.steps)
        energy += float((given.weights * given.filled).sum())
        count += int((~given.missing).sum())
    kernel = kernel.scaled(variance * max(energy / count, 1e-3))
    return KernelFit(kernel, parameters, float(len(best) - left_to_prior) / n_steps)


def _descend(
    blocks: list[Block], prior: Prior, start: np.ndarray, tolerance: float
) -> tuple[np.ndarray, Local]:
    def objective(vector: np.ndarray) -> Local:
        flat = prior.centre.new_tensor(vector)
        at, jacobian = _coefficients(prior, flat)
        terms = zip(*(block.deviance(at) for block in blocks), strict=True)
        value, gradient, curvature = (torch.stack(term).sum(0) for term in terms)
        penalty, pull, stiffness = prior.penalty(flat)
        return Local(
            float(value + penalty),
            (gradient @ jacobian + pull).cpu().numpy(),
            (jacobian.T @ curvature @ jacobian + stiffness).cpu().numpy(),
        )

    n_sites = sum(len(block.sites) for block in blocks)
    return minimise(objective, start, prior.bounds, tolerance * n_sites)


def _blocks(neighbourhoods: Neighbourhoods) -> list[Tensor]:
    """All the sites, or tiles at every scale: dense ones see the nugget, sparse ones the range."""
    if len(neighbourhoods) <= sizes.EXACT_LIKELIHOOD:
        return neighbourhoods.tiles(sizes.EXACT_LIKELIHOOD)
    blocks, thinning = evenly(neighbourhoods.tiles(), 8), 1
    while len(neighbourhoods.tiles(thinning=thinning)) > 1:
        thinning *= THINNING
        blocks += evenly(neighbourhoods.tiles(thinning=thinning), 2)
    return blocks


def _kernel(parameters: dict[str, Tensor]) -> MaternKernel:
    stretch = parameters["anisotropy"]
    shape = torch.linalg.matrix_exp((stretch + stretch.mT) / 2)
    positive = ("variances", "feature_rates", "level", "slopes", "nugget")
    return MaternKernel(
        metrics=shape * torch.exp(-parameters["log_ranges"])[..., None, None],
        **{name: parameters[name].exp() for name in positive},
    )


def _coefficients(prior: Prior, flat: Tensor) -> tuple[Tensor, Tensor]:
    """The kernel's (p,) coefficients, and their Jacobian in the parameters."""
    values = coefficients(_kernel(prior.split(flat)))
    # With a copy of the parameters for each coefficient, one backward pass gives every row.
    with torch.enable_grad():
        copies = flat.repeat(len(values), 1).requires_grad_()
        own = coefficients(_kernel(prior.split(copies))).diagonal().sum()
        return values, torch.autograd.grad(own, copies)[0]
