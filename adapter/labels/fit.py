"""Fitting the families of labels: from panels to a `LabelModel`."""

from dataclasses import astuple, replace
from time import perf_counter

import torch

from spadapt.basis.problem import BasisProblem
from spadapt.basis.trend import TrendNetwork
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.labels.evidence import Evidence
from spadapt.labels.fitted import LabelModel
from spadapt.labels.model import LatentModel
from spadapt.labels.parameters import Structure
from spadapt.labels.steps import Coding, LabelSteps
from spadapt.labels.tuning import tune
from spadapt.model.base import reading_of
from spadapt.model.process import Process
from spadapt.paper.fit import fit_paper_model
from spadapt.paper.low_rank import LowRankModel
from spadapt.settings import Options
from spadapt.space.fitting.signal import has_spatial_signal, warn_unless
from spadapt.training import Solution, Training

SCALE_BUDGET = 3_000  # labels for the scales of the paper's model, which has five
_Panels = tuple[Panel, Panel | None]  # for training and for validation


def fit_labels(
    options: Options, train: Panel, validation: Panel | None, device: torch.device
) -> tuple[LabelModel, float]:
    """The model, and the seconds spent on searching."""
    coding = Coding.of(options.family, train, validation)
    network = Network.of(train, use_features=options.fine_scale)
    closed_form = options.family == "bernoulli" and not options.fine_scale
    fit = _fit_on_paper_basis if closed_form else _fit_latent
    process, latent, seconds = fit(options, coding, network, (train, validation), device)
    shared = network, (), bool(train.baseline.any()), reading_of(train), (process,)
    return LabelModel(*shared, coding, latent, closed_form), seconds


def _fit_latent(
    options: Options, coding: Coding, network: Network, panels: _Panels, device: torch.device
) -> tuple[Process, LatentModel, float]:
    train, validation = panels
    trend = _fit_trend(options, network, train, device)
    steps = coding.steps(train, network.sites(device), trend)
    held = None if validation is None else _held_steps(coding, validation, network, trend, device)
    link, started = coding.link(device), perf_counter()
    tuned = tune(options, link, steps, held)
    seconds = perf_counter() - started
    latent, fit = tuned.finish()
    scores = fit.scores.unflatten(0, (len(steps), steps.labels.shape[1], link.n_classes - 1)).mT
    fit, residuals = replace(fit, scores=coding.logits(scores), trend=trend), tuned.shapes.residuals
    solution = Solution(latent.low_rank, tuned.choice, fit, residuals, seconds, tuned.trials)
    warn_unless(tuned.finds_signal)
    return Process.of(solution, 1.0, residuals), latent, seconds


def _fit_on_paper_basis(
    options: Options, coding: Coding, network: Network, panels: _Panels, device: torch.device
) -> tuple[Process, LatentModel, float]:
    """The paper's fit, untouched, and beside it the same basis at the scale of the labels."""
    train, validation = panels
    training = Training.of(options, network, train, validation, device)
    solution, sites = fit_paper_model(training), training.sites
    held = _held_steps(coding, validation or train, network, solution.fit.trend, device)
    spectrum = solution.model
    if validation is None and len(held) > 1:
        # On the steps that it was learned from, a basis would seem to explain far too much.
        tuning = training.with_own_validation()
        earlier, missing = solution.completed[: len(tuning.train)], tuning.train.tensor.isnan()
        problem = BasisProblem(earlier, sites.points, solver="direct")
        basis = problem.solve(*astuple(solution.choice)).basis
        spectrum = LowRankModel.estimate(sites, basis, earlier, missing, 0.0)
        held = held.select(slice(int((~missing).any(1).sum()), None))
    link, structure = coding.link(device), Structure.of(held, spectrum, fine_scale=False)
    start = structure.start(link, held)
    parameters = Evidence(link, held, SCALE_BUDGET).maximise(structure, start, trained=False)
    latent = replace(structure, spectrum=solution.model).model(parameters)
    warn_unless(has_spatial_signal(sites, training.train.tensor))
    return Process.of(solution, 1.0, training.train.tensor), latent, solution.search_seconds


def _fit_trend(
    options: Options, network: Network, train: Panel, device: torch.device
) -> TrendNetwork | None:
    """The trend as its warm-up on the labels leaves it, before any pseudo-response is involved."""
    if train.covariates is None:
        return None
    if options.family != "bernoulli":
        raise ValueError(
            f"family={options.family!r} trains no trend network; leave out the covariates, and "
            "give them to the first stage"
        )
    problem = Training.of(options, network, train, None, device).problem()
    return problem.solve(0, 0.0, 0.0, basis_only=True, hold_trend=True).trend


def _held_steps(
    coding: Coding, panel: Panel, network: Network, trend: TrendNetwork | None, device: torch.device
) -> LabelSteps:
    sites = network.locate(panel, device)
    steps = coding.steps(panel, sites, trend).select(sites=sites.ids < len(network)).reporting()
    if len(steps) == 0:
        raise ValueError("the validation panel has no reading at any training site")
    return steps
