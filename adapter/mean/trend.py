"""The built-in first stage: a plane over place and site features that follows the seasons."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spadapt import sizes
from spadapt.data.calendar import days_since_2000
from spadapt.data.geometry import on_sphere
from spadapt.data.network import Network, completed_features
from spadapt.data.panel import Panel
from spadapt.mean.drift import Drift

_CYCLES = {"yearly": 365.2425, "daily": 1.0}  # in days
REACH = 2.0  # times the distance of the outermost site from the centre


@dataclass(frozen=True, eq=False)
class Trend:
    """A ridge regression on every product of a term in time and a term in space.

    Unless the sites plainly `drift`, it stays in bounds however long after training it is used.
    Its plane is level beyond `reach`, in standard units from the centre.
    """

    centre: np.ndarray
    inverse_scale: np.ndarray
    periods: np.ndarray
    coefficients: np.ndarray
    drift: Drift | None = None
    reach: float = np.inf

    @classmethod
    def fit(cls, panel: Panel) -> Trend:
        seen, drift = ~np.isnan(panel.values), None
        days = days_since_2000(panel.times)
        if days is not None and (drift := Drift.fit(panel.values, days, _places(panel))):
            panel = panel.replace(values=panel.values - drift(days, _places(panel)))
        inputs = _site_inputs(panel)[seen.any(axis=0)]
        scale = inputs.std(axis=0)
        n_axes = 3 if panel.lonlat else panel.coords.shape[1]
        # One scale for all axes, or a thin network's short side would get a wild slope.
        scale[:n_axes] = scale[:n_axes].max()
        usable = (scale > 1e-12 * np.abs(inputs).max(axis=0)) & (len(inputs) >= sizes.TREND_SLOPES)
        inverse_scale = np.divide(1, scale, out=np.zeros_like(scale), where=usable)
        centre, periods = inputs.mean(axis=0), _covered_periods(panel, seen.any(axis=1))

        in_time, in_space = _time_terms(panel, periods), _space_terms(panel, centre, inverse_scale)
        q, p = in_time.shape[1], in_space.shape[1]
        level = np.nanmean(panel.values)
        gram = (_pair_products(in_time).T @ seen @ _pair_products(in_space)).reshape(q, q, p, p)
        moment = in_time.T @ np.where(seen, panel.values - level, 0) @ in_space
        # The slopes are held back by the weight of one more site, the cycles by one more step.
        penalty = np.full((q, p), seen.sum() / len(inputs))
        penalty[:, 0] = seen.sum() / seen.any(axis=1).sum()
        penalty[0, 0] = 0
        system = gram.transpose(0, 2, 1, 3).reshape(q * p, q * p) + np.diag(penalty.ravel())
        coefficients = np.linalg.solve(system, moment.ravel()).reshape(q, p)
        coefficients[0, 0] += level
        outermost = np.linalg.norm(in_space[seen.any(axis=0), 1 : 1 + n_axes], axis=1).max()
        return cls(centre, inverse_scale, periods, coefficients, drift, REACH * float(outermost))

    def apply(self, panel: Panel, network: Network | None = None) -> Panel:
        """The panel with this trend as its baseline, unless it has one of its own."""
        if panel.has_baseline:
            return panel
        placed = panel
        if network is not None:
            network.check_form(panel)
            has_features = len(self.centre) > _places(panel).shape[1]
            features = network.features_at(panel) if has_features else None
            placed = panel.replace(site_features=features)
        in_space = _space_terms(placed, self.centre, self.inverse_scale)
        place = in_space[:, 1 : 1 + _places(panel).shape[1]]
        distance = np.linalg.norm(place, axis=1)
        place[distance > self.reach] *= self.reach / distance[distance > self.reach, None]
        baseline = _time_terms(panel, self.periods) @ self.coefficients @ in_space.T
        if self.drift is not None:
            baseline += self.drift(_days(panel), _places(panel))
        return panel.replace(baseline=baseline)

    def describe(self) -> str:
        cycles = " and a ".join(name for name, days in _CYCLES.items() if days in self.periods)
        shape = "a plane" if self.inverse_scale.any() else "a constant"
        drift = ", and a drift at each site" if self.drift else ""
        return f"built-in trend ({shape}{f' with a {cycles} cycle' if cycles else ''}{drift})"


def _places(panel: Panel) -> np.ndarray:
    return on_sphere(panel.coords) if panel.lonlat else panel.coords


def _site_inputs(panel: Panel) -> np.ndarray:
    place = _places(panel)
    if panel.site_features is None:
        return place
    return np.c_[place, completed_features(place, panel.site_features)]


def _space_terms(panel: Panel, centre: np.ndarray, inverse_scale: np.ndarray) -> np.ndarray:
    return np.c_[np.ones(panel.n_sites), (_site_inputs(panel) - centre) * inverse_scale]


def _covered_periods(panel: Panel, steps: np.ndarray) -> np.ndarray:
    """The harmonics that the steps sample all the way round; others would be extrapolated."""
    days, periods = days_since_2000(panel.times), []
    for cycle in _CYCLES.values() if days is not None else ():
        phases = np.sort(np.asarray(days)[steps] / cycle % 1)
        widest_gap = np.diff(phases, append=phases[0] + 1).max()
        periods += [cycle / harmonic for harmonic in (1, 2) if widest_gap * harmonic < 0.26]
    return np.array(periods)


def _time_terms(panel: Panel, periods: np.ndarray) -> np.ndarray:
    if not len(periods):
        return np.ones((panel.n_steps, 1))
    angles = 2 * np.pi * _days(panel)[:, None] / periods
    return np.c_[np.ones(panel.n_steps), np.cos(angles), np.sin(angles)]


def _days(panel: Panel) -> np.ndarray:
    if (days := days_since_2000(panel.times)) is None:
        raise ValueError(
            "the model follows the calendar, but the readings have no dates; "
            "add a column of dates, or name it with the `time` option"
        )
    return days


def _pair_products(terms: np.ndarray) -> np.ndarray:
    return (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)
