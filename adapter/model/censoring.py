"""The prediction of a cell whose own reading is known to lie below a detection limit.

It holds for a panel's own cells, not for other targets, and costs three more predictions.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from spadapt.data.distribution import Distribution, Normal, Transformed
from spadapt.data.panel import Panel
from spadapt.response.detection_limits import Truncation, censored_cells, stand_ins, widened
from spadapt.response.quantities import Amount, Quantity

FOLDS = 3  # a hidden cell then keeps its adjacent steps and two thirds of its censored neighbours
NODES, WEIGHTS = hermegauss(15)


@dataclass(frozen=True)
class Censored(Amount):
    """An amount at the cells of one panel, of which the censored ones stay below their limits."""

    truncation: Truncation = field(kw_only=True)

    @property
    def is_gaussian(self) -> bool:
        return False

    def readings(self, latent: np.ndarray) -> np.ndarray:
        return self.scale.inverse(self.truncation(latent))

    def distribution(self, normal: Normal) -> Distribution:
        truncation, weights = self.truncation, WEIGHTS / WEIGHTS.sum()
        mean, std = self.scale.moments(normal.mean, normal.std)
        readings = self.scale.inverse(truncation.at(NODES[:, None]))
        mean[truncation.cells] = centre = weights @ readings
        std[truncation.cells] = np.sqrt(weights @ (readings - centre) ** 2)
        return Transformed(mean, std, normal, self.readings, self._latent_threshold)

    def _latent_threshold(self, threshold: np.ndarray) -> np.ndarray:
        return self.truncation.inverse(super()._latent_threshold(threshold))


def at_own_cells(
    quantity: Quantity, panel: Panel, latent_without: Callable[[np.ndarray], Normal]
) -> Quantity:
    """`latent_without` gives the latent normal of the panel's cells, with some of them hidden."""
    cells = censored_cells(panel)
    if not cells.any() or not isinstance(quantity, Amount):
        return quantity
    given, (mean, std) = latent_without(np.zeros_like(cells)), np.empty((2, cells.sum()))
    folds = np.add.outer(*map(np.arange, cells.shape)) % FOLDS
    for fold in np.unique(folds[cells]):
        hidden = cells & (folds == fold)
        normal = latent_without(hidden)
        mean[hidden[cells]], std[hidden[cells]] = normal.mean[hidden], normal.std[hidden]
    # The process learned from stand-ins, and so knows nothing of the scatter about them.
    scale, limits = quantity.scale, panel.below[cells]
    without = widened(
        Normal(mean, std), stand_ins(limits, scale, quantity.marginal)[1], scale.forward(limits)
    )
    given = Normal(given.mean[cells], given.std[cells])
    return Censored(
        **vars(quantity), truncation=Truncation(cells, given, without, scale.forward(limits))
    )
