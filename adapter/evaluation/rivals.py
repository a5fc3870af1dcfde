"""The simple methods that an evaluation sets beside the adapter."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from spadapt.core import Adapter
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.evaluation.gaps import interpolate_in_time
from spadapt.evaluation.kriging import Kriging
from spadapt.response.directions import Circle
from spadapt.rivals.gaps import Gaps
from spadapt.rivals.panels import simple_estimates
from spadapt.rivals.recent_errors import RecentErrors

_MOST_SITES_FOR_DENSE_KRIGING = 2500
_ALWAYS_SHOWN = ("baseline", "line in time", "last reading")
_RECENT_STEPS = 400  # ten times the memory of the slower average


class Rivals:
    """They take a direction as its sine and cosine, and give it no interval."""

    def __init__(self, train: Panel, adapter: Adapter, causal: bool, krige: bool) -> None:
        self.period, self.causal, self._train = adapter.period, causal, train
        self._process, self._recent_errors = adapter.model_.processes[0], list[RecentErrors]()
        parts = self._parts(train)
        self.spread = np.sqrt(np.nanmean((train.values - train.baseline) ** 2))
        self.levels = [np.nanmean(part.values) for part in parts]
        fits = [_fit_kriging(part) for part in parts if krige]
        self.krigings = [kriging for kriging, _ in fits]
        self.kriging_method = fits[0][1] if krige else None

    def in_space(self, observed: Panel, at: Panel | None) -> dict[str, Prediction]:
        targets = at or observed
        places = self._parts(targets.replace(values=None))
        spread = np.full(targets.baseline.shape, self.spread)
        found = {"baseline": Prediction(targets.baseline, spread, targets.coords)}
        if self.period is not None:
            mean = np.full(targets.baseline.shape, self._joined(self.levels))
            found["baseline"] = without_spread(
                targets.baseline if targets.has_baseline else mean, targets
            )
        each = zip(self.krigings, self._parts(observed), places, strict=False)
        if kriged := [kriging.predict(part, at=at and place) for kriging, part, place in each]:
            direction = without_spread(self._joined([part.mean for part in kriged]), targets)
            found["kriging"] = kriged[0] if self.period is None else direction
        return found

    def in_time(self, observed: Panel) -> Prediction:
        """A site with no reading to go by gets its baseline."""
        parts = self._parts(observed)
        lines = [interpolate_in_time(p.values, p.times, causal=self.causal) for p in parts]
        line = self._joined(lines)
        return without_spread(np.where(np.isnan(line), observed.baseline, line), observed)

    def best_other(self, observed: Panel, truth: Panel) -> dict[str, Prediction]:
        """The best at the hidden readings of the other rivals that a fit tests itself against.

        They see the training period too, whose sites are the same.
        """
        train, dynamics = self._train, self._process.dynamics
        whole = Panel(
            np.vstack([train.values, observed.values]),
            train.coords,
            baseline=np.vstack([train.baseline, observed.baseline]),
            times=None if dynamics is None else np.concatenate([train.times, observed.times]),
            lonlat=train.lonlat,
        )
        hidden = ~np.isnan(truth.values)
        wanted = np.vstack([np.zeros(train.values.shape, bool), hidden])
        circle = None if self.period is None else Circle.of(train.values, self.period)
        clock = None if dynamics is None else dynamics.clock
        estimates = simple_estimates(whole, wanted, clock, self.causal, circle)
        difference = np.subtract if circle is None else circle.difference
        name = min(
            (name for name in estimates if name not in _ALWAYS_SHOWN),
            key=lambda name: np.mean(difference(estimates[name], truth.values[hidden]) ** 2),
        )
        mean = np.full(hidden.shape, np.nan)
        mean[hidden] = estimates[name]
        return {name: without_spread(mean, observed)}

    def learn_recent_errors(self, ticks: np.ndarray) -> None:
        """`ticks` are the training steps' places on the clock."""
        parts = self._parts(self._train)
        self._recent_errors = [RecentErrors.fit(p.values, p.baseline, ticks) for p in parts]

    def ahead(self, history: Panel, future: Panel, ticks: np.ndarray) -> dict[str, Prediction]:
        """`ticks` are those of the steps of both."""
        last = np.broadcast_to(self.in_time(history).mean[-1], future.baseline.shape)
        corrected, start = [], max(0, history.n_steps - _RECENT_STEPS)
        pairs = self._parts(history.select(slice(start, None))), self._parts(future)
        for regression, past, coming in zip(self._recent_errors, *pairs, strict=True):
            readings = np.vstack([past.values, np.full(last.shape, np.nan)])
            gaps = Gaps.of(np.isnan(readings), ticks[start:], causal=True)
            cells = np.vstack([past.baseline, coming.baseline])
            corrected.append(regression(readings, cells, gaps[gaps.rows >= past.n_steps]))
        mean = self._joined(corrected).reshape(last.shape)
        return self.in_space(history, future) | {
            "persistence": without_spread(last, future),
            "recent errors": without_spread(np.where(np.isnan(mean), last, mean), future),
        }

    def _parts(self, panel: Panel) -> list[Panel]:
        plain = panel.replace(site_features=None, covariates=None)
        if self.period is None:
            return [plain]
        turn = 2 * np.pi / self.period

        def part(wave: Callable) -> Panel:
            values = None if panel.values is None else wave(turn * panel.values)
            baseline = wave(turn * panel.baseline) * panel.has_baseline
            return plain.replace(values=values, baseline=baseline)

        return [part(np.sin), part(np.cos)]

    def _joined(self, parts: list) -> np.ndarray:
        return parts[0] if self.period is None else np.arctan2(*parts) * self.period / (2 * np.pi)


def without_spread(mean: np.ndarray, targets: Panel) -> Prediction:
    return Prediction(mean, np.broadcast_to(np.nan, mean.shape), targets.coords)


def _fit_kriging(train: Panel) -> tuple[Kriging | Adapter, str]:
    if train.n_sites <= _MOST_SITES_FOR_DENSE_KRIGING:
        with suppress(ValueError):  # too few distinct distances, or a flat field
            return Kriging().fit(train), "ordinary kriging, with a Matérn variogram from GSTools"
    stationary = Adapter(
        rank=0,
        random_state=0,
        temporal=False,
        limits=(None, None),
        transform="none",
        robust=False,
    ).fit(train)
    return stationary, "the adapter's stationary part alone, in place of ordinary kriging"
