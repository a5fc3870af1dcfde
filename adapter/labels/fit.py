"""Fitting the families of labels: from panels to a `FittedLabels`."""

from dataclasses import astuple, replace
from time import perf_counter

import torch

from spadapt.basis.problem import BasisProblem
from spadapt.basis.rank import explained_variance
from spadapt.basis.trend import TrendNetwork
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.fitting.options import Options
from spadapt.fitting.paper import fit_paper_model
from spadapt.fitting.signal import has_spatial_signal
from spadapt.fitting.task import Task
from spadapt.labels.evidence import Evidence
from spadapt.labels.fitted import FittedLabels
from spadapt.labels.parameters import Structure
from spadapt.labels.steps import Coding, LabelSteps
from spadapt.labels.tuning import tune
from spadapt.prediction.fitted import Fitted, Outcome
from spadapt.space.low_rank import LowRankModel

SCALE_BUDGET = 3_000  # labels for the scales of the paper's model, which has five


def fit_labels(
    options: Options, train: Panel, validation: Panel | None, device: torch.device
) -> Outcome:
    coding = Coding.of(options.family, train, validation)
    if options.family == "bernoulli" and not options.fine_scale:
        return _fit_on_paper_basis(
            coding, Task.of(options, train, validation, device), train, validation
        )
    network = Network.of(train, use_features=options.fine_scale)
    trend = _fit_trend(options, train, device)
    steps = coding.steps(train, network.sites(device), trend)
    held = None if validation is None else _held_steps(coding, validation, network, trend, device)
    link, started = coding.link(device), perf_counter()
    tuned = tune(options, link, steps, held)
    seconds = perf_counter() - started
    latent, fit = tuned.finish()
    scores = fit.scores.unflatten(0, (len(steps), steps.labels.shape[1], link.n_classes - 1)).mT
    fitted = FittedLabels(
        family=options.family,
        network=network,
        scale=1.0,
        model=latent.low_rank,
        choice=tuned.choice,
        scores=coding.logits(scores),
        explained_variance=explained_variance(tuned.shapes.residuals),
        trend=trend,
        trace=fit.trace,
        autoregression=None,
        coding=coding,
        latent=latent,
        closed_form=False,
    )
    return Outcome(fitted, seconds, tuned.finds_signal, tuned.trials)


def _fit_on_paper_basis(
    coding: Coding, task: Task, train: Panel, validation: Panel | None
) -> Outcome:
    """The paper's fit, untouched, and beside it the same basis at the scale of the labels."""
    solution = fit_paper_model(task)
    paper = Fitted.of(task, solution)
    assert isinstance(paper.model, LowRankModel)
    held = _held_steps(coding, validation or train, paper.network, paper.trend, paper.device)
    spectrum = paper.model
    if validation is None and len(held) > 1:
        # On the steps that it was learned from, a basis would seem to explain far too much.
        tuning = task.with_own_validation()
        earlier, missing = solution.completed[: len(tuning.train)], tuning.train.residuals.isnan()
        problem = BasisProblem(earlier, task.anchors.points, solver="direct")
        basis = problem.solve(*astuple(paper.choice)).basis
        spectrum = LowRankModel.estimate(task.anchors, basis, earlier, missing, 0.0)
        held = held.select(slice(int((~missing).any(1).sum()), None))
    link, structure = coding.link(paper.device), Structure.of(held, spectrum, fine_scale=False)
    start = structure.start(link, held)
    parameters = Evidence(link, held, SCALE_BUDGET).maximise(structure, start, trained=False)
    latent = replace(structure, spectrum=paper.model).model(parameters)
    fitted = FittedLabels(**vars(paper), coding=coding, latent=latent, closed_form=True)
    finds_signal = has_spatial_signal(task.anchors, task.train.residuals)
    return Outcome(fitted, solution.search_seconds, finds_signal, solution.trials)


def _fit_trend(options: Options, train: Panel, device: torch.device) -> TrendNetwork | None:
    """The trend as its warm-up on the labels leaves it, before any pseudo-response is involved."""
    if train.covariates is None:
        return None
    if options.family != "bernoulli":
        raise ValueError(
            f"family={options.family!r} trains no trend network; leave out the covariates, and "
            "give them to the first stage"
        )
    task = Task.of(options, train, None, device)
    return task.problem(task.train).solve(0, 0.0, 0.0, basis_only=True, hold_trend=True).trend


def _held_steps(
    coding: Coding, panel: Panel, network: Network, trend: TrendNetwork | None, device: torch.device
) -> LabelSteps:
    sites = network.locate(panel, device)
    steps = coding.steps(panel, sites, trend).select(sites=sites.ids < len(network)).reporting()
    if len(steps) == 0:
        raise ValueError("the validation panel has no reading at any training site")
    return steps
