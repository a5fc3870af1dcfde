"""Spikes, stuck sensors and shifts together, for one Gaussian component of a network."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spadapt.data.neighbours import clock
from spadapt.data.panel import Panel
from spadapt.faults.screen import CHUNK, Places, Screen
from spadapt.faults.shifts import Shifts, lasting_shifts, window_for
from spadapt.faults.stuck import least_run, stuck_readings
from spadapt.faults.witnesses import Witnesses
from spadapt.response.scale import Scale

INTERMITTENT = 0.15  # of readings at the lower limit: more than calms give, and fewer than rain
# Rain can fall on one gauge alone, so only an amount beyond any downpour is doubted: this many
# times the 99% point of the wet readings, which is about 600 mm a day in a temperate climate.
BEYOND_DOWNPOURS = 10.0


class Findings(NamedTuple):
    """(T, n) masks of the readings to set aside."""

    spikes: np.ndarray
    stuck: np.ndarray


@dataclass(frozen=True)
class Detector:
    """All values are latent.

    Attributes:
        least_run: The shortest run of equal readings that can be a stuck sensor.
        ceiling: For an intermittent quantity, the value up to which no reading is a spike.
    """

    screen: Screen
    limits: tuple[float, float]
    least_run: int
    ceiling: float | None

    @classmethod
    def fit(
        cls, panel: Panel, points: np.ndarray, interval: float | None, scale: Scale
    ) -> Self | None:
        screen = Screen.fit(panel, points, interval)
        if screen is None:
            return None
        limits, ceiling = scale.latent_limits, None
        wet = panel.values[panel.values > limits[0]]
        if len(wet) <= (1 - INTERMITTENT) * np.count_nonzero(~np.isnan(panel.values)):
            heavy = scale.inverse(np.quantile(wet, [0.99], method="lower")) - scale.lower
            ceiling = scale.forward(scale.lower + BEYOND_DOWNPOURS * heavy).item()
        return cls(screen, limits, least_run(panel.values[_in_order(panel)], limits), ceiling)

    def find(self, panel: Panel, places: Places, *, causal: bool, by_row: bool = False) -> Findings:
        """Runs need times, unless `by_row` takes the order of the rows for that of time."""
        witnesses = self.screen.witnesses(panel, places)
        if self.ceiling is None:
            spikes = self.screen.spikes(witnesses, places.ids, panel.times, causal)
        else:
            spikes = panel.values > self.ceiling
            spikes[spikes] = witnesses.testimony(*np.nonzero(spikes)).alone > 0
        stuck = np.zeros_like(spikes)
        if by_row or (self.screen.interval is not None and clock(panel.times) is not None):
            stuck = self._stuck(panel, witnesses, places.ids, causal)
        return Findings(spikes & ~stuck, stuck)

    def shifts(self, panel: Panel, places: Places) -> Shifts:
        witnesses, order = self.screen.witnesses(panel, places), _in_order(panel)
        errors = np.empty(panel.values.size)
        for start in range(0, errors.size, CHUNK):
            steps, columns = np.divmod(
                np.arange(start, min(start + CHUNK, errors.size)), len(places.ids)
            )
            errors[start : start + CHUNK] = self.screen.errors(
                witnesses, places.ids, order[steps], columns
            )[1]
        dated = panel.times is not None and panel.times.dtype.kind in "MO"
        window = window_for(self.screen.interval if dated else None, panel.n_steps)
        found = lasting_shifts(errors.reshape(panel.values.shape), witnesses.neighbours, window)
        return found._replace(rows=order[found.rows])

    def _stuck(
        self, panel: Panel, witnesses: Witnesses, ids: np.ndarray, causal: bool
    ) -> np.ndarray:
        screen, order = self.screen, _in_order(panel)

        def surroundings(steps: np.ndarray, columns: np.ndarray) -> np.ndarray:
            cells = order[steps], columns
            level = (
                witnesses.testimony(*cells).level + screen.baseline_weight * panel.baseline[cells]
            )
            far = screen.in_space.scale(ids[columns]) * screen.in_space.threshold
            return level / (screen.rules.moved * far)

        stuck = np.empty(panel.values.shape, bool)
        stuck[order] = stuck_readings(
            panel.values[order], self.limits, self.least_run, surroundings, causal
        )
        return stuck


def _in_order(panel: Panel) -> np.ndarray:
    ticks = clock(panel.times)
    return np.arange(panel.n_steps) if ticks is None else ticks.argsort(kind="stable")
