"""One variable given its own readings, on the scale on which its errors are normal."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import erfcx

from spadapt.data.distribution import Normal, Transformed
from spadapt.data.geometry import Geometry
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.joint.overlap import Overlap
from spadapt.model.model import Posterior
from spadapt.response.directions import WrappedNormal
from spadapt.response.point_mass import sides
from spadapt.response.quantities import Direction, Quantity
from spadapt.warning import warn

WILDEST = 8.0  # standard deviations; a larger error is as likely a fault, and says no more
LEAST_SHARE = 0.01  # keeps the covariance of the news invertible


@dataclass(frozen=True)
class News:
    """What a helper's readings in another variable's gaps add to its own prediction there.

    Attributes:
        error: How far they move that prediction, in its standard deviations. At a reading this
            is the prediction's error.
        share: Of its variance that they remove: 1 at a reading.
    """

    error: np.ndarray
    share: np.ndarray

    @classmethod
    def between(cls, quantity: Quantity, before: Normal, after: Normal) -> Self:
        error = difference(quantity, after.mean, before.mean) / before.std
        return cls(error.clip(-WILDEST, WILDEST), (1 - (after.std / before.std) ** 2).clip(0, 1))


@dataclass(frozen=True)
class Variable:
    """All arrays have the shape of the posterior's panel."""

    posterior: Posterior

    @property
    def panel(self) -> Panel:
        return self.posterior.panel

    @property
    def quantity(self) -> Quantity:
        return self.posterior.model.quantity

    @property
    def geometry(self) -> Geometry:
        return self.posterior.model.network.geometry

    @property
    def gaps(self) -> np.ndarray:
        """The readings that were set aside are among them."""
        return self.posterior.residuals[0].gaps

    @property
    def ids(self) -> np.ndarray:
        """(n,) the numbers of the sites; a new one's lies beyond the training sites'."""
        return self.posterior.residuals[0].sites.ids.cpu().numpy()

    @property
    def uses_time(self) -> bool:
        return self.posterior.model.uses_time and self.panel.times is not None

    @cached_property
    def readings(self) -> np.ndarray:
        return np.where(self.gaps, np.nan, self.panel.values)

    @cached_property
    def normal(self) -> Normal:
        # A copy, which takes the filter's large state with it.
        return replace(self.posterior).latent()

    def predict(self, targets: Panel | None) -> Prediction:
        """As `SpatialAdapter.predict`."""
        prediction = replace(self.posterior).at(targets)
        if targets is None:
            vars(self)["normal"] = latent_of(prediction)
        has_baseline = self.panel.has_baseline and (targets or self.panel).has_baseline
        if self.posterior.model.needs_baseline and not has_baseline:
            warn(
                "it was fitted with a baseline, but this panel or its targets have none; 0 is used"
            )
        return prediction

    def without(self, cells: np.ndarray) -> Self:
        return type(self)(self.posterior.without(cells)) if (cells & ~self.gaps).any() else self

    def forgetting(self, sites: np.ndarray) -> Self:
        """With each step alone, and nothing read or learned at an (n,) mask of sites."""
        model, ids = self.posterior.model, self.posterior.residuals[0].sites.ids
        processes = tuple(
            each.without(ids[sites.nonzero()[0].tolist()]) for each in model.processes
        )
        posterior = replace(model, processes=processes).condition(self.panel, screen=False)
        return type(self)(posterior.without(self.gaps | sites))

    def errors_if_new(self, sites: np.ndarray) -> np.ndarray:
        """Standardised, of the readings at those sites when `forgetting` them; NaN elsewhere."""
        if not (~self.gaps[:, sites]).any() or self.gaps[:, ~sites].all():
            return np.full(self.gaps.shape, np.nan)
        errors = _errors(self.quantity, self.readings, self.forgetting(sites).normal)
        return np.where(sites, errors.clip(-WILDEST, WILDEST), np.nan)

    def seen_from(self, table: Panel | Prediction) -> Overlap:
        return Overlap.of(table, self.panel, self.geometry)

    def news(self, before: Normal, after: Normal) -> News:
        """From a prediction without some readings to those readings, or else to one `after`."""
        is_read, errors = ~np.isnan(self.readings), _errors(self.quantity, self.readings, before)
        elsewhere = News.between(self.quantity, before, after)
        return News(
            np.where(is_read, errors.clip(-WILDEST, WILDEST), elsewhere.error),
            np.where(is_read, 1.0, np.minimum(elsewhere.share, 1 - LEAST_SHARE)),
        )


def difference(quantity: Quantity, latent: np.ndarray, other: np.ndarray) -> np.ndarray:
    if isinstance(quantity, Direction):
        return quantity.circle.difference(latent, other)
    return latent - other


def latent_of(prediction: Prediction) -> Normal:
    law = prediction._distribution  # noqa: SLF001
    if isinstance(law, Transformed):
        return law.latent
    return law.unwound if isinstance(law, WrappedNormal) else Normal(law.mean, law.std)


def _errors(quantity: Quantity, readings: np.ndarray, normal: Normal) -> np.ndarray:
    """In standard deviations. A reading at a limit has the mean error of all beyond the limit."""
    scale = quantity.scale
    errors = difference(quantity, scale.forward(readings), normal.mean) / normal.std
    side = sides(readings, scale.limits)
    beyond = -side * np.sqrt(2 / np.pi) / erfcx(-side * errors / np.sqrt(2))
    return np.where(side == 0, errors, beyond)
