"""The paper's fit: a penalised basis, and the closed-form low-rank-plus-noise covariance."""

from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from time import perf_counter

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

from spadapt import metrics
from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.basis.search import Choice, Trials, search, starting_choice
from spadapt.mean.residuals import Residuals
from spadapt.paper.low_rank import LowRankModel
from spadapt.space.model import project
from spadapt.training import Solution, Training, labels_of
from spadapt.validation.hiding import at_hidden_sites

FOLDS = 5


def fit_paper_model(training: Training) -> Solution:
    options = training.options
    problem = training.problem()
    choice = starting_choice(options, training.train.tensor)
    started = perf_counter()
    trials: Trials = {}
    if options.searches:
        tuning, tuning_problem = training, problem
        if training.validation is None:
            tuning = training.with_own_validation()
            tuning_problem = tuning.problem()
            tuning_problem.roughness = problem.roughness
        if options.rank == "auto":
            choice = starting_choice(options, tuning.train.tensor)
        loss = _validation_loss(tuning, tuning_problem)
        choice, trials = search(loss, choice, options, training.seed)
    seconds = perf_counter() - started
    fit = problem.solve(choice.rank, choice.smoothness, choice.sparsity)
    model = _estimate(training, fit)
    return Solution(model, choice, fit, fit.residuals, seconds, trials)


def _estimate(training: Training, fit: BasisFit) -> LowRankModel:
    missing = training.train.tensor.isnan()
    shrinkage = training.options.basis.shrinkage
    return LowRankModel.estimate(training.sites, fit.basis, fit.residuals, missing, shrinkage)


def _validation_loss(training: Training, problem: BasisProblem) -> Callable[[Choice], float]:
    """Reconstruction always favours a larger rank, so a rank is chosen by prediction."""
    assert training.validation is not None
    # Every trial holds the trend at its warm-up, so it is taken out once.
    trend = problem.solve(0, 0.0, 0.0, basis_only=True, hold_trend=True).trend
    steps = training.validation.less_trend(trend)
    criterion = _criterion(training, steps)

    def loss(choice: Choice) -> float:
        fit = problem.solve(*astuple(choice), basis_only=True, hold_trend=True)
        model = _estimate(training, fit)
        if training.options.rank == "auto":
            return _hidden_error(model, steps.tensor)
        return criterion(project(model, steps))

    return loss


def _hidden_error(model: LowRankModel, residuals: Tensor) -> float:
    # A spline needs a few sites to remain when a fold of them is forgotten.
    modes = (False, True) if len(model.sites) >= 2 * FOLDS else (False,)
    errors = [
        error
        for as_new in modes
        for _, error, _ in at_hidden_sites(model, model.sites, residuals, FOLDS, as_new=as_new)
    ]
    return float(torch.cat(errors, dim=1).square().nanmean())


def _criterion(training: Training, steps: Residuals) -> Callable[[Tensor], float]:
    """The chosen score of a reconstruction of the residuals, on the response's scale."""
    has_labels = training.options.family == "bernoulli"
    truth = labels_of(steps) if has_labels else steps.baseline + steps.values
    score: Callable[[np.ndarray, np.ndarray], float] = metrics.rmse
    if training.options.search.criterion == "covfrob":
        score = metrics.covfrob
    elif training.options.search.criterion == "sv":
        bins = metrics.DistanceBins(training.sites.points.cpu().numpy())
        score = partial(metrics.sv_score, coords=bins)

    def criterion(reconstruction: Tensor) -> float:
        link = steps.baseline + reconstruction.cpu().numpy()
        return score(truth, expit(link) if has_labels else link)

    return criterion
