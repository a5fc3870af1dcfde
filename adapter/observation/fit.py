"""Fitting the observation layer, around one fit of the Gaussian model for each component."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spadapt.data.geometry import Geometry
from spadapt.data.neighbours import usual_interval
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.faults.detector import Detector
from spadapt.faults.screen import Places
from spadapt.fitting.options import Options
from spadapt.fitting.task import check_readings
from spadapt.observation.hidden import fit_point_mass
from spadapt.observation.model import Observed, blanked, places_in, screen
from spadapt.prediction.fitted import Fitted, Outcome
from spadapt.response.choice import choose_scale
from spadapt.response.directions import Circle, looks_like_degrees
from spadapt.response.limits import (
    NO_LIMITS,
    Limits,
    as_argument,
    check_within,
    describe,
    plain_limits,
)
from spadapt.response.point_mass import has_point_mass
from spadapt.response.quantities import Amount, Direction, Quantity
from spadapt.warning import warn

WILD = 10.0  # times the range of the middle 90% of the readings; hardly a downpour goes further

GaussianFit = Callable[[Panel, Panel | None], Outcome]


def fit_observed(
    options: Options, train: Panel, validation: Panel | None, fit: GaussianFit
) -> tuple[Observed, list[Outcome]]:
    """`fit` is that of the Gaussian model, or of a family of labels."""
    if options.family == "gaussian":
        check_readings(train, "gaussian")
    if options.family != "gaussian" or np.isnan(train.values).all():  # `fit` refuses the latter
        outcome = fit(train, validation)
        return Observed((_model_of(outcome, train),)), [outcome]
    interval = None if options.temporal is False else usual_interval(train.times)
    quantity = choose_quantity(options, train, interval)
    components = quantity.components(train)
    detectors: tuple[Detector | None, ...] = ()
    if options.robust and options.fine_scale:
        places = own_places(train)
        detectors = fit_detectors(quantity, components, places, interval)
        components = screen(detectors, components, places, causal=False).components
    held: list[Panel | None] = [None] * len(components)
    if validation is not None:
        held = [*_screened_validation(quantity, detectors, train, validation)]
    outcomes = list(map(fit, components, held))
    observed = Observed(tuple(map(_model_of, outcomes, components)), quantity, detectors)
    scale = quantity.scale
    if isinstance(quantity, Amount) and has_point_mass(components[0].values, scale.latent_limits):
        mass = fit_point_mass(observed.models[0], components[0], held[0], scale)
        observed = replace(observed, quantity=replace(quantity, point_mass=mass))
    return observed, outcomes


def for_trend(options: Options, train: Panel) -> Panel:
    """The built-in trend is fitted before any screening, by least squares, which one 9999 ruins."""
    screens = options.fits_builtin_trend and options.robust and options.fine_scale
    if not screens or not isinstance(train, Panel) or train.values is None:
        return train
    readings = train.values[~np.isnan(train.values)]
    low, high = np.quantile(readings, [0.05, 0.95]) if readings.size else (0, 0)
    wild = np.abs(train.values - (low + high) / 2) > WILD * (high - low)
    return blanked([train], wild)[0] if high > low else train


def choose_quantity(options: Options, train: Panel, interval: float | None) -> Quantity:
    """The paper's variants get only what was asked for by name."""
    has_baseline = bool(np.nan_to_num(train.baseline).any())
    if options.period is not None:
        return Direction(Circle.of(train.values, float(options.period)), has_baseline)
    transform, limits = options.transform, options.given_limits
    if transform == "auto" and not options.fine_scale:
        transform = "none"
    if options.fine_scale and looks_like_degrees(train):
        warn(
            "the readings look like directions, which will be averaged across north; if they are, "
            "pass period=360 (--period 360 on the command line)",
        )
        transform = "none" if transform == "auto" else transform
        limits = limits or NO_LIMITS
    if limits is None:
        limits = _found_limits(train, transform) if options.fine_scale else NO_LIMITS
    check_within(train.values, limits, refuse=True)
    return Amount(choose_scale(train, limits, transform, interval), has_baseline)


def own_places(panel: Panel) -> Places:
    points = Geometry.spanning(panel.coords, panel.lonlat)(panel.coords)
    return Places(points, np.arange(panel.n_sites))


def fit_detectors(
    quantity: Quantity, components: list[Panel], places: Places, interval: float | None
) -> tuple[Detector | None, ...]:
    return tuple(
        Detector.fit(panel, places.points, interval, quantity.scale) for panel in components
    )


def _found_limits(train: Panel, transform: str) -> Limits:
    limits = plain_limits(train.values)
    if limits == NO_LIMITS:
        return limits
    found = f"no reading lies {describe(limits)} and many lie at or near it"
    if transform == "none":
        advice = f"pass limits={as_argument(limits)} to keep the predictions within it"
        warn(f"{found}; {advice}")
        return NO_LIMITS
    advice = "pass limits=(None, None) if it is none"
    warn(f"{found}, so it is taken as a limit; {advice}")
    return limits


def _screened_validation(
    quantity: Quantity, detectors: tuple[Detector | None, ...], train: Panel, validation: Panel
) -> list[Panel]:
    check_readings(validation, "gaussian")
    components = quantity.components(validation)
    if not detectors:
        return components
    places = places_in(Network.of(train, use_features=False), validation)
    return screen(detectors, components, places, causal=False).components


def _model_of(outcome: Outcome, train: Panel) -> Fitted:
    return replace(outcome.fitted, expects_baseline=bool(train.baseline.any()))
