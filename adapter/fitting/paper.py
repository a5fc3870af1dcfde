"""The paper's fit: a penalised basis, and the closed-form low-rank-plus-noise covariance."""

from collections.abc import Callable
from functools import partial
from time import perf_counter

import numpy as np
import torch
from torch import Tensor

from spadapt import metrics
from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.fitting.search import Choice, Trials, search, starting_choice
from spadapt.fitting.solution import Solution
from spadapt.fitting.task import Steps, Task
from spadapt.space.hiding import hidden_trials
from spadapt.space.low_rank import LowRankModel
from spadapt.space.projection import project

FOLDS = 5


def fit_paper_model(task: Task) -> Solution:
    options = task.options
    problem = task.problem(task.train)
    choice = starting_choice(options, task.train.residuals)
    started = perf_counter()
    trials: Trials = {}
    if options.searches:
        tuning, tuning_problem = task, problem
        if task.validation is None:
            tuning = task.with_own_validation()
            tuning_problem = tuning.problem(tuning.train)
            tuning_problem.roughness = problem.roughness
        if options.rank == "auto":
            choice = starting_choice(options, tuning.train.residuals)
        choice, trials = search(
            _validation_loss(tuning, tuning_problem), choice, options, task.seed
        )
    seconds = perf_counter() - started
    fit = problem.solve(choice.rank, choice.smoothness, choice.sparsity)
    model = _estimate(task, fit)
    return Solution(model, choice, fit, fit.residuals, seconds, trials)


def _estimate(task: Task, fit: BasisFit) -> LowRankModel:
    missing = task.train.residuals.isnan()
    shrinkage = task.options.basis.shrinkage
    return LowRankModel.estimate(task.anchors, fit.basis, fit.residuals, missing, shrinkage)


def _validation_loss(task: Task, problem: BasisProblem) -> Callable[[Choice], float]:
    """Reconstruction always favours a larger rank, so a rank is chosen by prediction."""
    assert task.validation is not None
    # Every trial holds the trend at its warm-up, so it is taken out once.
    trend = problem.solve(0, 0.0, 0.0, basis_only=True, hold_trend=True).trend
    steps = task.validation.without_trend(trend)
    criterion = _criterion(task, steps)

    def loss(choice: Choice) -> float:
        fit = problem.solve(
            choice.rank, choice.smoothness, choice.sparsity, basis_only=True, hold_trend=True
        )
        model = _estimate(task, fit)
        if task.options.rank == "auto":
            return _hidden_error(model, steps.residuals)
        return criterion(project(model, task.anchors, task.anchors, steps.residuals))

    return loss


def _hidden_error(model: LowRankModel, residuals: Tensor) -> float:
    # A spline needs a few sites to remain when a fold of them is forgotten.
    modes = (False, True) if len(model.anchors) >= 2 * FOLDS else (False,)
    errors = [
        trial.error
        for as_new in modes
        for trial in hidden_trials(model, model.anchors, residuals, FOLDS, as_new=as_new)
    ]
    return float(torch.cat(errors, dim=1).square().nanmean())


def _criterion(task: Task, steps: Steps) -> Callable[[Tensor], float]:
    """The chosen score of a reconstruction of the residuals, on the response's scale."""
    truth = steps.baseline + steps.residuals if steps.labels is None else steps.labels
    score: Callable[[np.ndarray, np.ndarray], float] = metrics.rmse
    if task.options.search.criterion == "covfrob":
        score = metrics.covfrob
    elif task.options.search.criterion == "sv":
        bins = metrics.DistanceBins(task.anchors.points.cpu().numpy())
        score = partial(metrics.sv_score, coords=bins)

    def criterion(reconstruction: Tensor) -> float:
        link = steps.baseline + reconstruction
        response = link if steps.labels is None else link.sigmoid()
        return score(truth.cpu().numpy(), response.cpu().numpy())

    return criterion
