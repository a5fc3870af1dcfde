"""A prediction's statistics, with all that a file needs to say of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.files.labelled import prediction_layers
from spadapt.files.origin import Origin, all_readings

_EXCEEDANCE = "exceedance_"
_LONG_NAMES = {
    "observed": "reading",
    "detection": "limit that the reading lay below",
    "filled": "reading, or else predicted mean",
    "mean": "predicted mean",
    "median": "predicted median",
    "std": "standard deviation of a new reading",
    "lower": "lower bound of the {level}% interval",
    "upper": "upper bound of the {level}% interval",
    "quantile": "predicted quantile at probability {}",
    "exceedance": "probability of a reading above {}",
}


@dataclass(frozen=True, eq=False)
class Results:
    """(T, M) `statistics` by name, at cells that are labelled as a panel's are.

    `observed` holds the readings, if the cells are those of the panel that was predicted from;
    `rejected` then has those that their flags made gaps of, and `below` the detection limits.
    Results that go into one file with those of others have the name of their `variable`.
    """

    statistics: dict[str, np.ndarray]
    level: float
    coords: np.ndarray
    times: Any
    sites: Any
    lonlat: bool
    observed: np.ndarray | None = None
    origin: Origin | None = None
    units: str | None = None
    calendar: str | None = None
    rejected: np.ndarray | None = None
    below: np.ndarray | None = None
    lead: float = 0.0  # in seconds
    variable: str | None = None

    @classmethod
    def of(
        cls,
        prediction: Prediction,
        level: float = 0.95,
        quantiles: Sequence[float] = (),
        exceedances: Sequence[float] = (),
    ) -> Self:
        statistics = prediction_layers(prediction, level)
        for p in quantiles:
            statistics["median" if p == 0.5 else f"quantile_{p:.10g}"] = prediction.quantile(p)
        for threshold in exceedances:
            statistics[f"{_EXCEEDANCE}{threshold:.10g}"] = prediction.exceedance(threshold)
        labels = prediction.coords, prediction.times, prediction.sites, prediction.lonlat
        results = cls(statistics, level, *labels)
        if prediction._panels is None:
            return results
        source, targets = prediction._panels
        return results._from(source, targets)

    @property
    def n_steps(self) -> int:
        return len(self.statistics["mean"])

    @property
    def filled(self) -> np.ndarray:
        mean = self.statistics["mean"]
        return (
            mean
            if self.observed is None
            else np.where(np.isnan(self.observed), mean, self.observed)
        )

    @property
    def as_read(self) -> dict[str, Any]:
        """What the file said of each cell."""
        observed = self.observed
        if observed is not None and self.rejected is not None:
            observed = np.where(np.isnan(observed), self.rejected, observed)
        return {"observed": observed} | (
            {} if self.below is None else {"detection_limit": self.below}
        )

    def without(self, cells: np.ndarray) -> Self:
        """With no prediction at these cells."""
        layers = self.statistics.items()
        return replace(self, statistics={n: np.where(cells, np.nan, layer) for n, layer in layers})

    def at_steps(self, steps: np.ndarray) -> Self:
        read = {name: getattr(self, name) for name in ("observed", "rejected", "below")}
        return replace(
            self,
            statistics={name: layer[steps] for name, layer in self.statistics.items()},
            times=None if self.times is None else self.times[steps],
            **{name: layer[steps] for name, layer in read.items() if layer is not None},
        )

    def rounded(self) -> Self:
        """For text: digits below a thousandth of the typical uncertainty only fill the disk."""
        spread = self.statistics["std"]
        if not (spread > 0).any():
            return self
        digits = 3 - int(np.floor(np.log10(np.median(spread[spread > 0]))))
        statistics = {
            name: layer.round(6 if name.startswith(_EXCEEDANCE) else digits)
            for name, layer in self.statistics.items()
        }
        return replace(self, statistics=statistics)

    def attributes(self, name: str) -> dict[str, str]:
        """The CF attributes of a statistic."""
        kind, _, number = name.partition("_")
        units = "1" if name.startswith(_EXCEEDANCE) else self.units
        text = _LONG_NAMES[kind].format(number, level=f"{100 * self.level:g}")
        return {"long_name": text} | ({"units": units} if units else {})

    def _from(self, source: Panel, targets: Panel | None) -> Self:
        is_own = targets is None and source.values.shape == self.statistics["mean"].shape
        origin = source.origin if is_own else None
        return replace(
            self,
            rejected=origin and origin.at(origin.rejected, source),
            below=origin and origin.at(origin.readings.below, source),
            observed=all_readings(source) if is_own else None,
            origin=(targets or source).origin,
            lead=source.origin.lead.seconds if source.origin and source.origin.lead else 0.0,
            variable=source.origin and source.origin.variable,
            units=source.origin and source.origin.units,
            calendar=source.origin and source.origin.calendar,
        )
