"""Choosing how readings become Gaussian, and learning a point mass from hidden ones."""

from dataclasses import replace

import numpy as np

from spadapt.data.network import Network
from spadapt.data.panel import Panel, blanked
from spadapt.faults.dropouts import has_dropouts
from spadapt.model.process import Process
from spadapt.response.choice import choose_scale
from spadapt.response.detection_limits import Marginal, censored_cells
from spadapt.response.directions import Circle, looks_like_degrees
from spadapt.response.limits import (
    NO_LIMITS,
    Limits,
    as_argument,
    check_within,
    describe,
    plain_limits,
)
from spadapt.response.point_mass import Indicator, PointMass, has_point_mass
from spadapt.response.quantities import Amount, Direction, Quantity
from spadapt.settings import Options
from spadapt.validation.hiding import SPELL, mixed_gaps
from spadapt.warning import warn

CELLS = 80_000  # of the period that is predicted: a small part of the cost of a fit
ENOUGH = 3000  # hidden readings for twelve coefficients; a small panel is hidden in several ways
ROUNDS = 6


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
    if options.fine_scale and has_dropouts(train):
        fate = "set aside (robust=False keeps them)" if options.robust else "kept"
        warn(
            f"{np.sum(train.values == 0)} readings of 0 stand apart from all others, and are "
            f'{fate}; if 0 means "missing", make them NaN (--missing 0 on the command line)'
        )
    sound = without_dropouts(options, train)
    zero_is_missing, train, is_censored = sound is not train, sound, censored_cells(train).any()
    if limits is None and is_censored and np.nanmin(np.fmin(train.values, train.below)) >= 0:
        limits = 0.0, plain_limits(train.values)[1]  # what has a detection limit is an amount
    if limits is None:
        limits = _found_limits(train, transform) if options.fine_scale else NO_LIMITS
    check_within(train.values, limits, refuse=True)
    scale = choose_scale(train, limits, transform, interval)
    if is_censored and censored_cells(train).sum() > np.count_nonzero(~np.isnan(train.values)):
        warn(
            "most readings lie below their detection limit, so in gaps and at new places the means "
            "may be biased and the intervals too narrow"
        )
    marginal = Marginal.fit(train, scale)[0] if is_censored else None
    return Amount(scale, has_baseline, marginal=marginal, zero_is_missing=zero_is_missing)


def without_dropouts(options: Options, train: Panel) -> Panel:
    """The panel itself, unless the fit is robust and its zeros mean "missing"."""
    screens = options.robust and options.fine_scale and options.period is None
    return blanked(train, train.values == 0) if screens and has_dropouts(train) else train


def with_point_mass(
    quantity: Quantity, process: Process, network: Network, train: Panel, validation: Panel | None
) -> Quantity:
    """Learned on the latent validation panel if it is large and has such readings."""
    panel, limits, rng = train, quantity.scale.latent_limits, np.random.default_rng(0)
    if not isinstance(quantity, Amount) or not has_point_mass(train.values, limits):
        return quantity
    if validation is not None and np.count_nonzero(~np.isnan(validation.values)) >= ENOUGH:
        panel = validation if has_point_mass(validation.values, limits) else train
    is_fitted = panel is train
    panel, indicator = panel.select(steps=_spells(panel)), Indicator.of(train.values, limits)
    sites, found = network.locate(panel, process.space.sites.device), []
    both = process.with_indicator(panel, indicator(panel.values), sites)
    for _ in range(ROUNDS):
        hidden = mixed_gaps(rng, *panel.values.shape) & ~np.isnan(panel.values)
        amount, occurrence = (process.condition(each.without(hidden)).at(each) for each in both)
        found.append(np.stack([panel.values, amount.mean, amount.std, occurrence.mean])[:, hidden])
        if sum(cells.shape[1] for cells in found) >= ENOUGH:
            break
    cells = np.hstack(found)
    cells = cells[:, :: max(1, cells.shape[1] // CELLS)]
    mass = PointMass.fit(indicator, *cells)[0]
    if is_fitted and process.dynamics:  # real gaps have larger errors than readings that were seen
        mass = mass.widened(process.dynamics.volatility.optimism**0.5)
    return replace(quantity, point_mass=mass.matched(quantity.scale, *cells))


def _found_limits(train: Panel, transform: str) -> Limits:
    limits = plain_limits(train.values)
    if limits == NO_LIMITS:
        return limits
    but = " but a code" if np.nanmin(train.values) < limits[0] else ""
    found = f"no reading{but} lies {describe(limits)} and many lie at or near it"
    if transform == "none":
        advice = f"pass limits={as_argument(limits)} to keep the predictions within it"
        warn(f"{found}; {advice}")
        return NO_LIMITS
    advice = "pass limits=(None, None) if it is none"
    warn(f"{found}, so it is taken as a limit; {advice}")
    return limits


def _spells(panel: Panel) -> np.ndarray:
    """Runs of steps from all through the period, so that wet and dry seasons both count."""
    reporting = np.flatnonzero(~np.isnan(panel.values).all(1))
    wanted = max(1, CELLS // panel.n_sites)
    length = min(wanted, 2 * SPELL)
    spell = np.arange(len(reporting)) // length
    chosen = np.linspace(0, spell[-1], wanted // length).round()
    return reporting if len(reporting) <= wanted else reporting[np.isin(spell, chosen)]
