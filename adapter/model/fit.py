"""The fit of a model of readings."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
import torch

from spadapt.data.calendar import are_dates, usual_interval
from spadapt.data.network import Network
from spadapt.data.panel import Panel, blanked, check_readings
from spadapt.faults.report import about_extremes, warn_of_codes, warn_of_extremes
from spadapt.mean.trend import Trend
from spadapt.model.base import reading_of
from spadapt.model.component import fit_process
from spadapt.model.model import Model
from spadapt.model.quantity import choose_quantity, with_point_mass, without_dropouts
from spadapt.model.screening import Detectors, fit_detectors, own_places, places_of, suspect_cells
from spadapt.model.survey import is_survey, with_likeliest_scale
from spadapt.model.testing import tested
from spadapt.model.totals import never_falls
from spadapt.response.point_mass import has_point_mass, is_shared
from spadapt.response.quantities import Amount, Quantity
from spadapt.settings import Options
from spadapt.space.fitting.signal import has_spatial_signal, warn_unless
from spadapt.training import Training

WILD = 10.0  # times the range of the middle 90% of the readings; hardly a downpour goes further
# On a curved scale a straight line in a feature explodes, so it ends at this z-score.
FARTHEST_FEATURE = 4.0


def fit_model(
    options: Options, train: Panel, validation: Panel | None, device: torch.device
) -> tuple[Model, float]:
    """The model, and the seconds spent on searching."""
    given = [train] if validation is None else [train, validation]
    for panel in given:
        check_readings(panel)
    network = Network.of(train, use_features=options.fine_scale, any_size=options.fine_scale)
    # 1. The mean: the user's baseline, or the built-in trend.
    mean = _fit_mean(options, without_dropouts(options, train))
    for stage in mean:
        given = [stage.apply(panel, network) for panel in given]
    # 2. The scale on which the readings are Gaussian.
    interval = None if options.temporal is False else usual_interval(train.times)
    if options.fine_scale and options.transform == "auto" and interval and never_falls(train):
        # A total grows in its own units, and its brackets hold it.
        options = replace(options, transform="none", limits=options.limits or (None, None))
    quantity = choose_quantity(options, given[0], interval)
    if options.fine_scale and options.transform == "auto" and is_survey(train):
        quantity = with_likeliest_scale(quantity, given[0], network.limited(FARTHEST_FEATURE))
    if quantity.scale.power != 1:
        network = network.limited(FARTHEST_FEATURE)
    periods = [quantity.components(panel) for panel in given]
    # 3. The fault screen.
    detectors: Detectors = ()
    if options.robust and options.fine_scale:
        detectors = fit_detectors(quantity, periods[0], own_places(train), interval)
        periods = [
            _screened(detectors, quantity.dropouts(panel), panel, components, network)
            for panel, components in zip(given, periods, strict=True)
        ]
    sound = blanked(given[0], np.isnan(periods[0][0].values))
    warn_of_codes(sound)
    # 4. A Gaussian process for each component, in space and then in time.
    pairs = list(zip_longest(periods[0], periods[1] if validation else ()))
    trainings = [Training.of(options, network, *pair, device) for pair in pairs]
    if options.fine_scale and _has_scales(quantity, periods[0][0]):
        trainings = [each.with_site_scales() for each in trainings]
    drifts = any(stage.drift for stage in mean)
    trainings = [replace(each, drifts=drifts, weighs_baseline=not mean) for each in trainings]
    fitted = [fit_process(each, quantity.scale) for each in trainings]
    processes, seconds, optimism = zip(*fitted, strict=True)
    warn_unless(any(has_spatial_signal(each.sites, each.train.tensor) for each in trainings))
    # 5. The chance of a reading at a limit. A running total only starts at its limit.
    is_total = bool(processes[0].dynamics) and options.period is None and never_falls(sound)
    if not is_total:
        quantity = with_point_mass(quantity, processes[0], network, *pairs[0])

    shared = network, mean, bool(train.baseline.any()), reading_of(train), processes
    is_dated = train.times is not None and are_dates(train.times)
    step = usual_interval(train.times) if is_dated else None
    model = Model(*shared, quantity, detectors, step, is_total)
    # 6. The test that `summary` reports.
    if options.fine_scale:
        model = tested(model, sound, optimism)
    return model, sum(seconds)


def _fit_mean(options: Options, train: Panel) -> tuple[Trend, ...]:
    if not options.fits_builtin_trend or train.has_baseline:
        return ()
    if not options.fine_scale:
        return (Trend.fit(train.replace(site_features=None)),)
    if is_survey(train):  # least squares would overfit the features, which the kernel shrinks
        train = train.replace(site_features=None)
    # Least squares comes before any screening here, and one 9999 would ruin it.
    low, high = np.nanquantile(train.values, [0.05, 0.95])
    wild = np.abs(train.values - (low + high) / 2) > WILD * (high - low)
    return (Trend.fit(blanked(train, wild) if options.robust and high > low else train),)


def _has_scales(quantity: Quantity, latent: Panel) -> bool:
    """A site that lies at a limit more often than others varies less, but has no smaller scale."""
    cells = latent.values, quantity.scale.latent_limits
    return isinstance(quantity, Amount) and (not has_point_mass(*cells) or is_shared(*cells))


def _screened(
    detectors: Detectors,
    dropouts: np.ndarray | None,
    given: Panel,
    components: list[Panel],
    network: Network,
) -> list[Panel]:
    places = places_of(network.locate(components[0], torch.device("cpu")), network)
    suspect = suspect_cells(detectors, components, places, causal=False)
    warn_of_extremes(blanked(given, dropouts), suspect)  # those have a warning of their own
    if detectors[0] is not None:
        set_aside = suspect if dropouts is None else suspect | dropouts
        detectors[0].told.add(about_extremes(given, set_aside))
    return [blanked(panel, suspect) for panel in components]
