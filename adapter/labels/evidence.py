"""Fitting the latent model by the marginal likelihood of small blocks of labels."""

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from spadapt import sizes
from spadapt.labels.link import Link
from spadapt.labels.model import LatentModel
from spadapt.labels.parameters import BELIEFS, Parameters, Structure
from spadapt.labels.propagation import Propagation
from spadapt.labels.steps import LabelSteps
from spadapt.space.neighbourhoods import Neighbourhoods, evenly

BLOCK_LABELS = 64  # about how many a block has in one step
THINNING = 4
TOLERANCE = 0.05  # the evidence is stationary in the factors, so rough ones serve


class Evidence:
    """A composite likelihood of about `budget` of the labels, whatever the panel's size."""

    def __init__(self, link: Link, steps: LabelSteps, budget: int) -> None:
        self._blocks = [
            (block, Propagation(block.labels.flatten(0, 1), link))
            for block in _blocks(steps, budget)
        ]
        self._count = sum(int((~block.labels.isnan()).sum()) for block, _ in self._blocks)

    def __call__(self, model: LatentModel) -> float:
        for block, posterior in self._blocks:
            posterior.run(model.prior(block), TOLERANCE)
        return sum(float(posterior.log_evidence()) for _, posterior in self._blocks)

    def held(self, model: LatentModel) -> float:
        """A quick score, up to a constant, of a change of covariance since the last call."""
        return sum(float(post.held_evidence(model.prior(block))) for block, post in self._blocks)

    def maximise(self, structure: Structure, start: Parameters, *, trained: bool) -> Parameters:
        """The most probable parameters; a `trained` start is given up less readily."""
        origin = torch.cat([value.flatten() for value in start.values()])
        beliefs = [BELIEFS[name] for name, value in start.items() for _ in range(value.numel())]
        sd = origin.new_tensor([belief.tight if trained else belief.loose for belief in beliefs])

        def split(flat: Tensor) -> Parameters:
            parts = zip(start, flat.split([v.numel() for v in start.values()]), strict=True)
            return {name: part.view(start[name].shape) for name, part in parts}

        def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
            flat = origin.new_tensor(vector).requires_grad_()
            model = structure.model(split(flat))
            surrogate = ((flat - origin) / sd).square().sum() / 2
            value = surrogate.detach()
            for block, posterior in self._blocks:
                prior = model.prior(block)
                with torch.no_grad():
                    posterior.run(prior, TOLERANCE)
                    value, slopes = value - posterior.log_evidence(), posterior.evidence_slopes()
                surrogate = surrogate - sum(
                    (a * b).sum() for a, b in zip(prior, slopes, strict=True)
                )
            gradient = torch.autograd.grad(surrogate, flat)[0].cpu().numpy()
            return float(value) / scale, gradient / scale

        # L-BFGS's first step is as long as the gradient, and this makes that a sensible length.
        scale = 10 + self._count / 50
        with torch.enable_grad():
            best = minimize(
                objective,
                origin.cpu().numpy(),
                jac=True,
                method="L-BFGS-B",
                bounds=[belief.bounds for belief in beliefs],
                options={"maxiter": 40, "maxls": 6, "ftol": 3e-5, "maxcor": 20},
            )
        return split(origin.new_tensor(best.x))


def _blocks(steps: LabelSteps, budget: int) -> list[LabelSteps]:
    """Tiles at every scale, each at some steps: dense ones see the range, sparse ones the basis."""
    seen = ~steps.labels.isnan()
    labelled = seen.flatten(0, 1).any(0).nonzero()[:, 0]
    density = float(seen.sum() / (seen.any(2).sum() * len(labelled)))
    size = min(round(BLOCK_LABELS / density), sizes.EXACT_LABELS)
    # Few steps are made up for by more tiles.
    most = min(max(8, budget // (2 * BLOCK_LABELS * len(steps))), 48)
    tiling = Neighbourhoods(steps.sites.points[labelled])
    tiles, thinning = evenly(tiling.tiles(size), most), 1
    while len(labelled) > size * thinning:
        thinning *= THINNING
        tiles += evenly(tiling.tiles(size, thinning), max(2, most // thinning))
    generator, blocks = np.random.default_rng(0), []
    for tile in tiles:
        counts = seen[:, :, labelled[tile]].sum((1, 2)).cpu().numpy()
        order = generator.permutation(np.flatnonzero(counts))
        enough = int(np.searchsorted(counts[order].cumsum(), budget / len(tiles))) + 1
        blocks.append(steps.select(sites=labelled[tile]).select(np.sort(order[:enough])))
    return blocks
