"""What a first stage is, and the panels that it is given.

A backbone is a dataclass of settings with `fit`, and with either `predict` or `forecast`. What
`fit` returns is handed back to the other: arrays, a `state_dict()`, a module, an estimator or a
loaded model.
"""

from typing import Any, ClassVar, Protocol

import numpy as np
import torch

from spadapt import Panel


class Backbone(Protocol):
    """A first stage. Its panels have the data's covariates and site features.

    With an attribute `domain` that is "data", they have the data's own coordinates and times.
    Otherwise the sites lie in the unit square, and the times run over [0, 1], or are the step
    numbers from 1 if it has a setting `time` that is "steps".
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def fit(self, train: Panel, validation: Panel, seed: int, device: torch.device) -> Any: ...


class Regression(Backbone, Protocol):
    """A first stage that can predict at any site and step."""

    def predict(self, fitted: Any, panel: Panel, device: torch.device) -> np.ndarray:
        """(T, N) at the panel's cells. Readings that the experiment hides are NaN there."""


class Forecaster(Backbone, Protocol):
    """A first stage that continues each site's readings. It is run every `horizon` steps."""

    horizon: int

    def forecast(self, fitted: Any, history: Panel, device: torch.device) -> np.ndarray:
        """(horizon, N) for the steps after `history`; NaN at a site that it cannot forecast."""


def is_forecaster(backbone: object) -> bool:
    return hasattr(backbone, "forecast") and not hasattr(backbone, "predict")


def as_given_to(backbone: object, panel: Panel) -> Panel:
    """The panel in the domain that the backbone asks for."""
    if getattr(backbone, "domain", "unit") == "data":
        return panel.replace(baseline=None)
    return on_unit_domain(panel, backbone).replace(site_features=panel.site_features)


def on_unit_domain(panel: Panel, backbone: object = None) -> Panel:
    """The panel with its sites in the unit square, its times as numbers and no site features."""
    counts_steps = getattr(backbone, "time", "scaled") == "steps"
    return Panel(
        panel.values,
        unit_square(panel.coords),
        covariates=panel.covariates,
        times=np.arange(panel.n_steps) + 1 if counts_steps else np.linspace(0, 1, panel.n_steps),
        sites=panel.sites,
    )


def unit_square(coords: np.ndarray) -> np.ndarray:
    """Each axis scaled to run from 0 to 1."""
    extent = np.ptp(coords, axis=0)
    return (coords - coords.min(axis=0)) / np.where(extent > 0, extent, 1.0)
