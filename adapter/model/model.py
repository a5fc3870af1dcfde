"""The fitted model of readings, and its posterior given a panel.

Readings go in as Gaussian components, with the suspect ones hidden. The answers come out as
distributions in the readings' own units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import cycle
from typing import Self

import numpy as np

from spadapt.data.calendar import as_numbers
from spadapt.data.distribution import Multipliers, Normal
from spadapt.data.horizon import future_of, times_after
from spadapt.data.panel import Panel, check_readings
from spadapt.data.prediction import Prediction, predicted
from spadapt.data.sites import Sites
from spadapt.faults.detector import Detector
from spadapt.faults.report import warn_of_extremes
from spadapt.faults.screen import Places
from spadapt.mean.residuals import Residuals
from spadapt.model.base import Fitted
from spadapt.model.censoring import at_own_cells
from spadapt.model.joint import Joint
from spadapt.model.process import GaussianPosterior
from spadapt.model.screening import places_of, suspect_cells
from spadapt.model.totals import Bracketed, Brackets
from spadapt.response.detection_limits import censored_cells
from spadapt.response.limits import check_within
from spadapt.response.quantities import Amount, Quantity
from spadapt.validation.conformal import Conformal
from spadapt.validation.ranges import RECENT_STEPS, Ranges, range_of
from spadapt.validation.summary import Score
from spadapt.warning import warn

LONGEST_STUCK = 200  # steps of a constant run that are looked at to judge one of them


@dataclass(frozen=True)
class Model(Fitted):
    """Gaussian processes, with the passage from readings to their components and back.

    Attributes:
        detectors: For each component; empty unless the fit was robust.
        seconds: The usual length of a training step, if the steps were dated.
        is_total: Whether the readings are running totals, which never fall.
        conformal: Conformity scores, after `calibrate`.
        scores: At readings that were hidden in the fit.
        ranges: Of the training panel, by which an unfamiliar one is told.
    """

    quantity: Quantity
    detectors: tuple[Detector | None, ...]
    seconds: float | None
    is_total: bool = False
    conformal: Conformal | None = None
    scores: tuple[Score, ...] = ()
    ranges: Ranges | None = None

    def condition(self, panel: Panel, causal: bool = False, screen: bool = True) -> "Posterior":
        """Take off the mean, transform, and set the faults aside. The posterior then filters."""
        check_readings(panel)
        sites = self.network.locate(panel, self.device)
        components = self.components(self.with_baseline(panel))
        set_aside = None
        if screen and self.detectors:
            set_aside = self.suspects(panel, components, places_of(sites, self.network), causal)
            told = self.detectors[0].told if self.detectors[0] else ()
            warn_of_extremes(panel, set_aside, told)
        residuals = [each.without(set_aside) for each in self.residuals(components, sites)]
        gaps = np.isnan(panel.values) & ~censored_cells(panel)
        return Posterior(self, panel, residuals, gaps, set_aside, causal)

    def suspects(
        self, panel: Panel, components: list[Panel], places: Places, causal: bool
    ) -> np.ndarray:
        """(T, n) the readings to set aside."""
        found, dropouts = (
            suspect_cells(self.detectors, components, places, causal),
            self.quantity.dropouts(panel),
        )
        return found if dropouts is None else found | dropouts

    @property
    def reach(self) -> int:
        """Steps beyond which a reading has no say in a prediction, but for `Dynamics.evidence`."""
        reaches = [each.dynamics.reach for each in self.processes if each.dynamics is not None]
        screens_in_time = any(each and each.screen.interval for each in self.detectors)
        return max([LONGEST_STUCK * screens_in_time, *reaches])

    def components(self, panel: Panel) -> list[Panel]:
        """The latent panels of readings or of targets, given their baseline."""
        if panel.baseline.ndim != 2:
            raise ValueError(f"baseline has shape {panel.baseline.shape}; give (steps, sites)")
        if panel.values is not None:
            scale = self.quantity.scale
            check_within(panel.values, scale.limits, refuse=False)
        return self.quantity.components(panel)

    def residuals(self, components: list[Panel], sites: Sites) -> list[Residuals]:
        """Of each component, and of a point mass's indicator, which its process kriges too."""
        if isinstance(self.quantity, Amount) and (mass := self.quantity.point_mass):
            (amounts,) = components
            marks = None if amounts.values is None else mass.indicator(amounts.values)
            return self.processes[0].with_indicator(amounts, marks, sites)
        return [p.residuals(panel, sites) for p, panel in zip(cycle(self.processes), components)]

    def multipliers(self, targets: Sites, causal: bool | None) -> Multipliers | None:
        """See `Conformal.multipliers`."""
        if self.conformal is None:
            return None
        known = (targets.ids < len(self.network)).cpu().numpy()
        return partial(self.conformal.multipliers, known=known, causal=causal)

    def prediction(
        self,
        parts: Sequence[Normal],
        targets: Panel,
        multipliers: Multipliers | None,
        brackets: Brackets | None = None,
    ) -> Prediction:
        """From the law of each of the `residuals`."""
        latent = replace(self.quantity.normal(parts), multipliers=multipliers)
        law = self.quantity.distribution(latent)
        return predicted(law if brackets is None else Bracketed(law, brackets), targets)

    def reconstruct(self, panel: Panel, link: bool) -> np.ndarray:
        """Readings have no link: their reconstruction is always in their own units."""
        each = zip(self.processes, self.condition(panel).residuals, strict=False)
        parts = [process.plain.reconstruct(given.undiscounted()) for process, given in each]
        return self.quantity.combined(parts)


