"""What is known of every step, readings or not: the baseline and the covariates."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from spadapt.data.timeline import Timeline
from spadapt.time.cycles import fit_cycles, waves
from spadapt.time.frame import Frame


@dataclass(frozen=True)
class UsualInputs:
    """The inputs that vary in time, and their usual values at the training sites.

    An input is a layer of (q, S, n) cells: layer 0 is the baseline, and the covariates follow.

    Attributes:
        layers: (q,) which of those are used.
        scales: (q,) divisors. The baseline keeps the residuals' units; a covariate gets variance 1.
        means: (q, N) at each training site.
        cycles: (q, 12, N) amplitudes of the fixed cycles.
    """

    layers: np.ndarray
    scales: np.ndarray
    means: np.ndarray
    cycles: np.ndarray

    @classmethod
    def fit(cls, cells: np.ndarray, timeline: Timeline) -> Self:
        """From all layers at the training sites, (1 + p, S, N)."""
        known = np.isfinite(cells)
        overall = np.nanmean(cells, axis=(1, 2), keepdims=True)
        totals = np.where(known, cells - overall, 0.0).sum(1)
        means = overall[:, 0] + totals / np.maximum(known.sum(1), 1)
        anomalies = np.where(known, cells - means[:, None], 0.0)
        spread = np.sqrt((anomalies**2).sum((1, 2)) / known.sum((1, 2)))
        layers = np.flatnonzero(spread > 1e-9 * np.nanmax(np.abs(cells), axis=(1, 2)))
        scales = np.where(layers == 0, 1.0, spread[layers])
        cycles = np.zeros((len(layers), waves(timeline.elapsed[:1]).shape[1], cells.shape[2]))
        for cycle, layer, scale in zip(cycles, layers, scales, strict=True):
            present = known[layer].any(1)
            cycle[:] = fit_cycles(timeline.elapsed[present], anomalies[layer, present]) / scale
        return cls(layers, scales, means[layers] / scales[:, None], cycles)

    def __len__(self) -> int:
        return len(self.layers)

    def scaled(self, cells: np.ndarray) -> np.ndarray:
        return cells[self.layers] / self.scales[:, None, None]

    def usual(self, frame: Frame, timeline: Timeline) -> np.ndarray:
        """(q, S, n) site means and cycles."""
        return frame.carry(self.means)[:, None] + waves(timeline.elapsed) @ frame.carry(self.cycles)


def completed(frame: Frame, anomalies: np.ndarray) -> np.ndarray:
    """(S, n) with a gap kriged from its step, and an empty step holding the one before."""
    if not np.isnan(anomalies).any():
        return anomalies
    return pd.DataFrame(frame.fill(anomalies)).ffill().fillna(0.0).to_numpy()
