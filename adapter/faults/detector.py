"""Spikes, stuck sensors and shifts together, for one Gaussian component of a network."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spadapt.data.calendar import as_numbers
from spadapt.data.panel import Panel
from spadapt.faults.screen import Places, Screen, in_order
from spadapt.faults.shifts import NO_SHIFTS, Shifts, lasting_shifts, window_for
from spadapt.faults.stuck import Runs, plateaus
from spadapt.response.scale import Scale

INTERMITTENT = 0.15  # of readings at the lowest value: more than calms give, and fewer than rain
SATURATED = 0.5  # of readings at the highest value: more than fog gives to humidity
# Rain can fall on one gauge alone, so only an amount beyond any downpour is doubted: this many
# times the 99% point of the wet readings, which is about 600 mm a day in a temperate climate.
BEYOND_DOWNPOURS = 10.0
EVENT = 3.0  # times the usual excess over the neighbours: clear rain around, and no drizzle
PLATEAU = 3.0  # times the usual change: drizzle may repeat itself, and a dusting of snow may lie
MOST_PLATEAUS = 0.02  # of the wet readings; with more it is how the quantity behaves, as a pump's


class Findings(NamedTuple):
    """(T, n) masks of the readings to set aside."""

    spikes: np.ndarray
    stuck: np.ndarray


@dataclass(frozen=True)
class Detector:
    """All values are latent.

    Attributes:
        ceiling: For an intermittent quantity, the value up to which no reading is a spike.
        plateau: For such a quantity, its value at rest, and the height from which a constant run
            that starts and ends there is a fault.
        side: -1 if it rests at its highest value, as visibility does; `ceiling` is then a floor.
    """

    screen: Screen
    runs: Runs
    ceiling: float | None
    plateau: tuple[float, float] | None = None
    side: int = 1

    @classmethod
    def fit(
        cls, panel: Panel, points: np.ndarray, interval: float | None, scale: Scale
    ) -> Self | None:
        screen = Screen.fit(panel, points, interval)
        if screen is None:
            return None
        values = panel.values[in_order(panel)]
        return cls(screen, Runs.of(values, scale.latent_limits), *_intermittent(values, scale))

    @cached_property
    def told(self) -> set[str]:
        """Warnings that the fit gave, and predictions do not repeat. They are not saved."""
        return set()

    def find(self, panel: Panel, places: Places, *, causal: bool, by_row: bool = False) -> Findings:
        """Runs need times, unless `by_row` takes the order of the rows for that of time."""
        screen, buddies = self.screen, self.screen.buddies(panel, places)
        if self.ceiling is None:
            spikes = screen.spikes(panel, buddies, places.ids, causal)
        else:
            spikes = self.side * panel.values > self.side * self.ceiling
            spikes[spikes] = self.side * buddies.compare(*np.nonzero(spikes)).alone > 0
        order, stuck = in_order(panel), np.zeros_like(spikes)

        def surroundings(steps: np.ndarray, columns: np.ndarray) -> np.ndarray:
            rows = order[steps]
            expected = panel.values[rows, columns] - buddies.excess(rows, columns)
            return expected / screen.notable(places.ids[columns])

        if by_row or (screen.interval is not None and as_numbers(panel.times) is not None):
            stuck[order] = self.runs.stuck(panel.values[order], surroundings, causal)
            if self.plateau is not None and not causal:
                flat = np.empty_like(stuck)
                flat[order] = plateaus(panel.values[order], *self.plateau)
                stuck[flat] |= buddies.compare(*np.nonzero(flat)).alone > 0
        measured = _measured(panel)
        return Findings(spikes & ~stuck & measured, stuck & measured)

    def dead(self, panel: Panel, places: Places) -> np.ndarray:
        """(T, n) readings that stay at a limit through many events that the neighbours record."""
        buddies, order = self.screen.buddies(panel, places), in_order(panel)

        def contradicted(steps: np.ndarray, columns: np.ndarray) -> np.ndarray:
            excess = buddies.excess(order[steps], columns)
            return np.abs(excess) > EVENT * self.screen.dispersion

        dead = np.empty(panel.values.shape, bool)
        dead[order] = self.runs.dead(panel.values[order], contradicted)
        return dead & _measured(panel)

    def shifts(self, panel: Panel, places: Places) -> Shifts:
        # A wet month at one gauge would pass for a shift, and of two sites either may have moved.
        if self.ceiling is not None or self.screen.rules.least_witnesses < 2:
            return NO_SHIFTS
        buddies, order = self.screen.buddies(panel, places), in_order(panel)
        rows, columns = np.meshgrid(order, np.arange(panel.n_sites), indexing="ij")
        excess = buddies.excess(rows.ravel(), columns.ravel()).reshape(rows.shape)
        dated = panel.times is not None and panel.times.dtype.kind in "MO"
        window = window_for(self.screen.interval if dated else None, panel.n_steps)
        found = lasting_shifts(excess, buddies.neighbours, window)
        return found._replace(rows=order[found.rows])


def _measured(panel: Panel) -> np.ndarray | bool:
    """The stand-in for a censored reading repeats itself, and is no fault."""
    return panel.below is None or np.isnan(panel.below)


def _intermittent(
    values: np.ndarray, scale: Scale
) -> tuple[float | None, tuple[float, float] | None, int]:
    """The last three attributes of a `Detector`."""
    latent = values[~np.isnan(values)]
    if (found := _rest_and_ceiling(latent, scale, 1, INTERMITTENT)) is None:
        found = _rest_and_ceiling(latent, scale, -1, SATURATED)
        return (None, None, 1) if found is None else (found[1], None, -1)
    dry, ceiling = found
    changes = np.abs(np.diff(scale.inverse(values.T[~np.isnan(values.T)])))
    height = scale.inverse(np.array(dry)) + PLATEAU * np.median(changes[changes > 0])
    plateau = dry, float(scale.forward(height))
    is_rare = plateaus(values, *plateau).sum() <= MOST_PLATEAUS * np.sum(latent > dry)
    return ceiling, plateau if is_rare else None, 1


def _rest_and_ceiling(
    latent: np.ndarray, scale: Scale, side: int, least_share: float
) -> tuple[float, float] | None:
    """Rain is known by its dry readings, also where no limit was set or a few lie below it."""
    upright = side * latent
    dry = np.quantile(upright, 0.01, method="lower")
    if np.mean(upright == dry) < least_share or upright.max() == dry:
        return None
    heavy = np.quantile(upright[upright > dry], 0.99, method="lower")
    rest, far = scale.inverse(side * np.array([dry, heavy]))
    return float(side * dry), float(scale.forward(rest + BEYOND_DOWNPOURS * (far - rest)))
