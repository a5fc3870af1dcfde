"""What `predict` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from spadapt.data.conversion import file_layer

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Bounds = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predictions for T steps at M sites, with the labels of the targets.

    Attributes:
        mean: (T, M) predicted values; probabilities for a family of labels.
        std: (T, M) standard deviation of a new observation, noise included; for a family of
            labels, that of the probability.
    """

    mean: np.ndarray
    std: np.ndarray
    coords: np.ndarray
    times: Any = None
    sites: Any = None
    lonlat: bool = False
    _bounds: Callable[[float], Bounds] | None = field(default=None, repr=False)

    def interval(self, level: float = 0.95) -> Bounds:
        """Lower and upper bounds, each (T, M): conformal after `calibrate`, else plug-in."""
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


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level


def normal_quantile(level: float) -> float:
    """Half the width of the central standard normal interval that holds `level`."""
    return float(ndtri((1 + check_level(level)) / 2))
