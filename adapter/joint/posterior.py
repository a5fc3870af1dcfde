"""The predictions of each variable alone, moved by the news of its helpers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spadapt.data.distribution import Distribution, Normal
from spadapt.data.panel import Panel
from spadapt.data.prediction import Prediction
from spadapt.joint.cells import Cells, View, cells_of, depths_ahead
from spadapt.joint.fit import Help
from spadapt.joint.overlap import Overlap, order_in_time, same_stations
from spadapt.joint.unmeasured import Unmeasured, cells_from
from spadapt.joint.variable import News, Variable, latent_of
from spadapt.response.quantities import Direction


@dataclass(frozen=True)
class Patched(Distribution):
    """One distribution at a mask of `cells`, and another at the rest."""

    mean: np.ndarray
    std: np.ndarray
    cells: np.ndarray
    inside: Distribution
    outside: Distribution

    def quantile(self, level: float) -> np.ndarray:
        return _patch(self.outside.quantile(level), self.cells, self.inside.quantile(level))

    def exceedance(self, threshold: np.ndarray) -> np.ndarray:
        inside = self.inside.exceedance(np.broadcast_to(threshold, self.cells.shape)[self.cells])
        return _patch(self.outside.exceedance(threshold), self.cells, inside)


def helped(
    variables: Mapping[str, Variable], name: str, alone: Prediction, help: Help
) -> Prediction:
    """In the variable's gaps, at the targets that are stations of a helper."""
    variable, helpers = variables[name], [variables[each] for each in help.helpers]
    overlaps = [helper.seen_from(alone) for helper in helpers]
    rows = order_in_time(alone)
    columns = np.flatnonzero(np.any([each.columns >= 0 for each in overlaps], axis=0))
    own, normal = variable.seen_from(alone).part(rows, columns), _part(alone, rows, columns)
    chosen = own.take(variable.gaps, True) & ~np.isnan(normal.mean)
    if not chosen.any():
        return alone
    views = []
    for helper, overlap in zip(helpers, overlaps, strict=True):
        before = _in_the_same_gaps(helper, variable).normal
        news = helper.news(before, helper.normal)
        views.append(View.of(helper, overlap.part(rows, columns), before, news))
    target = View(variable, own, normal)
    cells = cells_of(target, views, chosen, with_context=help.refinement is not None)
    shift, factor = help(cells)
    if help.unmeasured is not None:
        new = _never_read(target, alone, columns, help.unmeasured.measured) & chosen
        if new.any():
            found = _at_unmeasured(target, views, new, help.unmeasured)
            shift[new[chosen]], factor[new[chosen]] = found
    return _moved(alone, variable, (rows, columns), chosen, shift, factor)


def _never_read(
    target: View, alone: Prediction, columns: np.ndarray, measured: np.ndarray
) -> np.ndarray:
    """The cells of stations that had no reading in training, and have none to go by now."""
    variable, gaps = target.variable, np.isnan(target.readings)
    network = variable.posterior.model.network
    known = Panel(None, network.coords, sites=network.labels, lonlat=alone.lonlat)
    is_new = ~np.isin(same_stations(alone, known, variable.geometry)[columns], measured)
    if not variable.uses_time:
        return gaps & is_new
    so_far = np.logical_and.accumulate(gaps)
    return is_new & so_far & (variable.posterior.causal | so_far[-1])


def _at_unmeasured(
    target: View, helpers: list[View], new: np.ndarray, unmeasured: Unmeasured
) -> tuple[np.ndarray, np.ndarray]:
    """The shift and the factor at the `new` cells."""

    def stations(view: View) -> np.ndarray:
        return np.isin(np.arange(view.variable.panel.n_sites), view.overlap.columns[new.any(0)])

    errors = [h.overlap.take(h.variable.errors_if_new(stations(h)))[new] for h in helpers]
    shift, factor = unmeasured.link(cells := cells_from(errors))
    variable, own, unit = target.variable, stations(target), np.ones(len(shift))
    if own.any() and not variable.gaps[:, ~own].all():
        step_alone = target.overlap.take(variable.forgetting(own).normal.std)
        unit = np.nan_to_num(step_alone / target.normal.std, nan=1)[new]
    factor *= (unit * unmeasured.widening) ** unmeasured.trust
    return shift * unit, np.where(cells.is_read.any(1), factor, 1)


def helped_ahead(
    variables: Mapping[str, Variable],
    name: str,
    alone: Mapping[str, Prediction],
    steps: Mapping[str, int | Panel],
    help: Help,
) -> Prediction:
    """A forecast gains from what the helpers read while the variable's sensor was out."""
    variable, wanted = variables[name], alone[name]
    rows, columns = map(np.arange, wanted.mean.shape)
    errors, shares = np.zeros((2, *wanted.mean.shape, len(help.helpers)))
    for k, other in enumerate(help.helpers):
        helper = variables[other]
        shown = _in_the_same_gaps(helper, variable)
        if shown is not helper and not shown.gaps.all():
            before = latent_of(shown.posterior.forecast(steps[other]))
            news = News.between(helper.quantity, before, latent_of(alone[other]))
            overlap = Overlap.of(wanted, alone[other], helper.geometry)
            errors[..., k], shares[..., k] = overlap.take(news.error), overlap.take(news.share)
    chosen = ~np.isnan(wanted.mean)
    depth = depths_ahead(variable, wanted)[chosen]
    cells = Cells.bare(depth, np.nan_to_num(errors[chosen]), np.nan_to_num(shares[chosen]))
    return _moved(wanted, variable, (rows, columns), chosen, *help.link(cells))


def _in_the_same_gaps(helper: Variable, variable: Variable) -> Variable:
    return helper.without(variable.seen_from(helper.panel).take(variable.gaps, True))


def _part(prediction: Prediction, rows: np.ndarray, columns: np.ndarray) -> Normal:
    normal, part = latent_of(prediction), np.ix_(rows, columns)
    return Normal(normal.mean[part], normal.std[part])


def _moved(
    alone: Prediction,
    variable: Variable,
    part: tuple[np.ndarray, np.ndarray],
    chosen: np.ndarray,
    shift: np.ndarray,
    factor: np.ndarray,
) -> Prediction:
    """At the `chosen` cells of a `part` of the targets. Cells without news stay as they were."""
    shifts, factors = np.zeros(alone.mean.shape), np.ones(alone.mean.shape)
    rows, columns = np.nonzero(chosen)
    where = part[0][rows], part[1][columns]
    shifts[where], factors[where] = shift, factor
    cells, normal = (shifts != 0) | (factors != 1), latent_of(alone)
    if not cells.any():
        return alone
    std, quantity = normal.std[cells], variable.quantity
    centre = normal.mean[cells] + std * shifts[cells]
    centre = quantity.readings(centre) if isinstance(quantity, Direction) else centre
    inside = quantity.distribution(Normal(centre, std * factors[cells]))
    mean, std = _patch(alone.mean, cells, inside.mean), _patch(alone.std, cells, inside.std)
    law = Patched(mean, std, cells, inside, alone._distribution)  # noqa: SLF001
    return replace(alone, mean=mean, std=std, _law=law)


def _patch(array: np.ndarray, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    patched = array.copy()
    patched[cells] = values
    return patched
