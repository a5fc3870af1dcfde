"""The fit of a model of readings."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
import torch

from spadapt import sizes
from spadapt.basis.problem import BasisFit
from spadapt.basis.search import starting_choice
from spadapt.data.calendar import are_dates, usual_interval
from spadapt.data.network import Network
from spadapt.data.panel import Panel, blanked, check_readings
from spadapt.faults.report import about_extremes, warn_of_codes, warn_of_extremes
from spadapt.mean.trend import Trend
from spadapt.model.base import reading_of
from spadapt.model.model import Model
from spadapt.model.process import Process
from spadapt.model.quantity import choose_quantity, with_point_mass, without_dropouts
from spadapt.model.screening import Detectors, fit_detectors, own_places, places_of, suspect_cells
from spadapt.model.testing import tested
from spadapt.model.totals import never_falls
from spadapt.paper.autoregression import ScoreAutoregression
from spadapt.paper.fit import fit_paper_model
from spadapt.response.scale import Scale
from spadapt.settings import Options
from spadapt.space.fitting.field import fit_field, optimism_in_space
from spadapt.space.fitting.signal import has_spatial_signal, warn_unless
from spadapt.time.dynamics import Dynamics
from spadapt.time.fitting.em import fit_dynamics, frames_of
from spadapt.training import Solution, Training
from spadapt.validation.holes import scaling_in_holes
from spadapt.validation.in_time import validated
from spadapt.warning import warn

WILD = 10.0  # times the range of the middle 90% of the readings; hardly a downpour goes further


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
    quantity = choose_quantity(options, given[0], interval)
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
    drifts = any(stage.drift for stage in mean)
    fitted = [fit_process(replace(each, drifts=drifts), quantity.scale) for each in trainings]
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
        model = tested(model, sound, float(np.mean(optimism)))
    return model, sum(seconds)


def fit_process(training: Training, scale: Scale) -> tuple[Process, float, float]:
    """The process, the seconds spent on searching, and the optimism of its errors in training."""
    train, is_default = training.train, training.options.fine_scale
    solution, dynamics = (
        _fit_default(training, scale) if is_default else (fit_paper_model(training), None)
    )
    process = replace(Process.of(solution, train.scale, train.tensor), dynamics=dynamics)
    if dynamics is None:
        steps = solution.completed, train.tensor.isnan(), solution.fit.basis
        process = replace(process, autoregression=ScoreAutoregression.estimate(*steps))
    optimism = dynamics.volatility.optimism if dynamics else optimism_in_space(solution, training)
    return process, solution.search_seconds, optimism


def _fit_default(training: Training, scale: Scale) -> tuple[Solution, Dynamics | None]:
    """The trend network, the covariance of what it leaves, the dynamics, and their spreads."""
    has_baseline = bool(np.nan_to_num(training.train.baseline).any())
    first = _fit_trend_network(training)
    training = training.less_trend(first.trend if first else None)
    solution = fit_field(training, zero_if_empty=has_baseline)
    if first is not None:
        fit = replace(solution.fit, trend=first.trend, trace=first.trace)
        solution = replace(solution, fit=fit)
    if solution.trial is None and len(training.sites) > sizes.EXACT_CONDITIONING:
        scaling = scaling_in_holes(solution.model, training.train.tensor)
        solution = replace(solution, model=replace(solution.model, scaling=scaling))
    if not training.options.temporal or training.train.times is None:
        return solution, None
    training = _with_few_covariates(training)
    frames = frames_of(solution.model)
    fits = fit_dynamics(training, solution.completed.cpu().numpy(), frames)
    return solution, fits and validated(fits, training, frames, solution.trial, scale)


def _fit_mean(options: Options, train: Panel) -> tuple[Trend, ...]:
    if not options.fits_builtin_trend or train.has_baseline:
        return ()
    if not options.fine_scale:
        return (Trend.fit(train.replace(site_features=None)),)
    # Least squares comes before any screening here, and one 9999 would ruin it.
    low, high = np.nanquantile(train.values, [0.05, 0.95])
    wild = np.abs(train.values - (low + high) / 2) > WILD * (high - low)
    return (Trend.fit(blanked(train, wild) if options.robust and high > low else train),)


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


def _fit_trend_network(training: Training) -> BasisFit | None:
    """By Algorithm 1."""
    if training.train.covariates is None:
        return None
    choice = starting_choice(training.options.with_rank_rule(), training.train.tensor)
    return training.problem().solve(choice.rank, choice.smoothness, choice.sparsity)


def _with_few_covariates(training: Training) -> Training:
    covariates = training.train.covariates
    if covariates is None or covariates.shape[2] <= sizes.COVARIATES_IN_TIME:
        return training
    warn(
        f"{covariates.shape[2]} covariates enter only through the trend network; with at most "
        f"{sizes.COVARIATES_IN_TIME}, each also gets its own weight and lags in time"
    )
    return training.less_trend(None)
