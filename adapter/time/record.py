"""A panel's cells, laid out in time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spadapt.time.timeline import Timeline


@dataclass(frozen=True)
class Record:
    """Standardised residuals (S, N) and the layers of inputs (1 + p, S, N), NaN where unknown."""

    timeline: Timeline
    residuals: np.ndarray
    layers: np.ndarray

    @classmethod
    def of(cls, timeline: Timeline, residuals: np.ndarray, layers: np.ndarray) -> Self:
        """From a panel's rows."""
        spread = np.stack([timeline.spread(layer) for layer in layers])
        return cls(timeline, timeline.spread(residuals), spread)

    def part(self, steps: slice = slice(None), sites: np.ndarray | slice = slice(None)) -> Self:
        cells = self.residuals[steps, sites], self.layers[:, steps, sites]
        return type(self)(self.timeline.part(steps), *cells)
