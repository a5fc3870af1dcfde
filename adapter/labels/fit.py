"""Fitting the families of labels.

The training period gives the shapes: the Matérn kernel, the site biases and the basis. Their
scales, and the weight of the baseline, are then fitted on the validation period, since a first
stage is too sure of itself on the steps that it was trained on, and so are the biases and basis.
"""

import math
from dataclasses import dataclass, replace
from time import perf_counter

import torch
from torch import Tensor

from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.basis.rank import explained_variance
from spadapt.basis.trend import TrendNetwork
from spadapt.covariance.low_rank import LowRankModel
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.fitted import Fitted, Outcome
from spadapt.fitting.default import STEPS_TO_TUNE
from spadapt.fitting.options import Options
from spadapt.fitting.paper import fit_paper_model
from spadapt.fitting.search import Choice, search, starting_choice
from spadapt.fitting.task import VALIDATION_SHARE, Task
from spadapt.labels.biases import SiteBiases, site_effects
from spadapt.labels.evidence import Evidence
from spadapt.labels.fitted import FittedLabels
from spadapt.labels.link import CURVATURE_BOUND, LOGISTIC_VARIANCE, Link
from spadapt.labels.model import LatentModel
from spadapt.labels.parameters import Parameters, Structure, shared_with_basis
from spadapt.labels.steps import Coding, LabelSteps

LABEL_BUDGET = 20_000  # in each likelihood, which has about twenty parameters
SCALE_BUDGET = 3_000  # for the paper's model, which has five
MOST_MODES = 64  # a label holds at most a few bits, which pin down fewer modes than readings do
BASIS_SHARES = (0.05, 0.2, 0.6)
CLEAR_GAIN = 2.0  # in log evidence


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
    link, seed, started = coding.link(device), options.draw_seed(), perf_counter()
    tuned = _tune(options, link, steps.reporting(), held, seed)
    seconds = perf_counter() - started

    shapes = _Shapes(options, link, steps, tuned.stationary, seed)
    spectrum, fit = shapes.solve(tuned.choice, basis_only=False)
    structure = replace(tuned.structure, spectrum=spectrum)
    if structure.biases is not None:
        structure = replace(structure, biases=shapes.biases)
    latent = structure.model(tuned.parameters)
    scores = fit.scores.unflatten(0, (len(steps), steps.labels.shape[1], link.n_classes - 1)).mT
    fitted = FittedLabels(
        family=options.family,
        network=network,
        scale=1.0,
        model=latent.low_rank,
        choice=tuned.choice,
        scores=coding.logits(scores),
        explained_variance=explained_variance(shapes.residuals),
        trend=trend,
        trace=fit.trace,
        dynamics=None,
        coding=coding,
        latent=latent,
        closed_form=False,
    )
    return Outcome(fitted, seconds, tuned.finds_signal)


def _fit_on_paper_basis(
    coding: Coding, task: Task, train: Panel, validation: Panel | None
) -> Outcome:
    """The paper's fit, untouched, and beside it the same basis at the scale of the labels."""
    solution = fit_paper_model(task)
    paper = Fitted.of(task, solution)
    assert isinstance(paper.model, LowRankModel)
    held = _held_steps(coding, validation or train, paper.network, paper.trend, paper.device)
    link, structure = coding.link(paper.device), Structure.of(held, paper.model, fine_scale=False)
    start = structure.start(link, held)
    parameters = Evidence(link, held, SCALE_BUDGET).maximise(structure, start, trained=False)
    latent = structure.model(parameters)
    fitted = FittedLabels(**vars(paper), coding=coding, latent=latent, closed_form=True)
    return Outcome(fitted, solution.search_seconds, solution.finds_signal)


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


