"""The fault screen, over all the components of a quantity."""

import numpy as np

from spadapt.data.geometry import Geometry
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.data.sites import Sites
from spadapt.faults.detector import Detector
from spadapt.faults.screen import Places
from spadapt.response.quantities import Quantity

Detectors = tuple[Detector | None, ...]


def own_places(panel: Panel) -> Places:
    points = Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
    return Places(points, np.arange(panel.n_sites))


def places_of(sites: Sites, network: Network) -> Places:
    ids = sites.ids.cpu().numpy()
    return Places(sites.points.cpu().numpy(), np.where(ids < len(network), ids, -1))


def fit_detectors(
    quantity: Quantity, components: list[Panel], places: Places, interval: float | None
) -> Detectors:
    return tuple(Detector.fit(each, places.points, interval, quantity.scale) for each in components)


def suspect_cells(
    detectors: Detectors, components: list[Panel], places: Places, causal: bool
) -> np.ndarray:
    """A reading that is suspect in one component is set aside in all."""
    suspect = np.zeros(components[0].values.shape, bool)
    for detector, component in zip(detectors, components, strict=True):
        if detector is not None:
            suspect |= np.logical_or(*detector.find(component, places, causal=causal))
    return suspect
