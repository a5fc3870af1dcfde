"""What a step knows of the past: the latest fields, slow levels and the recent cycle.

With rate α and period P, a level is L(t) = (1 − α) L(t − P) + α x(t − P); a plain one has P = 1.
"""

from dataclasses import dataclass

import numpy as np

PHASES = 4  # a cycle is read at the next phase, at this one and at the two before


@dataclass(frozen=True)
class Terms:
    """The summaries of the past that a step is regressed on.

    Attributes:
        order: p, the number of lags.
        level_rates: A level is an exponentially weighted mean, with this weight on the last step.
        period: Steps in a calendar cycle.
        cycle_rates: The same weights, for means over the steps at one phase of the cycle.
    """

    order: int
    level_rates: tuple[float, ...]
    period: int
    cycle_rates: tuple[float, ...]

    def __len__(self) -> int:
        return self.order + len(self.level_rates) + PHASES * len(self.cycle_rates)

    @property
    def ages(self) -> np.ndarray:
        """(terms,) mean age, in steps, of what each term holds."""
        cycles = [self.period / rate for rate in self.cycle_rates] * PHASES
        return np.array([*range(1, self.order + 1), *np.reciprocal(self.level_rates), *cycles])


class Memory:
    """The terms of a series of n values a step, kept up as the steps go by.

    Args:
        start_weight: How many steps, as a share of its span, each level's start at 0 counts for.
    """

    def __init__(self, terms: Terms, n: int, start_weight: np.ndarray | float) -> None:
        self._terms, self._seen = terms, 0
        self._level_rates = np.array(terms.level_rates)[:, None]
        self._cycle_rates = np.array(terms.cycle_rates)[:, None]
        self._start = np.reshape(start_weight, (-1, 1)) / self._level_rates
        self._settled = 1 / min(terms.level_rates)
        self._cycles = np.zeros((max(terms.period, 1), len(terms.cycle_rates), n))
        self._values = np.zeros((len(terms), n))
        self._lags, self._levels, phases = np.split(
            self._values, np.cumsum([terms.order, len(terms.level_rates)])
        )
        self._phases = phases.reshape(PHASES, len(terms.cycle_rates), n)

    def recall(self, tick: int, age: int) -> np.ndarray:
        """(terms, n) for the step at `tick`. The array is overwritten as the steps go on."""
        if self._terms.cycle_rates:
            cycles, phases = self._cycles, self._phases
            now = cycles[tick % len(cycles)]
            phases[2:] = phases[1:-1] if age else now
            phases[1], phases[0] = now, cycles[(tick + 1) % len(cycles)]
        return self._values

    def learn(self, tick: int, age: int, field: np.ndarray) -> None:
        """Take in a step's field. A run's first step also stands for the lags before it."""
        self._lags[1:] = self._lags[:-1] if age else field
        self._lags[0] = field
        self._seen += 1
        rates = self._level_rates
        if self._seen < self._settled:
            rates = np.maximum(rates, 1 / (self._start + self._seen))
        self._levels += rates * (field - self._levels)
        if self._terms.cycle_rates:
            cycle = self._cycles[tick % len(self._cycles)]
            cycle += self._cycle_rates * (field - cycle)
