"""Some gaps of one variable, with all that the variable and its helpers say of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from spadapt.data.distribution import Normal
from spadapt.data.fading import faded_sums
from spadapt.data.prediction import Prediction
from spadapt.joint.overlap import Overlap, order_in_time, same_stations
from spadapt.joint.variable import News, Variable, difference

ENDLESS = 1e6  # steps to a reading that there is not
LOCAL_RATES = (0.1, 0.01)  # at which a step's weight in a local slope fades
PRIOR_STEPS = 5.0  # that the whole network's slope counts for in a local one


@dataclass(frozen=True)
class Cells:
    """C cells and U helpers.

    Attributes:
        depth: (C,) see `depths`.
        error, share: (C, U) the `News` of each helper.
        own, context: (C, ·) and (C, U, ·) further inputs of a `Refinement`; NaN if unknown.
    """

    depth: np.ndarray
    error: np.ndarray
    share: np.ndarray
    own: np.ndarray
    context: np.ndarray

    @classmethod
    def bare(cls, depth: np.ndarray, error: np.ndarray, share: np.ndarray) -> Self:
        return cls(depth, error, share, np.empty((len(depth), 0)), np.empty((*error.shape, 0)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def is_read(self) -> np.ndarray:
        """(C, U) where a helper has a reading at the cell itself."""
        return self.share == 1

    def of_helpers(self, kept: np.ndarray) -> Self:
        error, share, context = self.error[:, kept], self.share[:, kept], self.context[:, kept]
        return replace(self, error=error, share=share, context=context)

    def told_by(self, heard: np.ndarray) -> Self:
        """With no news but that of a (C, U) mask."""
        return replace(self, error=self.error * heard, share=self.share * heard)


@dataclass(frozen=True)
class View:
    """A variable on a table whose rows are in order of time.

    Attributes:
        overlap: From that table to the variable's panel.
        normal: Its prediction on the table, made without the readings in the gaps to be filled.
        news: On the table, if the variable is a helper.
    """

    variable: Variable
    overlap: Overlap
    normal: Normal
    news: News | None = None

    @classmethod
    def of(
        cls, variable: Variable, overlap: Overlap, normal: Normal, news: News | None = None
    ) -> Self:
        """From a prediction and news that have the shape of the variable's own panel."""
        taken = news and News(*(np.nan_to_num(overlap.take(x)) for x in (news.error, news.share)))
        normal = Normal(overlap.take(normal.mean), overlap.take(normal.std))
        return cls(variable, overlap, normal, taken)

    @cached_property
    def readings(self) -> np.ndarray:
        return self.overlap.take(self.variable.readings)

    @cached_property
    def changes(self) -> np.ndarray:
        """Of each reading since the last step, beyond the mean change of the network."""
        variable, order = self.variable, order_in_time(self.variable.panel)
        latent = variable.quantity.scale.forward(variable.readings[order])
        changes = np.full(latent.shape, np.nan)
        changes[order[1:]] = difference(variable.quantity, latent[1:], latent[:-1])
        count = np.maximum(np.count_nonzero(~np.isnan(changes), axis=1), 1)
        return self.overlap.take(changes - (np.nansum(changes, 1) / count)[:, None])

    def surroundings(self, gaps: np.ndarray) -> list[np.ndarray]:
        """The level and spread of the prediction, and the way to the steps before and after."""
        quantity, mean, std = self.variable.quantity, self.normal.mean, self.normal.std
        completed = np.where(gaps, np.nan, quantity.scale.forward(self.readings))
        completed = np.pad(np.where(np.isnan(completed), mean, completed), [(1, 1), (0, 0)], "edge")
        beside = [
            difference(quantity, each, mean) / std for each in (completed[:-2], completed[2:])
        ]
        return [mean, np.log(std), *(np.arcsinh(each) * self.variable.uses_time for each in beside)]


def cells_of(
    target: View, helpers: Sequence[View], chosen: np.ndarray, *, with_context: bool
) -> Cells:
    """At a mask of the target's gaps. The context looks ahead, so a causal prediction has none."""
    gaps, causal = np.isnan(target.readings), target.variable.posterior.causal
    depth = depths(gaps, causal) if target.variable.uses_time else np.full(gaps.shape, ENDLESS)
    news = [helper.news for helper in helpers if helper.news is not None]
    error = np.column_stack([each.error[chosen] for each in news])
    share = np.column_stack([each.share[chosen] for each in news])
    if not with_context:
        return Cells.bare(depth[chosen], error, share)
    each = [_at(chosen, [*h.surroundings(gaps), *_relations(target, h)]) for h in helpers]
    own = _at(chosen, target.surroundings(gaps))
    return Cells(depth[chosen], error, share, own, np.stack(each, axis=1))


def depths(gaps: np.ndarray, causal: bool) -> np.ndarray:
    """The variance of a random walk in each gap, in steps: ½ in a lone gap, or 1 if `causal`."""
    steps = np.arange(len(gaps))[:, None]
    before = steps - np.maximum.accumulate(np.where(gaps, -ENDLESS, steps))
    after = np.minimum.accumulate(np.where(gaps, 2 * ENDLESS, steps)[::-1])[::-1] - steps
    return before if causal else before * after / np.maximum(before + after, 1)


def depths_ahead(variable: Variable, forecast: Prediction) -> np.ndarray:
    """The causal `depths` of a forecast's cells, as if its rows were the next steps."""
    if not variable.uses_time:
        return np.full(forecast.mean.shape, ENDLESS)
    columns = same_stations(forecast, variable.panel, variable.geometry)
    history = Overlap(order_in_time(variable.panel), columns).take(variable.gaps, True)
    return depths(np.vstack([history, np.ones(forecast.mean.shape, bool)]), True)[len(history) :]


def _relations(target: View, helper: View) -> list[np.ndarray]:
    """Where the helper's reading lies in the target's prediction, and what local slopes predict.

    The first tells of a bound, as PM2.5 is one of PM10. The slopes are those between the two
    variables' changes at the station itself, around that time.
    """
    assert helper.news is not None
    normal, quantity = target.normal, target.variable.quantity
    place = difference(quantity, quantity.scale.forward(helper.readings), normal.mean) / normal.std
    found, both = [np.tanh(place / 3)], ~np.isnan(target.changes + helper.changes)
    both &= target.variable.uses_time
    own, other = np.where(both, target.changes, 0), np.where(both, helper.changes, 0)
    error = helper.news.error * helper.normal.std / normal.std
    for rate in LOCAL_RATES:
        slope = _around(own * other, rate) / np.maximum(_around(other**2, rate), 1e-300)
        found.append(np.arcsinh(slope * error))
    return found


def _around(series: np.ndarray, rate: float) -> np.ndarray:
    both_ways = faded_sums(series, rate) + faded_sums(series[::-1], rate)[::-1] - series
    return both_ways + PRIOR_STEPS * series.mean()


def _at(chosen: np.ndarray, layers: list[np.ndarray]) -> np.ndarray:
    return np.column_stack([layer[chosen] for layer in layers])
