"""The default fit: the paper's basis on top of a stationary field, weighed by validation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from time import perf_counter

import torch
from torch import Tensor

from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.basis.step import has_emptied_column
from spadapt.fitting.cross_check import CrossCheck, Weights, climb
from spadapt.fitting.holes import scaling_in_holes
from spadapt.fitting.mixture import BasisCovariance, Whitener
from spadapt.fitting.moments import is_long, same_mean_square, same_scatter
from spadapt.fitting.search import Choice, Trials, search, starting_choice
from spadapt.fitting.solution import Solution
from spadapt.fitting.stationary import Stationary, fill_gaps, fit_stationary
from spadapt.fitting.task import Steps, Task
from spadapt.space.field import FieldModel
from spadapt.space.kriging import VarianceScaling
from spadapt.space.neighbourhoods import Neighbourhoods, is_dense
from spadapt.space.patch import Anchors, Blend

STEPS_TO_TUNE = 5  # with fewer and no validation panel, the fit is the stationary part alone
GAPS_TO_REFILL = 0.01
# Up to this many sites the whole search takes a second or two. Beyond, its cost grows with their
# cube, so it ends after `PATIENCE` vain tries.
SITES_TO_SEARCH_FULLY, PATIENCE = 150, 4
EVERY_WEIGHT = ("basis", "taper", "drift", "persistence", "basis")


@dataclass(frozen=True)
class _Tuned:
    choice: Choice
    weights: Weights
    scaling: VarianceScaling = field(default_factory=VarianceScaling)
    model: FieldModel | None = None
    trials: Trials = field(default_factory=dict)


def fit_default_model(task: Task) -> Solution:
    zero_if_empty = bool(task.train.baseline.nan_to_num(0.0).any())
    trend_fit = _fit_trend(task)
    task = _without_trend(task, trend_fit)
    trainer = _Trainer(task, zero_if_empty)
    started = perf_counter()
    if task.validation is not None:
        tuned = trainer.tune()
    elif (~task.train.residuals.isnan()).any(1).sum() >= STEPS_TO_TUNE:
        tuned = _Trainer(task.with_own_validation(), zero_if_empty, trainer).tune()
    else:
        choice = starting_choice(task.options, trainer.stationary.anomalies)
        tuned = _Tuned(choice, Weights(basis=0.0))
    seconds = perf_counter() - started
    model, fit = trainer.finish(tuned)
    if tuned.model is None and not is_dense(len(task.anchors)):
        model = replace(model, scaling=scaling_in_holes(model, task.train.residuals))
    if trend_fit is not None:
        fit = replace(fit, trend=trend_fit.trend, trace=trend_fit.trace)
    completed = trainer.stationary.anomalies + model.site_means(task.anchors)
    return Solution(model, tuned.choice, fit, completed, seconds, tuned.trials, tuned.model)


def _fit_trend(task: Task) -> BasisFit | None:
    """Algorithm 1 trains the trend; the covariance is then fitted to what the trend leaves."""
    if task.train.covariates is None:
        return None
    options = task.options
    rule = replace(options, rank="variance") if options.rank == "auto" else options
    choice = starting_choice(rule, task.train.residuals)
    return task.problem(task.train).solve(choice.rank, choice.smoothness, choice.sparsity)


def _without_trend(task: Task, fit: BasisFit | None) -> Task:
    trend = None if fit is None else fit.trend
    validation = None if task.validation is None else task.validation.without_trend(trend)
    return replace(task, train=task.train.without_trend(trend), validation=validation)


class _Trainer:
    """Models of one training period, for any choice of basis and weights."""

    def __init__(self, task: Task, zero_if_empty: bool, whole: "_Trainer | None" = None) -> None:
        """A trainer of the `whole` period lends its fine kernel, whose few numbers leak nothing."""
        self._task, self._zero_if_empty = task, zero_if_empty
        sites, residuals = task.anchors, task.train.residuals
        near = Neighbourhoods(sites.points) if whole is None else whole._neighbourhoods
        fine = None if whole is None else whole.stationary.fine
        self.stationary: Stationary = fit_stationary(sites, residuals, near, fine)
        kernel = self.stationary.fine.kernel
        self._whitener: Whitener = whole._whitener if whole else Whitener(sites, kernel, near)
        self._neighbourhoods: Neighbourhoods = near
        self._spacing = near.spacing()
        self._prepare(whole)

    def tune(self) -> _Tuned:
        task = self._task
        assert task.validation is not None
        start = starting_choice(task.options, self.stationary.anomalies)
        # Only the last basis is kept, as each can be as large as the data.
        models = lru_cache(1)(lambda choice: self._solve(choice, basis_only=True)[0])
        check = CrossCheck(models(start)(Weights()), task.validation.residuals)

        @cache
        def error(choice: Choice, weights: Weights) -> float:
            return check.gap_error(models(choice)(weights))

        _, weights = climb(partial(error, start), Weights(), EVERY_WEIGHT)

        def loss(choice: Choice) -> float:
            # G predicts well beside any basis, so one that is no pattern at all can win by chance.
            is_sparser = choice.sparsity > start.sparsity
            if is_sparser and has_emptied_column(models(choice)(weights).anchors.basis):
                return math.inf
            return climb(partial(error, choice), weights, ["basis"])[0]

        patience = PATIENCE if len(task.anchors) > SITES_TO_SEARCH_FULLY else None
        choice, trials = search(loss, start, task.options, task.seed, patience)
        _, best = climb(partial(error, choice), weights, EVERY_WEIGHT)
        model = models(choice)(best)
        return _Tuned(choice, best, VarianceScaling(*check.variance_ratios(model)), model, trials)

    def finish(self, tuned: _Tuned) -> tuple[FieldModel, BasisFit]:
        if self.stationary.missing.double().mean() > GAPS_TO_REFILL and tuned.weights.basis > 0:
            self._refill(self._solve(tuned.choice, basis_only=True)[0](tuned.weights))
        models, fit = self._solve(tuned.choice, basis_only=False)
        return replace(models(tuned.weights), scaling=tuned.scaling), fit

    def _prepare(self, earlier: "_Trainer | None") -> None:
        anomalies = self.stationary.anomalies
        problem = search_problem = self._problem_of(anomalies)
        if self._task.options.solver != "admm" and is_long(anomalies):  # ADMM draws single steps
            search_problem = self._problem_of(same_scatter(anomalies))
        roughness = (problem if earlier is None else earlier._problem).roughness
        problem.roughness = search_problem.roughness = roughness
        self._problem: BasisProblem = problem
        self._search_problem = search_problem
        self._white_steps = self._whitener.whiten(same_mean_square(anomalies).T)

    def _problem_of(self, anomalies: Tensor) -> BasisProblem:
        return self._task.problem(Steps(anomalies, anomalies.new_zeros(()), None, None))

    def _solve(
        self, choice: Choice, *, basis_only: bool
    ) -> tuple[Callable[[Weights], FieldModel], BasisFit]:
        """The models on one basis, for any weights."""
        problem = self._search_problem if basis_only else self._problem
        fit = problem.solve(choice.rank, choice.smoothness, choice.sparsity, basis_only=basis_only)
        return partial(self._model, self._whitener.estimate(fit.basis, self._white_steps)), fit

    def _model(self, covariance: BasisCovariance, weights: Weights) -> FieldModel:
        """(1 - w) G + w (leftover G + Φ Λ Φᵀ + what filling the gaps leaves out)."""
        stationary = self.stationary
        share = weights.basis if covariance.basis.numel() else 0.0
        extra_variance = share * stationary.gap_variance + stationary.bias_variance
        root = share**0.5 * covariance.root
        anchors = Anchors(
            self._task.anchors, stationary.bias, covariance.basis, root, extra_variance
        )
        fine_weight = 1 - share + share * covariance.leftover
        blend = Blend(
            fine_weight, weights.taper / self._spacing, weights.persistence, weights.drift
        )
        kernels = stationary.fine.kernel, stationary.bias_kernel
        return FieldModel(anchors, *kernels, blend, stationary.offset, self._zero_if_empty)

    def _refill(self, model: FieldModel) -> None:
        """A second round of EM, now that the basis knows more about the gaps than G did."""
        stationary = self.stationary
        observed = stationary.anomalies.masked_fill(stationary.missing, torch.nan)
        filled, variance = observed.clone(), stationary.gap_variance.clone()
        for members, own in self._neighbourhoods.every_piece:
            patch, tile = model.patch(members), members[own]
            covariance = patch.anchor_covariance(patch.anchors, model.blend)
            filled[:, tile], variance[tile] = fill_gaps(covariance, observed[:, members], own)
        self.stationary = replace(stationary, anomalies=filled, gap_variance=variance)
        self._prepare(self)
