"""The default model's trend network: fixed hidden units, so that least squares gives the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from spadapt import sizes
from spadapt.basis.trend import TrendNetwork, moments

KNOTS = (-1.5, -0.75, 0.0, 0.75, 1.5)  # standard deviations, where a covariate's effect may bend
SHARPNESS = 2.0  # a bend then takes about as long as the knots are apart


@dataclass(frozen=True)
class Units:
    """Straight and bent functions of the covariates.

    Attributes:
        centre, scale: (p,) that standardise the covariates.
        straight: (k, p) directions: the covariates, or if they are many, their principal axes.
        bent, knots: (m, p) and (m,). Each covariate bends at some knots, and so do random pairs.
    """

    centre: Tensor
    scale: Tensor
    straight: Tensor
    bent: Tensor
    knots: Tensor

    @classmethod
    def of(cls, covariates: Tensor, hidden: Sequence[int], seed: int) -> Self:
        """`hidden` adds up to the number of pairs; without any, nothing is bent."""
        centre, scale = moments(covariates)
        axes, rng = np.eye(len(centre)), np.random.default_rng(seed)
        if len(axes) > sizes.STRAIGHT_COVARIATES:
            cells = covariates.flatten(0, 1)
            sample = cells[rng.permutation(len(cells))[: 20 * sizes.STRAIGHT_COVARIATES].tolist()]
            scores = ((sample - centre) / scale).nan_to_num().cpu().numpy()
            _, spreads, axes = np.linalg.svd(scores / len(scores) ** 0.5, full_matrices=False)
            axes = (axes / spreads.clip(1.0)[:, None])[: sizes.STRAIGHT_COVARIATES]
        alone = axes[: len(axes) * bool(hidden) * (len(axes) <= sizes.BENT_COVARIATES)]
        count = min(sum(hidden), 8 * len(axes) * (len(axes) - 1))
        pairs = rng.random((count, len(axes))).argsort(1)[:, :2]
        angles = rng.uniform(0, np.pi, (count, 1))
        mixed = np.cos(angles) * axes[pairs[:, 0]] + np.sin(angles) * axes[pairs[:, -1]]
        bent = np.vstack([np.repeat(alone, len(KNOTS), axis=0), mixed])
        knots = np.r_[np.tile(KNOTS, len(alone)), rng.choice(KNOTS, count)]
        return cls(centre, scale, *map(centre.new_tensor, (axes, bent, knots)))

    def __call__(self, covariates: Tensor) -> Tensor:
        """(..., k + m) from (..., p)."""
        scores = ((covariates - self.centre) / self.scale).nan_to_num()
        bends = torch.nn.functional.gelu(SHARPNESS * (scores @ self.bent.T - self.knots))
        return torch.cat([scores @ self.straight.T, bends / SHARPNESS], -1)

    def network(self, coefficients: Tensor, level: float) -> TrendNetwork:
        """The units times their coefficients, plus a level."""
        slopes, bends = coefficients.split([len(self.straight), len(self.bent)])
        line, last = (slopes @ self.straight)[None], slopes.new_tensor([level])
        layers = [(line, last)]
        if bends.any():  # gelu(x) − gelu(−x) = x
            first = torch.cat([line, -line, SHARPNESS * self.bent])
            biases = torch.cat([slopes.new_zeros(2), -SHARPNESS * self.knots])
            layers = [
                (first, biases),
                (torch.cat([slopes.new_tensor([1, -1]), bends / SHARPNESS])[None], last),
            ]
        state = {"centre": self.centre, "scale": self.scale}
        for number, (weight, bias) in enumerate(layers):
            state |= {f"weights.{number}": weight.float(), f"biases.{number}": bias.float()}
        return TrendNetwork.from_state(state)
