"""The stationary covariance of the fine-scale part."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from spadapt.data.sites import Sites, exact_distances


@dataclass(frozen=True)
class MaternKernel:
    """A Matérn 1/2 field, a Matérn 3/2 field, a level, a slope on each feature, and a nugget.

    Attributes:
        variances: (2,) of the rough and the smooth field.
        metrics: (2, d, d) maps under which each field is isotropic with range 1.
        feature_rates: (2, q) inverse length scales of each field along the features.
        level: Variance of a shift common to all sites.
        slopes: (q,) variance of the coefficient on each feature, such as a lapse rate.
        nugget: Variance of what each site shares with no other.
    """

    variances: Tensor
    metrics: Tensor
    feature_rates: Tensor
    level: Tensor
    slopes: Tensor
    nugget: Tensor

    def __call__(self, rows: Sites, columns: Sites) -> Tensor:
        if not (self.variances.requires_grad or self._is_present):
            return rows.points.new_zeros(len(rows), len(columns))  # that of a model without biases
        rough, smooth = (self._distance(field, rows, columns) for field in range(2))
        shared = self.level
        if len(self.slopes):
            shared = torch.addmm(shared, rows.features * self.slopes, columns.features.T)
        # Each pass over the matrix costs about as much as an exponential, so they are few.
        total = torch.addcmul(shared, self.variances[0], rough.neg().exp_())
        total.addcmul_(smooth.add(1).mul_(self.variances[1]), smooth.neg().exp_())
        if rows is columns:
            total.diagonal().add_(self.nugget)
            return total
        return total.addcmul_(rows.same_as(columns), self.nugget)

    def diagonal(self, sites: Sites) -> Tensor:
        return self.variances.sum() + self.level + sites.features**2 @ self.slopes + self.nugget

    def scaled(self, factor: Tensor | float) -> Self:
        return replace(
            self,
            variances=self.variances * factor,
            level=self.level * factor,
            slopes=self.slopes * factor,
            nugget=self.nugget * factor,
        )

    @property
    def _is_present(self) -> bool:
        return bool(self.variances.sum() + self.level + self.slopes.sum() + self.nugget)

    def _distance(self, field: int, rows: Sites, columns: Sites) -> Tensor:
        def stretched(sites: Sites) -> Tensor:
            parts = [sites.points @ self.metrics[field], sites.features * self.feature_rates[field]]
            return torch.cat(parts, dim=1)

        return exact_distances(stretched(rows), stretched(columns))
