"""The simple methods that an evaluation sets beside the adapter."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from spadapt.core import Adapter
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.evaluation.gaps import interpolate_in_time
from spadapt.evaluation.kriging import Kriging

_MOST_SITES_FOR_DENSE_KRIGING = 2500


class Rivals:
    """They take a direction as its sine and cosine, and give it no interval."""

    def __init__(self, train: Panel, period: float | None, causal: bool, krige: bool) -> None:
        self.period, self.causal = period, causal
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

    def ahead(self, history: Panel, future: Panel) -> dict[str, Prediction]:
        last = np.broadcast_to(self.in_time(history).mean[-1], future.baseline.shape)
        return self.in_space(history, future) | {"persistence": without_spread(last, future)}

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