class _Shapes:
    """The biases, and any basis, of one period. All classes and labels share the basis.

    Böhning's bound turns the log likelihood into least squares on the working residuals, its
    gradient over ¼. The basis that gains most under the bound is therefore the Gaussian one of
    those residuals, with a row for each contrast of each step.
    """

    def __init__(
        self, options: Options, link: Link, steps: LabelSteps, stationary: LatentModel, seed: int
    ) -> None:
        self._sites, self._shrinkage = steps.sites, options.basis.shrinkage
        # Averaging over the field flattens the link by about this factor.
        variance = stationary.amplitudes[:, None] * stationary.variance(steps.sites)
        flattening = (1 + variance / LOGISTIC_VARIANCE).rsqrt()[..., None]
        contrasts = flattening * stationary.mean(steps.sites, steps.inputs)
        self.biases, missing = None, steps.labels.isnan()
        if options.fine_scale:
            effects, labelled = site_effects(link, steps.labels, contrasts), ~missing.all(0).all(0)
            self.biases = SiteBiases.of(steps.sites[labelled], effects[:, labelled])
            contrasts += effects
        working = link.slope(steps.labels, contrasts) / CURVATURE_BOUND
        self.residuals = working.masked_fill(missing[..., None], torch.nan).mT.flatten(0, 2)
        self._problem = BasisProblem(
            self.residuals,
            steps.sites.points,
            solver="direct" if options.solver == "auto" else options.solver,
            schedule=options.schedule,
            seed=seed,
        )

    def solve(self, choice: Choice, *, basis_only: bool) -> tuple[LowRankModel, BasisFit]:
        penalties = choice.smoothness, choice.sparsity
        fit = self._problem.solve(choice.rank, *penalties, basis_only=basis_only)
        estimate = LowRankModel.estimate(
            self._sites, fit.basis, fit.residuals, self.residuals.isnan(), self._shrinkage
        )
        return estimate, fit


@dataclass(frozen=True)
class _Tuned:
    stationary: LatentModel
    structure: Structure
    parameters: Parameters
    choice: Choice
    finds_signal: bool


def _tune(
    options: Options, link: Link, train: LabelSteps, held: LabelSteps | None, seed: int
) -> _Tuned:
    structure = Structure.of(train, _no_basis(train), fine_scale=True)
    evidence = Evidence(link, train, LABEL_BUDGET)
    parameters = evidence.maximise(structure, structure.start(link, train), trained=False)
    stationary = structure.model(parameters)
    if held is None and len(train) >= (STEPS_TO_TUNE if options.fine_scale else 2):
        cut = len(train) - max(1, round(VALIDATION_SHARE * len(train)))
        train, held = train.select(slice(cut)), train.select(slice(cut, None))
    if held is None:
        if not options.fine_scale:
            raise ValueError(
                "the scale of the basis needs a validation panel or at least 2 steps with labels; "
                "otherwise use fine_scale=True"
            )
        choice = Choice(0, 0.0, 0.0)
        return _Tuned(stationary, structure, parameters, choice, _matters(stationary, evidence))

    shapes = _Shapes(options, link, train, stationary, seed)
    structure, evidence = (
        replace(structure, biases=shapes.biases),
        Evidence(link, held, LABEL_BUDGET),
    )
    parameters = evidence.maximise(structure, parameters, trained=True)
    without_basis = structure.model(parameters)
    variance = float(without_basis.variance(held.sites).mean())
    structure = replace(structure, fine_scale=options.fine_scale)
    blends = [shared_with_basis(parameters, variance, share) for share in BASIS_SHARES]

    def best_blend(choice: Choice) -> tuple[float, Structure, Parameters]:
        trial = replace(structure, spectrum=shapes.solve(choice, basis_only=True)[0])
        scored = [(-evidence.held(trial.model(blend)), trial, blend) for blend in blends]
        return min(scored, key=lambda candidate: candidate[0])

    choice = starting_choice(options, shapes.residuals)
    if options.rank == "auto":
        choice = replace(choice, rank=min(choice.rank, MOST_MODES, math.ceil(len(train.sites) / 3)))
    choice = search(lambda trial: best_blend(trial)[0], choice, options, seed)
    loss, with_basis, blend = best_blend(choice)
    helps = -loss > evidence.held(without_basis) + CLEAR_GAIN
    if options.fine_scale and options.rank == "auto" and not helps:
        choice = starting_choice(replace(options, rank=0), shapes.residuals)
    elif choice.rank > 0 or not options.fine_scale:
        structure, parameters = with_basis, evidence.maximise(with_basis, blend, trained=True)
    finds_signal = _matters(structure.model(parameters), evidence)
    return _Tuned(stationary, structure, parameters, choice, finds_signal)


def _no_basis(steps: LabelSteps) -> LowRankModel:
    empty: Tensor = steps.inputs.new_empty(len(steps.sites), 0)
    return LowRankModel(steps.sites, empty, empty[:0], empty[0], 0.0)


def _matters(model: LatentModel, evidence: Evidence) -> bool:
    """Whether the labels are clearly likelier with the spatial parts than without them."""
    plain = replace(model, biases=None, amplitudes=torch.zeros_like(model.amplitudes))
    return evidence(model) > evidence(plain) + CLEAR_GAIN
