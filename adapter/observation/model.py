"""The Gaussian model inside its observation layer.

Readings go in as Gaussian components, with the suspect ones blanked. The model's answers come out
as distributions in the readings' own units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import torch

from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.faults.detector import Detector
from spadapt.faults.screen import Places
from spadapt.fitting.task import check_readings
from spadapt.prediction.calibration import Calibration, conformal_bounds
from spadapt.prediction.fitted import Fitted, Scope
from spadapt.prediction.forecast import forecast
from spadapt.response.limits import check_within
from spadapt.response.quantities import Amount, Quantity
from spadapt.response.scale import Scale


class Screened(NamedTuple):
    """A panel's components without the suspect readings, and which those were."""

    components: list[Panel]
    set_aside: np.ndarray | None


@dataclass(frozen=True)
class Observed:
    """By default the layer does nothing, as for labels and the paper's variants.

    Attributes:
        models: The Gaussian model of each component.
        detectors: For each component; empty unless the fit was robust.
        calibration: Conformity scores, where the latent normal is not the model's own.
    """

    models: tuple[Fitted, ...]
    quantity: Quantity = field(default_factory=lambda: Amount(Scale()))
    detectors: tuple[Detector | None, ...] = ()
    calibration: Calibration | None = None

    def predict(self, panel: Panel, at: Panel | None, causal: bool) -> Prediction:
        screened = self.screened(panel, causal)
        # The tiles must not depend on which readings were set aside.
        scopes = [model.scope(panel, at, causal) for model in self.models if self.detectors]
        prediction = self.predict_screened(screened.components, at, causal, scopes)
        return replace(prediction, set_aside=screened.set_aside)

    def predict_screened(
        self, components: list[Panel], at: Panel | None, causal: bool, scopes: Sequence[Scope]
    ) -> Prediction:
        parts = self.parts(components, at, causal, scopes)
        return self.quantity.prediction(self.normal(parts, at or components[0]))

    def forecast(self, history: Panel, steps: int | Panel) -> Prediction:
        # All of the history precedes the forecast, so all of it may judge a reading.
        screened = self.screened(history, causal=False)
        parts = [forecast(*question) for question in self.questions(screened.components, steps)]
        normal = self.quantity.normal(parts)
        return replace(self.quantity.prediction(normal), set_aside=screened.set_aside)

    def reconstruct(self, panel: Panel, link: bool) -> np.ndarray:
        components = self.screened(panel, causal=False).components
        parts = [m.reconstruct(c, link) for m, c in zip(self.models, components, strict=True)]
        return parts[0] if self.quantity.is_gaussian else self.quantity.combined(parts)

    def components(self, panel: Panel) -> list[Panel]:
        check_readings(panel, "gaussian")
        scale = self.quantity.scale
        check_within(panel.values, (scale.lower, scale.upper), refuse=False)
        return self.quantity.components(panel)

    def screened(self, panel: Panel, causal: bool) -> Screened:
        if self.quantity.is_gaussian and not self.detectors:
            return Screened([panel], None)
        components = self.components(panel)
        if not self.detectors:
            return Screened(components, None)
        return screen(self.detectors, components, self.places(panel), causal)

    def targets(self, at: Any) -> list[Any]:
        """Anything but a panel passes through, for the model to use or refuse."""
        if not isinstance(at, Panel) or at.baseline.ndim != 2:
            return [at] * len(self.models)
        return self.quantity.components(at)

    def parts(
        self, components: list[Panel], at: Panel | None, causal: bool, scopes: Sequence[Scope] = ()
    ) -> list[Prediction]:
        """The Gaussian prediction of each component, and of a point mass's indicator.

        `scopes`, if given, are one for each model or for each of the `questions`.
        """
        return [
            model.predict(panel, targets, causal, scope)
            for (model, panel, targets), scope in zip(
                self.questions(components, at), cycle(scopes or [None])
            )
        ]

    def normal(self, parts: list[Prediction], targets: Panel) -> Prediction:
        normal = self.quantity.normal(parts)
        if self.calibration is None:
            return normal
        multipliers = partial(self.calibration.multipliers, known=self.places(targets).ids >= 0)
        bounds = partial(conformal_bounds, multipliers, normal.mean, normal.std)
        return replace(normal, _bounds=bounds)

    def places(self, panel: Panel) -> Places:
        return places_in(self.models[0].network, panel)

    def questions(self, components: list[Panel], at: Any) -> list[tuple[Fitted, Panel, Any]]:
        """The model, the readings and the targets of each of the `parts`."""
        questions = list(zip(self.models, components, self.targets(at), strict=True))
        if isinstance(self.quantity, Amount) and self.quantity.point_mass is not None:
            model, panel, targets = questions[0]
            marks = self.quantity.point_mass.indicator(panel.values)
            questions.append((model, panel.replace(values=marks), targets))
        return questions


def places_in(network: Network, panel: Panel) -> Places:
    same_labels = (
        panel.sites is None or network.labels is None or np.array_equal(panel.sites, network.labels)
    )
    # Matching a million sites takes longer than screening them.
    if (
        panel.lonlat == network.geometry.lonlat
        and np.array_equal(panel.coords, network.coords)
        and same_labels
    ):
        return Places(network.geometry(panel.coords), np.arange(len(network)))
    sites = network.locate(panel, torch.device("cpu"))
    ids = sites.ids.numpy()
    return Places(sites.points.numpy(), np.where(ids < len(network), ids, -1))


def screen(
    detectors: tuple[Detector | None, ...], components: list[Panel], places: Places, causal: bool
) -> Screened:
    """A reading that is suspect in one component is set aside in all."""
    suspect = np.zeros(components[0].values.shape, bool)
    for detector, component in zip(detectors, components, strict=True):
        if detector is not None:
            suspect |= np.logical_or(*detector.find(component, places, causal=causal))
    return Screened(blanked(components, suspect), suspect)


def blanked(components: list[Panel], cells: np.ndarray) -> list[Panel]:
    if not cells.any():
        return components
    return [panel.replace(values=np.where(cells, np.nan, panel.values)) for panel in components]