@dataclass(frozen=True)
class Posterior:
    """A model given a panel's readings; if `causal`, each step given no later one.

    Attributes:
        residuals: See `Model.residuals`.
        gaps: (T, n) the cells that came without a reading.
        set_aside: And those that were taken for faults; None if the model does not screen.
    """

    model: Model
    panel: Panel
    residuals: list[Residuals]
    gaps: np.ndarray
    set_aside: np.ndarray | None
    causal: bool

    def at(self, targets: Panel | None = None) -> Prediction:
        """A new reading at each target, by default at each of the panel's own cells."""
        wanted, questions, multipliers = self._ask(targets)
        parts = [gaussian.at(cells) for gaussian, cells in questions]
        model = replace(self.model, quantity=self._quantity(targets))
        brackets = self._brackets(questions[0][1].sites)
        prediction = model.prediction(parts, wanted, multipliers, brackets)
        self._check(wanted, prediction)
        return replace(prediction, set_aside=self.set_aside, _panels=(self.panel, targets))

    def forecast(self, steps: int | Panel) -> Prediction:
        """At a panel of later targets, or for some steps with the last baseline held."""
        model, history = self.model, self.panel
        if self.residuals[0].gaps.all():
            raise ValueError("the history has no readings to forecast from")
        if model.mean and not history.has_baseline:  # a baseline is held, but a trend goes on
            steps = steps if isinstance(steps, Panel) else future_of(history, steps)[0]
            if steps.times is None:
                times = times_after(history.times, steps.n_steps, model.seconds)
                steps = steps.replace(times=times)
        future, leads = future_of(history, steps)
        future = model.with_baseline(future.replace(values=None))
        sites = model.network.locate_targets(future, history, self.residuals[0].sites)
        ahead = model.residuals(model.components(future), sites)
        each = zip(cycle(model.processes), *_weighted_alike(self.residuals, ahead))
        parts = [process.forecast(given, cells, leads) for process, given, cells in each]
        panels = history, future if isinstance(steps, Panel) else history
        prediction = model.prediction(parts, future, None, self._brackets(sites, future.n_steps))
        self._check(future, prediction)
        return replace(prediction, set_aside=self.set_aside, _panels=panels)

    def joint(self, targets: Panel | None = None) -> Joint:
        """The law of all the targets together, which gives samples, bands and regional means."""
        model = self.model
        assert not self.causal, "only the smoother gives joint draws"
        asked = self._ask(targets)
        brackets = self._brackets(asked[1][0][1].sites)
        return Joint(self._quantity(targets), model.processes, self.residuals, *asked, brackets)

    def without(self, cells: np.ndarray) -> Self:
        """As if some cells, and those that were set aside, had come without a reading."""
        residuals = [each.without(cells) for each in self.residuals]
        return replace(self, residuals=residuals, gaps=residuals[0].gaps)

    def latent(self) -> Normal:
        """The normal behind the prediction of each of the panel's own cells."""
        each = zip(self.gaussians, self.residuals, strict=True)
        return self.model.quantity.normal([gaussian.at(cells) for gaussian, cells in each])

    @cached_property
    def gaussians(self) -> list[GaussianPosterior]:
        """The posterior of each of the `residuals`."""
        pattern = ~np.all(self.gaps, axis=0), np.all(self.gaps, axis=1)
        each = zip(cycle(self.model.processes), self.residuals)
        return [process.condition(given, self.causal, *pattern) for process, given in each]

    def _quantity(self, targets: Panel | None) -> Quantity:
        if targets is not None:
            return self.model.quantity
        return at_own_cells(self.model.quantity, self.panel, self._latent_without)

    def _latent_without(self, cells: np.ndarray) -> Normal:
        return (self.without(cells) if cells.any() else self).latent()

    def _check(self, targets: Panel, prediction: Prediction) -> None:
        """Warns if the model does not describe the panel, and names the likeliest cause."""
        model, panel, given = self.model, self.panel, self.residuals[0]
        rows = np.flatnonzero(~np.all(given.gaps, axis=1))[-RECENT_STEPS:]
        # Against a baseline of 0, what is wanted is the residuals.
        is_bare = model.needs_baseline and not (panel.baseline.any() and targets.baseline.any())
        if model.ranges is None or not len(rows) or is_bare:
            return
        readings, recent = (
            range_of(panel.values, ~given.gaps),
            model.with_baseline(panel.select(rows)),
        )
        baselines = [each.baseline for each in (panel, targets) if each.has_baseline]
        if message := (
            model.ranges.other_units(baselines * model.needs_baseline, readings)
            or model.ranges.staleness(recent, given.sites.ids.cpu().numpy())
            or model.ranges.excess(prediction.mean, readings)
        ):
            warn(message)

    def _brackets(self, targets: Sites, ahead: int = 0) -> Brackets | None:
        """Those of a running total, at the targets that are among the panel's sites.

        With steps `ahead`, those of a forecast.
        """
        given = self.residuals[0]
        if not self.model.is_total or (times := as_numbers(self.panel.times)) is None:
            return None
        sound = replace(given, values=np.where(given.gaps, np.nan, self.panel.values))
        readings = sound.on(targets).values
        return (
            Brackets.after(readings, times, ahead)
            if ahead
            else Brackets.of(readings, times, self.causal)
        )

    def _ask(
        self, targets: Panel | None
    ) -> tuple[Panel, list[tuple[GaussianPosterior, Residuals]], Multipliers | None]:
        model, posterior = self.model, self
        wanted, sites = model.targets(targets, self.panel, self.residuals[0].sites)
        cells, known = self.residuals, len(model.network)
        if known < wanted.coords.shape[1] + 2 and (sites.ids >= known).any():
            warn(
                f"the model was fitted at {known} site(s), too few to learn how readings change "
                "with distance; at other places, neither means nor intervals can be trusted"
            )
        if targets is not None:
            cells = model.residuals(model.components(wanted), sites)
            given, cells = _weighted_alike(self.residuals, cells)
            posterior = self if given is self.residuals else replace(self, residuals=given)
        if self.panel.times is None and wanted.times is not None:  # the targets date the readings
            dated = [each.dated(wanted.times) for each in posterior.residuals]
            posterior = replace(self, residuals=dated)
        multipliers = model.multipliers(sites, posterior.gaussians[0].causal)
        return wanted, list(zip(posterior.gaussians, cells, strict=True)), multipliers


def _weighted_alike(
    readings: list[Residuals], targets: list[Residuals]
) -> tuple[list[Residuals], list[Residuals]]:
    """If only one side brings its baseline, that keeps its full weight."""
    if (readings[0].discount is None) == (targets[0].discount is None):
        return readings, targets
    return [each.undiscounted() for each in readings], [each.undiscounted() for each in targets]
