"""What `predict` returns."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from spadapt.data.conversion import file_layer
from spadapt.data.distribution import Bounds, Distribution, Normal, check_level

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions for T steps at M sites, with the labels of the targets.

    Attributes:
        mean: (T, M) predicted values; probabilities for a family of labels.
        std: (T, M) standard deviation of a new observation, noise included; for a family of
            labels, that of the probability.
        coords, times, sites, lonlat: Those of the targets, as in a `Panel`.
        set_aside: Which readings of the panel that was predicted from were taken as faults and
            left out, in that panel's shape; None if the adapter does not screen its readings.
    """

    mean: np.ndarray
    std: np.ndarray
    coords: np.ndarray
    times: Any = None
    sites: Any = None
    lonlat: bool = False
    _law: Distribution | None = field(default=None, repr=False, kw_only=True)
    set_aside: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    # The panel that was predicted from, and the targets unless they are its own cells.
    _panels: tuple[Any, Any] | None = field(default=None, repr=False, kw_only=True)

    @property
    def median(self) -> np.ndarray:
        """(T, M) values that a reading is as likely to fall below as above."""
        return self.quantile(0.5)

    def quantile(self, level: float) -> np.ndarray:
        """(T, M) values that a reading stays at or below with probability `level`."""
        return self._distribution.quantile(check_level(level))

    def exceedance(self, threshold: Any) -> np.ndarray:
        """(T, M) probabilities of a reading above `threshold`: a number, or one for each cell."""
        return self._distribution.exceedance(self._checked(threshold))

    def interval(self, level: float = 0.95) -> Bounds:
        """Lower and upper bounds (T, M) that hold `level`: conformal after `calibrate`.

        For a direction the interval runs upward from the lower bound, which is the larger number
        if the interval crosses north.
        """
        return self._distribution.interval(check_level(level))

    def to_pandas(self, level: float = 0.95) -> pd.DataFrame:
        """A long table of mean, standard deviation and the bounds at `level`, one row a cell."""
        return file_layer("labelled").prediction_to_pandas(self, level)

    def to_xarray(self, level: float = 0.95) -> xr.Dataset:
        """Mean, standard deviation and the bounds at `level`, over time and site."""
        return file_layer("labelled").prediction_to_xarray(self, level)

    def write(
        self,
        path: str | os.PathLike[str],
        level: float = 0.95,
        *,
        quantiles: Sequence[float] = (),
        exceedances: Sequence[float] = (),
    ) -> None:
        """Write `path` atomically, in the format of its suffix, as `spadapt fill` does.

        A prediction of the cells of a panel from `read` has the shape of that file. It holds the
        mean, median, standard deviation and interval at `level`, and any further `quantiles` and
        probabilities of exceeding the `exceedances`.
        """
        file_layer("writing").write_prediction(self, path, level, [0.5, *quantiles], exceedances)

    @property
    def _distribution(self) -> Distribution:
        return self._law or Normal(self.mean, self.std)

    def _checked(self, threshold: Any) -> np.ndarray:
        try:
            cells = np.asarray(threshold, dtype=float)
            np.broadcast_to(cells, self.mean.shape)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"threshold must be a number, or numbers that broadcast to {self.mean.shape}"
            ) from error
        if np.isnan(cells).any():
            raise ValueError("threshold must not be NaN")
        return cells


def predicted(law: Distribution, targets: Any, **about: Any) -> Prediction:
    """With the labels of a panel of targets. A plain normal is all in its mean and std."""
    is_plain = isinstance(law, Normal) and law.multipliers is None
    labels = targets.coords, targets.times, targets.sites, targets.lonlat
    return Prediction(law.mean, law.std, *labels, _law=None if is_plain else law, **about)
