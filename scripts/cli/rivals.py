"""The simple methods that `spadapt evaluate` sets beside the adapter."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

import spadapt
from spadapt import Panel, Prediction
from spadapt.experiments.kriging import Kriging
from spadapt.scripts.cli.gaps import interpolate_in_time
from spadapt.scripts.cli.option_groups import Fitting

_MOST_SITES_FOR_DENSE_KRIGING = 2500


class Rivals:
    """They take a direction as its sine and cosine, and give it no interval."""

    def __init__(self, train: Panel, fitting: Fitting, causal: bool) -> None:
        self.period, self.causal = fitting.period, causal
        parts = self._parts(train)
        self.spread = np.sqrt(np.nanmean((train.values - train.baseline) ** 2))
        self.levels = [np.nanmean(part.values) for part in parts]
        self.krigings, methods = zip(
            *(_fit_kriging(part, fitting.seed) for part in parts), strict=True
        )
        self.kriging_method = methods[0]

    def in_space(self, observed: Panel, at: Panel | None) -> dict[str, Prediction]:
        targets = at or observed
        places = self._parts(targets.replace(values=None))
        each = zip(self.krigings, self._parts(observed), places, strict=True)
        kriged = [kriging.predict(part, at=at and place) for kriging, part, place in each]
        if self.period is None:
            spread = np.full(targets.baseline.shape, self.spread)
            baseline = Prediction(targets.baseline, spread, targets.coords)
            return {"baseline": baseline, "kriging": kriged[0]}
        mean = np.full(targets.baseline.shape, self._joined(self.levels))
        return {
            "baseline": _without_spread(
                targets.baseline if targets.has_baseline else mean, targets
            ),
            "kriging": _without_spread(self._joined([part.mean for part in kriged]), targets),
        }

    def in_time(self, observed: Panel) -> Prediction:
        """A site with no reading to go by gets its baseline."""
        parts = self._parts(observed)
        lines = [interpolate_in_time(p.values, p.times, causal=self.causal) for p in parts]
        line = self._joined(lines)
        return _without_spread(np.where(np.isnan(line), observed.baseline, line), observed)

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


def _without_spread(mean: np.ndarray, targets: Panel) -> Prediction:
    return Prediction(mean, np.broadcast_to(np.nan, mean.shape), targets.coords)


def _fit_kriging(train: Panel, seed: int) -> tuple[Kriging | spadapt.SpatialAdapter, str]:
    if train.n_sites <= _MOST_SITES_FOR_DENSE_KRIGING:
        with suppress(ValueError):  # too few distinct distances, or a flat field
            return Kriging().fit(train), "ordinary kriging, with a Matérn variogram from GSTools"
    stationary = spadapt.SpatialAdapter(
        rank=0,
        random_state=seed,
        temporal=False,
        limits=(None, None),
        transform="none",
        robust=False,
    ).fit(train)
    return stationary, "the adapter's stationary part alone, in place of ordinary kriging"
