"""What a fitted adapter needs beside the readings, and where it got that in training."""

import warnings
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from spadapt.baseline.trend import Trend
from spadapt.data.horizon import dates_after, future_of, usual_seconds
from spadapt.data.network import Network
from spadapt.data.panel import Panel


@dataclass(frozen=True, eq=False)
class Inputs:
    """The built-in trend, if it is the first stage, and how the training file was read.

    Attributes:
        needs_baseline: whether panels must bring a baseline of their own.
        reading: the arguments of `read` that suit another file like the training one.
        seconds: the usual length of a training step, if the steps were dated.
    """

    trend: Trend | None = None
    needs_baseline: bool = False
    reading: dict[str, Any] = field(default_factory=dict)
    seconds: float | None = None

    @classmethod
    def of(cls, train: Any, fits_trend: bool, uses_features: bool) -> Self:
        """Anything but a panel of readings is left for the fit to refuse."""
        if not isinstance(train, Panel) or train.values is None or np.isnan(train.values).all():
            return cls()
        trend = None
        if fits_trend and not train.has_baseline and train.values.ndim == 2:
            trend = Trend.fit(train if uses_features else train.replace(site_features=None))
        return cls(
            trend,
            bool(train.baseline.any()),
            {} if train.origin is None else train.origin.options_for(train),
            usual_seconds(train.times),
        )

    def with_trend(self, panel: Any, network: Network) -> Any:
        """The panel with the trend as its baseline, unless it has one of its own."""
        if self.trend is None or not isinstance(panel, Panel) or panel.has_baseline:
            return panel
        network.check_form(panel)
        features = network.features_at(panel) if network.features.shape[1] else None
        baseline = self.trend.apply(panel.replace(site_features=features)).baseline
        return panel.replace(baseline=baseline)

    def for_training(self, train: Any, validation: Any) -> tuple[Any, Any]:
        if self.trend is None:
            return train, validation
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the fit will say the same of the network
            network = Network.of(train, use_features=self.trend.has_features(train))
        return self.with_trend(train, network), self.with_trend(validation, network)

    def for_forecast(self, history: Any, steps: Any, network: Network) -> tuple[Any, Any]:
        """The history and the targets. A baseline can only be held, but the trend goes on."""
        if self.trend is not None and isinstance(history, Panel) and not history.has_baseline:
            if not isinstance(steps, Panel):
                steps = future_of(history, steps)[0]
                steps.has_baseline = False
            if steps.times is None:
                times = future_of(history, steps.n_steps)[0].times
                if times is None:
                    times = dates_after(history.times, self.seconds, steps.n_steps)
                steps = steps.replace(times=times)
        return self.with_trend(history, network), self.with_trend(steps, network)

    def for_prediction(self, panel: Any, at: Any, network: Network) -> tuple[Any, Any]:
        """Sources and targets; targets without times take those of the sources."""
        both = isinstance(panel, Panel) and isinstance(at, Panel)
        if self.trend is not None and both and at.times is None and not at.has_baseline:
            if at.n_steps == 1 and at.covariates is None:
                at = at.select(steps=np.zeros(panel.n_steps, int))
            if at.n_steps == panel.n_steps:
                at = at.replace(times=panel.times)
        return self.with_trend(panel, network), self.with_trend(at, network)
