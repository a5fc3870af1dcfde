"""The rivals by name, and their estimates in any gaps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from spadapt.data.calendar import Clock
from spadapt.mean.residuals import Residuals
from spadapt.response.scale import Scale
from spadapt.rivals.gaps import Gaps
from spadapt.rivals.neighbours import NeighbourRegression
from spadapt.rivals.recent_errors import RecentErrors

GUIDES = ("baseline", "other days", "other weeks", "other years", "neighbours")
JOINED = " + line"
# A guide serves as it is, and moved by a line through its errors at the ends of the gap.
RIVALS = ("line in time", "recent errors", *GUIDES, *(guide + JOINED for guide in GUIDES))
LEAST_CYCLES = 2  # with fewer, most steps have no other cycle to look at


class Cells(NamedTuple):
    """All that a rival sees.

    Attributes:
        readings, baseline: (S, n) in order of time, NaN where unknown.
        ticks: (S,) place of each step on the clock.
        ids: (n,) numbers of the sites; a new one's lies beyond the training sites'.
    """

    readings: np.ndarray
    baseline: np.ndarray
    ticks: np.ndarray
    ids: np.ndarray


@dataclass(frozen=True)
class Rivals:
    """All work on the latent scale but the line, which is straight in the readings' own units.

    Attributes:
        periods: The steps in a day, a week and a year; 0 for one that does not apply.
        scale, unit: A cell holds `scale.forward(reading) / unit`.
        cycles, fading: So many days, weeks or years count on either side, each with this share
            of the weight of the one that is nearer.
    """

    periods: tuple[int, ...]
    neighbours: NeighbourRegression
    recent_errors: RecentErrors
    scale: Scale
    unit: float
    cycles: int = 6
    fading: float = 0.7

    @classmethod
    def fit(
        cls,
        cells: Cells,
        points: np.ndarray,
        periods: tuple[int, ...],
        scale: Scale,
        unit: float,
        forecasts: bool = True,
    ) -> Self:
        """The sites are numbered by their columns from here on. Only `forecasts` need them all."""
        return cls(
            tuple(each * (LEAST_CYCLES * each <= len(cells.ticks)) for each in periods),
            NeighbourRegression.fit(cells.readings, points),
            RecentErrors.fit(*cells[:3]) if forecasts else RecentErrors(),
            replace(scale, lower=-np.inf, upper=np.inf),
            unit,
        )

    def __call__(
        self, cells: Cells, gaps: Gaps, causal: bool, names: Iterable[str] = RIVALS
    ) -> np.ndarray:
        """(cells, rivals) estimates; NaN where a rival has none."""
        readings, baseline, _, ids = cells

        @cache
        def guide(name: str) -> np.ndarray:
            if name == "baseline":
                return baseline
            if name == "neighbours":
                return self.neighbours(readings, ids)
            return self._other_cycles(cells, self.periods[GUIDES.index(name) - 1], causal)

        def estimate(name: str) -> np.ndarray:
            if name == "line in time":
                line = gaps.line(self.scale.inverse(self.unit * readings))
                return self.scale.forward(line) / self.unit
            if name == "recent errors":
                return self.recent_errors(readings, baseline, gaps)
            values = guide(name.removesuffix(JOINED))
            return values[gaps.cells] + (gaps.line(readings - values) if name not in GUIDES else 0)

        return np.column_stack([estimate(name) for name in names])

    def reach(self, name: str) -> int:
        """Steps that a rival looks beyond the ends of a gap."""
        periods = dict(zip(GUIDES[1:], self.periods, strict=False))
        return self.cycles * periods.get(name.removesuffix(JOINED), 0)

    def _other_cycles(self, cells: Cells, period: int, causal: bool) -> np.ndarray:
        """(S, n) weighted mean of a site's readings at the same point of the cycles nearby."""
        present, values, ticks = (
            ~np.isnan(cells.readings),
            np.nan_to_num(cells.readings),
            cells.ticks,
        )
        total, weight = np.zeros((2, *values.shape))
        for away in range(-self.cycles, 0 if causal else self.cycles + 1):
            if 0 < abs(away * period) <= ticks[-1] - ticks[0]:
                others = ticks.searchsorted(ticks + away * period).clip(max=len(ticks) - 1)
                share = self.fading ** abs(away) * (ticks[others] == ticks + away * period)[:, None]
                total += share * values[others]
                weight += share * present[others]
        return total / np.where(weight > 0, weight, np.nan)


def cells_of(record: Residuals) -> Cells:
    """The latent readings of a record that lies along a timeline."""
    readings, ids = record.values + record.baseline, record.sites.ids.cpu().numpy()
    return Cells(readings, record.layers[0], record.timeline.ticks, ids)


def periods_of(clock: Clock) -> tuple[int, ...]:
    """See `Rivals.periods`."""
    if clock.unit == "numbers":
        return 0, 0, 0
    day, year = 1 / clock.pace
    # A week is of no use unless it is whole, but the seasons hardly move in half a step.
    whole = [round(n) if n > 1.5 and abs(n - round(n)) < 0.01 else 0 for n in (day, 7 * day)]
    return *whole, round(year) * int(year > 1.5)
