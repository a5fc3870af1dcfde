"""What `predict` returns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from spadapt.data.conversion import file_layer

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Bounds = tuple[np.ndarray, np.ndarray]

# Normal deviates at which conformal bounds are read to invert them. Beyond the last, too few
# calibration readings are left to say anything, and the tail is taken as normal.
DEVIATES = np.linspace(0, 3.5, 36)[1:]
NO_WIDTH = 1e-9  # the level of an interval that has shrunk to the median


class Law(Protocol):
    """The distribution of each cell, where it is not symmetric about the mean."""

    def quantile(self, level: float) -> np.ndarray: ...

    def exceedance(self, threshold: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions for T steps at M sites, with the labels of the targets.

    Attributes:
        mean: (T, M) predicted values; probabilities for a family of labels.
        std: (T, M) standard deviation of a new observation, noise included; for a family of
            labels, that of the probability.
        set_aside: Which readings of the panel that was predicted from were taken as faults and
            left out, in that panel's shape; None if the adapter does not screen its readings.
    """

    mean: np.ndarray
    std: np.ndarray
    coords: np.ndarray
    times: Any = None
    sites: Any = None
    lonlat: bool = False
    _bounds: Callable[[float], Bounds] | None = field(default=None, repr=False)
    _law: Law | None = field(default=None, repr=False, kw_only=True)
    set_aside: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    # The panel that was predicted from, and the targets unless they are its own cells.
    _panels: tuple[Any, Any] | None = field(default=None, repr=False, kw_only=True)

    @property
    def median(self) -> np.ndarray:
        """(T, M) values that a reading is as likely to fall below as above."""
        return self.quantile(0.5)

    def quantile(self, level: float) -> np.ndarray:
        """(T, M) values that a reading stays at or below with probability `level`."""
        check_level(level)
        if self._law is not None:
            return self._law.quantile(level)
        if self._bounds is None:
            return self.mean + float(ndtri(level)) * self.std
        lower, upper = self._bounds(abs(2 * level - 1) or NO_WIDTH)
        return lower if level < 0.5 else upper if level > 0.5 else (lower + upper) / 2

    def exceedance(self, threshold: Any) -> np.ndarray:
        """(T, M) probabilities of a reading above `threshold`: a number, or one for each cell."""
        threshold = self._checked(threshold)
        if self._law is not None:
            return self._law.exceedance(threshold)
        if self._bounds is not None:
            return self._exceedance_from_bounds(threshold)
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = ndtr((self.mean - threshold) / self.std)
        return np.where(self.std == 0, self.mean > threshold, chance)

    def interval(self, level: float = 0.95) -> Bounds:
        """Lower and upper bounds, each (T, M): conformal after `calibrate`, else plug-in.

        For a direction the interval runs upward from the lower bound, which is the larger number
        if the interval crosses north.
        """
        if self._law is not None:
            tail = (1 - check_level(level)) / 2
            return self._law.quantile(tail), self._law.quantile(1 - tail)
        if self._bounds is not None:
            return self._bounds(check_level(level))
        half_width = normal_quantile(level) * self.std
        return self.mean - half_width, self.mean + half_width

    def to_pandas(self, level: float = 0.95) -> pd.DataFrame:
        """A long table of mean, standard deviation and bounds, one row a cell."""
        return file_layer("labelled").prediction_to_pandas(self, level)

    def to_xarray(self, level: float = 0.95) -> xr.Dataset:
        """Mean, standard deviation and bounds over time and site."""
        return file_layer("labelled").prediction_to_xarray(self, level)

    def write(
        self,
        path: str | os.PathLike[str],
        level: float = 0.95,
        *,
        quantiles: Sequence[float] = (),
        exceedances: Sequence[float] = (),
    ) -> None:
        """Write a file atomically, in the format of its suffix, as `spadapt fill` does.

        A prediction of the cells of a panel from `read` has the shape of that file. It holds the
        mean, median, standard deviation and interval, and any further `quantiles` and
        probabilities of exceeding the `exceedances`.
        """
        file_layer("writing").write_prediction(self, path, level, [0.5, *quantiles], exceedances)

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

    def _exceedance_from_bounds(self, threshold: np.ndarray) -> np.ndarray:
        """Widen the interval until it reaches the threshold, and see what level that took."""
        median = self.median
        distance, above = np.abs(threshold - median), threshold >= median
        deviate, reached = np.zeros((2, *median.shape))
        with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
            warnings.simplefilter("ignore")  # of levels that the caller did not ask for
            last = 0.0
            for following in DEVIATES:
                lower, upper = self.interval(2 * ndtr(following) - 1)
                width = np.where(above, upper - median, median - lower)
                if np.isinf(width).any():
                    break
                share = np.nan_to_num((distance - reached) / (width - reached)).clip(0, 1)
                deviate += (following - last) * share
                last, reached = following, width
            beyond = distance * last / reached if last else distance / self.std
        deviate = np.where(distance <= reached, deviate, beyond)
        return ndtr(np.where(above, -deviate, deviate))


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level


def normal_quantile(level: float) -> float:
    """Half the width of the central standard normal interval that holds `level`."""
    return float(ndtri((1 + check_level(level)) / 2))
