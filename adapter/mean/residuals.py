"""What the mean leaves of a panel: the one record of cells that the Gaussian model works on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from spadapt.basis.bernoulli import pseudo_response
from spadapt.basis.trend import TrendNetwork
from spadapt.data.distribution import Normal
from spadapt.data.panel import Panel
from spadapt.data.sites import Sites
from spadapt.data.timeline import Timeline
from spadapt.mean.scales import SiteScales


@dataclass(frozen=True)
class Reweighting:
    """The baseline's departure from its training mean, `centre`, counts `weight` times.

    Attributes:
        nothing: The latent baseline of a caller who passes 0 to work on residuals. It is NaN if 0
            is a usual value of the real one, as for rain.
    """

    weight: float
    centre: float
    nothing: float

    def suits(self, panel: Panel) -> bool:
        return panel.has_baseline and not (panel.baseline == self.nothing).all()


@dataclass(frozen=True)
class Residuals:
    """Latent readings = `scale` × (`baseline` + `values`), each (T, n). Targets have no values.

    Attributes:
        covariates: (T, n, p) as given.
        site_scales: If there are any, `restored` gives the latent readings.
        times: The rows' labels.
        order: Their places on the clock, once they are `along` a timeline.
        discount: What a `Reweighting` took off the baseline.
    """

    sites: Sites
    values: np.ndarray
    baseline: np.ndarray
    covariates: np.ndarray | None
    scale: float
    times: np.ndarray | None
    site_scales: SiteScales | None = None
    order: Timeline | None = None
    discount: np.ndarray | None = None

    @classmethod
    def of(cls, panel: Panel, sites: Sites, scale: float) -> Self:
        values = np.broadcast_to(np.nan, panel.baseline.shape)
        if panel.values is not None:
            values = (panel.values - panel.baseline) / scale
        return cls(sites, values, panel.baseline / scale, panel.covariates, scale, panel.times)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def tensor(self) -> Tensor:
        """The values, on the device of the sites."""
        return to_tensor(self.values, self.sites.device)

    @cached_property
    def gaps(self) -> np.ndarray:
        return np.isnan(self.values)

    @property
    def timeline(self) -> Timeline:
        assert self.order is not None
        return self.order

    @property
    def layers(self) -> np.ndarray:
        """(1 + p, T, n) what is known of every cell: the baseline, and then the covariates.

        A baseline whose local detail is discounted may still know the whole network's course.
        """
        baseline = self.baseline if self.discount is None else self.baseline + self.discount
        if self.covariates is None:
            return baseline[None]
        return np.concatenate([baseline[None], np.moveaxis(self.covariates, 2, 0)])

    def less_trend(self, trend: TrendNetwork | None, limit: float = np.inf) -> Self:
        """With the trend counted as part of the baseline. Without one, no covariate counts."""
        if trend is None:
            return replace(self, covariates=None)
        return self.less(trend_of(trend, self.covariates).cpu().numpy().clip(-limit, limit))

    def reweighted(self, reweighting: Reweighting | None) -> Self:
        if reweighting is None:
            return self
        discount = (1 - reweighting.weight) * (self.baseline - reweighting.centre)
        return replace(self.less(-discount), discount=discount)

    def undiscounted(self) -> Self:
        """With the baseline at its full weight again."""
        return self if self.discount is None else replace(self.less(self.discount), discount=None)

    def less(self, shift: np.ndarray) -> Self:
        """With a stage of the mean counted as part of the baseline."""
        return replace(self, values=self.values - shift, baseline=self.baseline + shift)

    def scaled(self, site_scales: SiteScales | None) -> Self:
        if site_scales is None:
            return self
        ratios, (level, usual) = site_scales(self.sites), site_scales.means_at(self.sites)
        values = level + (self.values - level) / ratios
        baseline = usual + (self.baseline - usual) / ratios
        return replace(self, values=values, baseline=baseline, site_scales=site_scales)

    @property
    def units(self) -> np.ndarray | float:
        """What 1 is on the latent scale, at each site."""
        return self.scale * (self.site_scales(self.sites) if self.site_scales else 1.0)

    def restored(self, values: np.ndarray) -> np.ndarray:
        """The latent readings that have these `values`, which are overwritten."""
        values += self.baseline
        values *= self.units
        if self.site_scales:
            values += (self.scale - self.units) * self.site_scales.means_at(self.sites).sum(0)
        return values

    def without(self, cells: np.ndarray | None) -> Self:
        """With a mask of cells hidden."""
        if cells is None or not cells.any():
            return self
        return replace(self, values=np.where(cells, np.nan, self.values))

    def dated(self, times: np.ndarray | None) -> Self:
        return replace(self, times=times)

    def during(self, steps: slice) -> Self:
        times = None if self.times is None else self.times[steps]
        order = None if self.order is None else self.order.part(steps)
        return self.mapped(lambda cells: cells[steps], times=times, order=order)

    def on(self, sites: Sites) -> Self:
        """At other sites, of which those that are not here have nothing but NaN."""
        if torch.equal(sites.ids, self.sites.ids):
            return self
        found, position = (each.cpu().numpy() for each in self.sites.look_up(sites))

        def moved(cells: np.ndarray) -> np.ndarray:
            columns = np.full((len(cells), len(sites), *cells.shape[2:]), np.nan, cells.dtype)
            columns[:, found] = cells[:, position]
            return columns

        return self.mapped(moved, sites=sites)

    def along(self, timeline: Timeline, *later: Self) -> Self:
        """These rows and any `later` ones in order of time, with NaN at the absent steps."""

        def spread(name: str) -> Any:
            rows = [getattr(part, name) for part in (self, *later)]
            return (
                None
                if any(each is None for each in rows)
                else timeline.spread(np.concatenate(rows))
            )

        cells = {name: spread(name) for name in ("values", "baseline", "covariates", "discount")}
        return replace(self, **cells, times=None, order=timeline)

    def mapped(self, change: Callable[[np.ndarray], np.ndarray], **others: Any) -> Self:
        for name in ("values", "baseline", "covariates", "discount"):
            if (cells := getattr(self, name)) is not None:
                others[name] = change(cells)
        return replace(self, **others)

    def normal(self, mean: np.ndarray, variance: np.ndarray) -> Normal:
        """The law of these cells' latent readings, from that of their values.

        It overwrites both, since they may be most of the memory in use.
        """
        mean, std = self.restored(mean), np.sqrt(variance, out=variance)
        std *= self.units
        std[np.isnan(mean)] = np.nan  # a target with no baseline has no prediction
        return Normal(mean, std)

    def errors(self, normal: Normal) -> np.ndarray:
        """Of the readings under such a law, in standard deviations."""
        return (self.restored(self.values.copy()) - normal.mean) / normal.std


def as_logits(panel: Panel) -> Panel:
    """Zeros and ones as the paper's pseudo-response."""
    logits = pseudo_response(to_tensor(panel.values, torch.device("cpu")))
    return panel.replace(values=logits.numpy())


def to_tensor(array: np.ndarray, device: torch.device) -> Tensor:
    # A reversed axis of length 1 passes as contiguous, and torch refuses its stride.
    shareable = array.flags.c_contiguous and array.flags.writeable and min(array.strides) >= 0
    return torch.from_numpy(array if shareable else array.copy()).to(device)


def trend_of(trend: TrendNetwork, covariates: np.ndarray | None) -> Tensor:
    width, given = len(trend.centre), 0 if covariates is None else covariates.shape[2]
    if covariates is None or given != width:
        raise ValueError(
            f"the adapter was fitted with {width} covariate(s), but this panel has {given}; "
            "every panel needs the same covariates"
        )
    with torch.no_grad():
        return trend(to_tensor(covariates, trend.centre.device))
