"""Small neural networks for what the linear link leaves: links that change with the level, the
station or the time, bounds, and errors that are large together."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spadapt.joint.cells import Cells
from spadapt.joint.link import CHUNK, Link

LEAST_CELLS = 4000  # hidden readings; fewer do not teach a network more than a line
MEMBERS, WIDTH = 3, 48
BATCH, PASSES, LEAST_STEPS, MOST_STEPS = 512, 8, 200, 2000
LEARNING_RATE, WEIGHT_DECAY = 0.01, 0.1
FREEDOM = 8.0  # of the Student t whose likelihood is the loss, so that no spike rules it
THINNED = 0.2  # of the cells lose each helper with a chance of a half, as in a wider outage
EVIDENCE = 1.0  # standard errors of the gain; where a line is right, the gain is negative
LEVEL = 0.95
SAMPLE = 20_000  # cells tell the range of an input


@dataclass(frozen=True)
class Refinement:
    """The mean of `MEMBERS` networks, each trained without some blocks of steps.

    Attributes:
        bounds: (2, inputs) beyond which no input was seen, and none counts.
        standard: (2, inputs) their mean and standard deviation.
        layers: Weights (members, 1 + inputs, outputs), with the intercepts first.
        widening: The factor with which its intervals hold as many hidden readings as those of the
            variable alone.
    """

    bounds: np.ndarray
    standard: np.ndarray
    layers: tuple[np.ndarray, ...]
    widening: float = 1.0

    @classmethod
    def fit(
        cls, link: Link, cells: Cells, errors: np.ndarray, blocks: np.ndarray, seed: int
    ) -> Self | None:
        """None unless it beats the `link` at cells that it was not trained on."""
        rng, shape = np.random.default_rng(seed), cells.share.shape
        lost = (rng.random((shape[0], 1)) < THINNED) & (rng.random(shape) < 0.5)
        cells = cells.told_by(cells.is_read & ~lost)
        served = cells.is_read.any(1)
        if served.sum() < LEAST_CELLS:
            return None
        shift, factor = link(cells)
        inputs, blocks = _inputs(cells, shift, factor)[served], blocks[served]
        left, factor, errors = ((errors - shift) / factor)[served], factor[served], errors[served]
        sample = inputs[:: 1 + len(inputs) // SAMPLE].copy()
        sample[:, np.isnan(sample).all(0)] = 0.0
        sample = sample.clip(*(bounds := np.nanquantile(sample, [0.001, 0.999], axis=0)))
        spread = np.nanstd(sample, 0)
        found = cls(bounds, np.stack([np.nanmean(sample, 0), np.where(spread, spread, 1)]), ())
        fold = blocks % MEMBERS
        if len(np.unique(fold)) < MEMBERS:
            return None
        found = replace(found, layers=_trained(found.standardised(inputs), left, fold, rng))

        outputs = found.members(inputs)
        further, log_spread = outputs[fold, np.arange(len(fold))].T
        # The mean of the members lacks their own noise, but only one has not seen a cell's error.
        gains = np.bincount(blocks, factor**2 * (2 * left * further - outputs.mean(0)[:, 0] ** 2))
        if not gains.mean() > EVIDENCE * gains.std(ddof=1) / np.sqrt(len(gains)):
            return None
        ours, alone = np.abs(left - further) / np.exp(log_spread), np.abs(errors)
        return replace(found, widening=float(np.quantile(ours, LEVEL) / np.quantile(alone, LEVEL)))

    def __call__(
        self, cells: Cells, shift: np.ndarray, factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The link's answer, refined where some helper has a reading."""
        served = cells.is_read.any(1)
        further, log_spread = self.members(_inputs(cells, shift, factor)).mean(0).T
        spread = np.where(served, self.widening * np.exp(log_spread), 1)
        return shift + served * factor * further, factor * spread

    def standardised(self, inputs: np.ndarray) -> Tensor:
        centre, spread = self.standard
        return torch.from_numpy((inputs.clip(*self.bounds) - centre) / spread).float().nan_to_num()

    def members(self, inputs: np.ndarray) -> np.ndarray:
        """(members, C, 2) the further shift and the log of the further spread."""
        layers = [torch.from_numpy(layer) for layer in self.layers]
        chunks = self.standardised(inputs).split(CHUNK)
        outputs = [_forward(layers, chunk.expand(len(layers[0]), -1, -1)) for chunk in chunks]
        return torch.cat(outputs, dim=1).double().numpy()


def _inputs(cells: Cells, shift: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """A helper without a reading enters by the link alone. What is NaN counts as the mean."""
    is_read = cells.is_read
    depth = np.log(np.clip(cells.depth, 0.5, 20))
    errors = np.arcsinh(cells.error / 2) * is_read
    context = np.where(is_read[..., None], cells.context, np.nan).reshape(len(shift), -1)
    return np.column_stack([shift, factor, depth, cells.own, is_read, errors, context])


def _forward(layers: list[Tensor], inputs: Tensor) -> Tensor:
    for number, layer in enumerate(layers):
        inputs = torch.nn.functional.silu(inputs) if number else inputs
        inputs = torch.baddbmm(layer[:, :1], inputs, layer[:, 1:])
    return inputs


def _trained(
    inputs: Tensor, errors: np.ndarray, fold: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """All members at once, member k on the cells outside fold k. They start at the link."""
    shapes = list(pairwise([inputs.shape[1], WIDTH, WIDTH, 2]))
    starts = [rng.normal(0, (3 * n) ** -0.5, (MEMBERS, 1 + n, m)) * (m > 2) for n, m in shapes]
    n_steps = int(np.clip(PASSES * len(errors) / BATCH, LEAST_STEPS, MOST_STEPS))
    pools = [np.flatnonzero(fold != member) for member in range(MEMBERS)]
    batches = np.stack([rng.choice(pool, (n_steps, BATCH)) for pool in pools], axis=1)
    with torch.inference_mode(False), torch.enable_grad():
        layers = [torch.tensor(start, dtype=torch.float32, requires_grad=True) for start in starts]
        wanted = torch.tensor(errors, dtype=torch.float32)
        optimiser = torch.optim.AdamW(layers, weight_decay=WEIGHT_DECAY, fused=True)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, LEARNING_RATE, n_steps)
        for batch in torch.from_numpy(batches):
            shift, log_spread = _forward(layers, inputs[batch]).unbind(-1)
            squares = ((wanted[batch] - shift) / log_spread.exp()).square()
            optimiser.zero_grad()
            (log_spread + (FREEDOM + 1) / 2 * torch.log1p(squares / FREEDOM)).mean().backward()
            optimiser.step()
            schedule.step()
    return tuple(layer.detach().numpy() for layer in layers)
