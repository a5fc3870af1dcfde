"""Fitting the Matérn kernel by penalised maximum likelihood."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from spadapt import sizes
from spadapt.data.sites import Sites
from spadapt.space.conditioning import Conditioner
from spadapt.space.fitting.deviance import Block, coefficients, sample_of_steps
from spadapt.space.fitting.scoring import Local, minimise
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import THINNING, Neighbourhoods, evenly

MOST_STEPS = 1000  # these fix a few dozen parameters far more closely than predictions can tell
TOLERANCE = 2e-6  # of the deviance of one reading; the likelihood is flat along some ranges
GAP_BUDGET = 1e9  # floating-point work on a block's gaps in one evaluation


@dataclass(frozen=True)
class _Group:
    """Log-scale parameters of one kind, for residuals of variance 1 on a network of extent 1."""

    start: float | tuple[float, ...]
    bounds: tuple[float, float]
    pull: float  # penalty on the squared distance from the start, against one step's deviance
    prior_pull: float  # the same when the start is a related field's fit
    inherited: bool = False


_GROUPS = {
    "variances": _Group(-1.0, (-12, 6), 0.01, 0.1),
    "log_ranges": _Group((-0.7, -1.2), (-9, 4), 0.01, 1.0, inherited=True),
    "anisotropy": _Group(0.0, (-3, 3), 0.25, 2.5, inherited=True),
    "feature_rates": _Group(-2.5, (-10, 3), 0.01, 1.0),
    "level": _Group(-2.0, (-12, 4), 0.01, 0.1),
    "slopes": _Group(-3.0, (-14, 4), 0.01, 0.1),
    "nugget": _Group(-3.0, (-13, 2), 0.01, 0.1),
}


@dataclass(frozen=True)
class KernelFit:
    kernel: MaternKernel
    parameters: dict[str, Tensor]


def fit_kernel(
    sites: Sites,
    residuals: Tensor,
    prior: KernelFit | None = None,
    neighbourhoods: Neighbourhoods | None = None,
) -> KernelFit:
    """The kernel of zero-mean residuals (T, N); gaps are integrated out exactly.

    A single field says little about ranges and anisotropy, so it can borrow them from `prior`.
    """
    variance = residuals.square().nanmean().clamp_min(1e-12)
    neighbourhoods = neighbourhoods or Neighbourhoods(sites.points)
    layout = _Layout(sites, prior)

    def blocks_of(positions: list[Tensor]) -> list[Block]:
        parts = [(sites[each], _affordable(residuals[:, each])) for each in positions]
        return [Block(near, steps / variance.sqrt()) for near, steps in parts if len(steps)]

    best = layout.start.cpu().numpy()
    if prior is None and sizes.HEAD_START < len(sites) <= sizes.EXACT_LIKELIHOOD:
        # Half of the sites cost a fifth as much, and show most of the way.
        half = blocks_of(neighbourhoods.tiles(sizes.EXACT_LIKELIHOOD, thinning=2))
        best = _descend(half, layout, best, 100 * TOLERANCE) if half else best
    blocks = blocks_of(_blocks(neighbourhoods))
    best = _descend(blocks, layout, best, TOLERANCE)
    parameters = layout.split(layout.start.new_tensor(best))
    kernel = _kernel(parameters)
    # The t likelihood finds a typical step's size; the covariance needs the mean square.
    energy = count = 0.0
    for block in blocks:
        given = Conditioner(kernel(block.sites, block.sites), block.steps)
        energy += float((given.weights * given.filled).sum())
        count += int((~given.missing).sum())
    return KernelFit(kernel.scaled(variance * max(energy / count, 1e-3)), parameters)


def _descend(
    blocks: list[Block], layout: "_Layout", start: np.ndarray, tolerance: float
) -> np.ndarray:
    def objective(vector: np.ndarray) -> Local:
        flat = layout.start.new_tensor(vector)
        at, jacobian = layout.coefficients(flat)
        terms = zip(*(block.deviance(at) for block in blocks), strict=True)
        value, gradient, curvature = (torch.stack(term).sum(0) for term in terms)
        away = flat - layout.start
        return Local(
            float(value + layout.pull @ away.square()),
            (gradient @ jacobian + 2 * layout.pull * away).cpu().numpy(),
            (jacobian.T @ curvature @ jacobian + 2 * layout.pull.diag()).cpu().numpy(),
        )

    n_sites = sum(len(block.sites) for block in blocks)
    return minimise(objective, start, np.array(layout.bounds).T, tolerance * n_sites)


def _blocks(neighbourhoods: Neighbourhoods) -> list[Tensor]:
    """All the sites, or tiles at every scale: dense ones see the nugget, sparse ones the range."""
    if len(neighbourhoods) <= sizes.EXACT_LIKELIHOOD:
        return neighbourhoods.tiles(sizes.EXACT_LIKELIHOOD)
    blocks, thinning = evenly(neighbourhoods.tiles(), 8), 1
    while len(neighbourhoods.tiles(thinning=thinning)) > 1:
        thinning *= THINNING
        blocks += evenly(neighbourhoods.tiles(thinning=thinning), 2)
    return blocks


def _affordable(steps: Tensor) -> Tensor:
    """The steps with readings; a sample of them if they are many or mostly gaps."""
    steps = steps[~steps.isnan().all(1)]
    steps = steps[sample_of_steps(steps, MOST_STEPS)]
    work = float(steps.isnan().sum(1).double().pow(3).sum())
    return steps[:: max(1, min(int(work / GAP_BUDGET), len(steps) // 20))]


def _kernel(parameters: dict[str, Tensor]) -> MaternKernel:
    stretch = parameters["anisotropy"]
    shape = torch.linalg.matrix_exp((stretch + stretch.mT) / 2)
    positive = ("variances", "feature_rates", "level", "slopes", "nugget")
    return MaternKernel(
        metrics=shape * torch.exp(-parameters["log_ranges"])[..., None, None],
        **{name: parameters[name].exp() for name in positive},
    )


class _Layout:
    """The parameter groups as the one vector that the optimiser wants."""

    def __init__(self, sites: Sites, prior: KernelFit | None) -> None:
        dims, features = sites.points.shape[1], sites.features.shape[1]
        self._shapes = {
            "variances": (2,),
            "log_ranges": (2,),
            "anisotropy": (2, dims, dims),
            "feature_rates": (2, features),
            "level": (),
            "slopes": (features,),
            "nugget": (),
        }
        starts, pulls = [], []
        self.bounds: list[tuple[float, float]] = []
        for name, shape in self._shapes.items():
            group = _GROUPS[name]
            start = sites.points.new_tensor(group.start).expand(shape)
            if prior is not None:
                # What the prior did not need must not start so small that it has no gradient.
                theirs = prior.parameters[name]
                start = theirs if group.inherited else torch.maximum(theirs, start)
            starts.append(start.flatten())
            pulls += [group.pull if prior is None else group.prior_pull] * start.numel()
            self.bounds += [group.bounds] * start.numel()
        self.start = torch.cat(starts)
        self.pull = self.start.new_tensor(pulls)

    def split(self, flat: Tensor) -> dict[str, Tensor]:
        parts = flat.split([int(np.prod(shape)) for shape in self._shapes.values()], -1)
        return {
            name: part.reshape((*flat.shape[:-1], *shape))
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def coefficients(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        """The kernel's (p,) coefficients, and their Jacobian in the parameters."""
        values = coefficients(_kernel(self.split(flat)))
        # With a copy of the parameters for each coefficient, one backward pass gives every row.
        with torch.enable_grad():
            copies = flat.repeat(len(values), 1).requires_grad_()
            own = coefficients(_kernel(self.split(copies))).diagonal().sum()
            return values, torch.autograd.grad(own, copies)[0]
