"""The softmax link, of which the logistic is the two-class case, and Gaussian averages of it.

The C logits of a cell are held as D = C − 1 orthogonal contrasts, scaled so that with two classes
the one contrast is the log odds. In these coordinates Böhning's (1992) bound on the curvature of
the log likelihood, ½ (I − 11ᵀ/C), is ¼ I for every C.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import helmert
from scipy.special import ndtri, roots_hermitenorm
from torch import Tensor

CURVATURE_BOUND = 0.25
LOGISTIC_VARIANCE = math.pi**2 / 3
_WIDEST = 6.0  # the largest variance that the quadrature resolves
_CHUNK_ENTRIES = 2**17  # small enough to stay in the processor's cache


class Tilt(NamedTuple):
    """The log of a label's probability under a Gaussian, and its derivatives in the mean."""

    log_probability: Tensor  # (...)
    slope: Tensor  # (..., D)
    curvature: Tensor  # (...) minus the Hessian's mean eigenvalue


class Link:
    """Maps contrasts (..., D) to classes (..., C). A Gaussian has one variance for all D."""

    def __init__(self, n_classes: int, device: torch.device) -> None:
        contrasts = -helmert(n_classes).T / math.sqrt(2)
        nodes, weights = _quadrature(n_classes - 1)
        self.n_classes = n_classes
        self._contrasts = torch.tensor(contrasts, device=device)
        self._nodes = torch.tensor(contrasts @ nodes.T, device=device)[..., None]
        self._weights = torch.tensor(weights, device=device)

    def to_contrasts(self, logits: Tensor) -> Tensor:
        return 2 * logits @ self._contrasts

    def to_logits(self, contrasts: Tensor) -> Tensor:
        """Logits that sum to zero."""
        return contrasts @ self._contrasts.T

    def slope(self, labels: Tensor, contrasts: Tensor) -> Tensor:
        """Gradient of the log likelihood, which is zero where the label is NaN."""
        chances = (self._contrasts @ contrasts.flatten(0, -2).T).softmax(0)
        expected = (chances.T @ self._contrasts).view(contrasts.shape)
        slope = self._contrasts[labels.nan_to_num(0.0).long()] - expected
        return slope.masked_fill(labels.isnan()[..., None], 0.0)

    def tilt(self, labels: Tensor, mean: Tensor, variance: Tensor) -> Tilt:
        """For class numbers (n,) under Gaussians of mean (n, D) and variance (n,)."""
        parts = [self._tilt(*part) for part in self._chunks(labels, mean, variance)]
        return Tilt(*(torch.cat(column) for column in zip(*parts, strict=True)))

    def summarise(self, mean: Tensor, variance: Tensor) -> Tensor:
        """(4, ..., C) mean and sd of each class's probability, then of its log odds to the rest."""
        cells = self._chunks(mean.flatten(0, -2), variance.flatten())
        summary = torch.cat([self._summarise(*part) for part in cells], dim=1)
        return summary.view(4, *variance.shape, self.n_classes)

    def _tilt(self, labels: Tensor, mean: Tensor, variance: Tensor) -> Tilt:
        chances, shrink = self._chances_at_nodes(mean, variance)
        own = chances.gather(0, labels.expand(1, len(self._weights), -1))[0]
        shares = own.clamp_min_(1e-300).mul_(self._weights[:, None])
        probability = shares.sum(0)
        weighted = chances * shares.div_(probability)
        expected, purity = weighted.sum(1), weighted.mul_(chances).sum((0, 1))
        # The trace of E[diag p − p pᵀ] − Cov[p], under the Gaussian tilted by the label.
        trace = 1 - 2 * purity + expected.square().sum(0)
        slope = self._contrasts[labels] - expected.T @ self._contrasts
        curvature = shrink**2 * trace / (2 * mean.shape[1])
        return Tilt(probability.log(), shrink[:, None] * slope, curvature)

    def _summarise(self, mean: Tensor, variance: Tensor) -> Tensor:
        chances, shrink = self._chances_at_nodes(mean, variance)
        probability, spread = self._moments(chances)
        # E[p (1 − p)] is the slope of E[p], so it shrinks as the mean does; the rest is variance.
        spread += (1 - shrink) * (self._weights @ (chances * (1 - chances)))
        chances = self._logits_at_nodes(mean, variance).softmax(0)
        # 1 − p has no digits left for a class that is nearly certain, so the others are summed.
        others = torch.tensordot(1 - torch.diag(torch.ones_like(chances[:, 0, 0])), chances, 1)
        odds, odds_variance = self._moments(
            chances.clamp_min_(1e-300).div_(others.add_(1e-300)).log_()
        )
        return torch.stack(
            [probability, spread.clamp_min(0.0).sqrt(), odds, odds_variance.sqrt()]
        ).mT

    def _moments(self, values: Tensor) -> tuple[Tensor, Tensor]:
        mean = self._weights @ values
        return mean, self._weights @ (values - mean[:, None]).square_()

    def _chances_at_nodes(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """(C, nodes, n) under a narrower Gaussian with the same averages, and its mean's factor.

        Beside a wide Gaussian the link is a step that falls between the nodes. But a label is the
        sign of a contrast plus logistic noise, and that sum is by then nearly Gaussian, so little
        changes if the mean and the sum's sd shrink together.
        """
        narrow = _WIDEST * torch.tanh(variance / _WIDEST)
        shrink = ((LOGISTIC_VARIANCE + narrow) / (LOGISTIC_VARIANCE + variance)).sqrt()
        return self._logits_at_nodes(shrink[:, None] * mean, narrow).softmax(0), shrink

    def _logits_at_nodes(self, mean: Tensor, variance: Tensor) -> Tensor:
        """(C, nodes, n)."""
        return torch.addcmul((self._contrasts @ mean.T)[:, None], self._nodes, variance.sqrt())

    def _chunks(self, *cells: Tensor) -> list[tuple[Tensor, ...]]:
        size = max(16, _CHUNK_ENTRIES // self._nodes.numel())
        return list(zip(*(array.split(size) for array in cells), strict=True))


@cache
def _quadrature(n_dims: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (Q, D) and weights of a standard normal: Gauss-Hermite, or Sobol' from D = 3 on."""
    if n_dims <= 2:
        line, mass = roots_hermitenorm(20 if n_dims == 1 else 11)
        index = np.indices((len(line),) * n_dims).reshape(n_dims, -1).T
        nodes, weights = line[index], mass[index].prod(1)
        matters = weights > (1e-9 if n_dims == 1 else 1e-6) * weights.sum()
        return nodes[matters], weights[matters] / weights[matters].sum()
    from scipy.stats import qmc  # a second to import, and only many classes need it

    power = max(7, math.ceil(math.log2(4 * n_dims)))
    half = ndtri(qmc.Sobol(n_dims, seed=0).random_base2(power))
    # Mirrored and whitened, the nodes have exact moments up to the third.
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half))
