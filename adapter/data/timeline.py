"""A panel's rows laid out in order of time, with the absent steps put back."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Timeline:
    """Runs of consecutive steps. Empty steps bridge a short absence; a long one ends a run.

    Attributes:
        ticks: (S,) increasing place of each step on the clock.
        elapsed: (S, 2) days and years since 1970, or NaN.
        rows: (T,) the step of each of the panel's rows.
        trained: (S,) which steps the model was fitted to.
    """

    ticks: np.ndarray
    elapsed: np.ndarray
    rows: np.ndarray
    trained: np.ndarray

    @classmethod
    def of(
        cls,
        ticks: np.ndarray,
        elapsed: np.ndarray,
        bridge: int | np.ndarray,
        trained: np.ndarray | bool = False,
    ) -> Self:
        """`bridge` is the most absent steps to put back, for all rows or before each."""
        order = ticks.argsort()
        known = ticks[order]
        absent = np.diff(known, prepend=known[0] - 1) - 1
        added = np.where(absent <= np.broadcast_to(bridge, len(ticks))[order], absent, 0)
        position = np.cumsum(added + 1) - 1
        every = np.repeat(known - position, added + 1) + np.arange(position[-1] + 1)
        between = np.column_stack([np.interp(every, known, each) for each in elapsed[order].T])
        rows, was_trained = position[order.argsort()], np.zeros(len(every), dtype=bool)
        was_trained[rows] = trained
        return cls(every, between, rows, was_trained)

    def __len__(self) -> int:
        return len(self.ticks)

    @cached_property
    def age(self) -> np.ndarray:
        """(S,) how many steps of its run come before each step."""
        steps = np.arange(len(self))
        starts = np.diff(self.ticks, prepend=self.ticks[0] - 2) > 1
        return steps - np.maximum.accumulate(np.where(starts, steps, 0))

    def steps(self) -> list[tuple[int, int]]:
        """The tick and the age of each step."""
        return list(zip(self.ticks.tolist(), self.age.tolist(), strict=True))

    def spread(self, cells: np.ndarray) -> np.ndarray:
        """The panel's (T, ...) cells on the (S, ...) steps, with NaN at the absent ones."""
        laid = np.full((len(self), *cells.shape[1:]), np.nan)
        laid[self.rows] = cells
        return laid

    def continued(self, leads: np.ndarray, pace: np.ndarray) -> Self:
        """With more rows, that lie `leads` steps, each of `Clock.pace`, after the last step."""
        added = np.arange(1, leads.max() + 1)
        return type(self)(
            np.concatenate([self.ticks, self.ticks[-1] + added]),
            np.vstack([self.elapsed, self.elapsed[-1] + np.outer(added, pace)]),
            np.concatenate([self.rows, len(self) - 1 + leads]),
            np.concatenate([self.trained, np.zeros(len(added), dtype=bool)]),
        )

    def part(self, steps: slice) -> Self:
        ticks = self.ticks[steps]
        return type(self)(ticks, self.elapsed[steps], np.arange(len(ticks)), self.trained[steps])
