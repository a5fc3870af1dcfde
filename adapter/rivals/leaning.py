"""The rivals that a prediction leans on, and their weights by kind and length of gap."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from spadapt.rivals.gaps import LENGTHS, Gaps
from spadapt.rivals.methods import RIVALS, Cells, Rivals


@dataclass(frozen=True)
class Leaning:
    """The prediction in a gap is a weighted mean of the model's and the rivals'.

    Attributes:
        weights: (kinds, lengths, names); the model has what they leave of 1.
        reach: Steps over which the rivals draw on readings.
    """

    rivals: Rivals
    names: tuple[str, ...]
    weights: np.ndarray
    reach: int
    lengths: tuple[int, ...] = LENGTHS

    @classmethod
    def of(cls, rivals: Rivals, weights: np.ndarray, longest_gap: int) -> Self:
        """From the weights of all the `RIVALS`."""
        used = np.flatnonzero(weights.any((0, 1)))
        names = tuple(RIVALS[place] for place in used)
        return cls(rivals, names, weights[..., used], longest_gap + max(map(rivals.reach, names)))

    def __call__(
        self, cells: Cells, gaps: Gaps, causal: bool, means: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What to add to the model's `means` in the gaps, and the rivals' share of the sum."""
        used = self.weights[np.unique(gaps.kind)].any((0, 1))
        if not used.any():
            return np.zeros(len(gaps)), np.zeros(len(gaps))
        names = np.array(self.names)[used].tolist()
        departures = self.rivals(cells, gaps, causal, names) - means[:, None]
        return leaned(self.weights[..., used], gaps, departures, self.lengths)


def leaned(
    weights: np.ndarray, gaps: Gaps, departures: np.ndarray, lengths: tuple[int, ...] = LENGTHS
) -> tuple[np.ndarray, np.ndarray]:
    """See `Leaning`. A rival that has no estimate leaves its weight to the model."""
    shares, kinds, at_lengths = np.zeros(departures.shape), gaps.kind, gaps.shares(lengths)
    for kind, of_kind in enumerate(weights):
        shares[kinds == kind] = at_lengths[kinds == kind] @ of_kind
    shares *= ~np.isnan(departures)
    return (shares * np.nan_to_num(departures)).sum(1), shares.sum(1)
