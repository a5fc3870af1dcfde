"""The default fit: the paper's basis on top of a stationary field, weighed by validation."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from functools import cache, lru_cache, partial
from time import perf_counter

import torch

from spadapt import sizes
from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.basis.search import Choice, Trials, search, starting_choice
from spadapt.basis.step import has_emptied_column
from spadapt.space.conditioning import Conditioner, Factored
from spadapt.space.field import FieldModel
from spadapt.space.fitting import mixture
from spadapt.space.fitting.cross_check import CrossCheck, Weights, climb
from spadapt.space.fitting.mixture import BasisCovariance, Whitener
from spadapt.space.fitting.stationary import Stationary, fit_periods, left_out
from spadapt.space.kriging import VarianceScaling
from spadapt.space.neighbourhoods import Neighbourhoods
from spadapt.space.patch import Anchors, Blend
from spadapt.training import Solution, Training

GAPS_TO_REFILL = 0.01  # fewer hardly bend the covariance of a long record
FOLDS = 5
LEVEL_AND_SPREAD = 2  # parameters that are estimated beside those of the kernel
PATIENCE = 4  # vain tries, after which a costly search ends
HOPELESS = 1.02  # times the start's error; in a costly search, another weight gains less than that
EVERY_WEIGHT = ("basis", "taper", "drift", "persistence", "basis")


@dataclass(frozen=True)
class _Tuned:
    choice: Choice
    weights: Weights
    scaling: VarianceScaling = field(default_factory=VarianceScaling)
    model: FieldModel | None = None
    trials: Trials = field(default_factory=dict)


def fit_field(training: Training, zero_if_empty: bool) -> Solution:
    """Kernels and biases, then the basis and the blend that predict the validation period best."""
    tuning = training
    if training.validation is None and (~training.train.gaps.all(1)).sum() >= sizes.STEPS_TO_TUNE:
        tuning = training.with_own_validation()
    near, ends = Neighbourhoods(training.sites.points), {len(tuning.train), len(training.train)}
    periods = fit_periods(training.sites, training.train.tensor, near, sorted(ends))
    trainer = _Trainer(training, periods.pop(), near, zero_if_empty)
    started = perf_counter()
    if training.validation is not None:
        tuned = trainer.tune()
    elif tuning is not training:
        tuned = _Trainer(tuning, periods.pop(), near, zero_if_empty, trainer).tune()
    else:
        choice = starting_choice(training.options, trainer.stationary.anomalies)
        tuned = _Tuned(choice, Weights(basis=0.0))
    seconds = perf_counter() - started
    model, fit = trainer.finish(tuned)
    completed = trainer.stationary.anomalies + model.site_means(training.sites)
    return Solution(model, tuned.choice, fit, completed, seconds, tuned.trials, tuned.model)


def optimism_in_space(solution: Solution, training: Training) -> float:
    """Squared errors at steps that a model has not seen, over those at steps that it has."""
    if solution.trial is None:
        return 1.0
    split = training if training.validation else training.with_own_validation()
    assert split.validation is not None
    unseen = CrossCheck(solution.trial, split.validation.tensor)
    seen = CrossCheck(solution.model, split.train.tensor) if training.validation else unseen
    errors = unseen.gap_error(solution.trial), seen.gap_error(solution.model)
    return min(errors[0] / errors[1], 5.0) if errors[0] > errors[1] > 0 else 1.0


class _Trainer:
    """Models of one training period, for any choice of basis and weights."""

    def __init__(
        self,
        training: Training,
        stationary: Stationary,
        near: Neighbourhoods,
        zero_if_empty: bool,
        whole: "_Trainer | None" = None,
    ) -> None:
        """A trainer of the `whole` period lends what depends on the sites and the kernel alone."""
        self._training, self.stationary, self._zero_if_empty = training, stationary, zero_if_empty
        sites, kernel = training.sites, stationary.fine.kernel
        self._whitener: Whitener = whole._whitener if whole else Whitener(sites, kernel, near)
        self._neighbourhoods: Neighbourhoods = near
        self._spacing = near.spacing()
        self._prepare(whole)

    def tune(self) -> _Tuned:
        training = self._training
        assert training.validation is not None
        start = starting_choice(training.options, self.stationary.anomalies)
        # Only the last basis is kept, as each can be as large as the data.
        models = lru_cache(1)(lambda choice: self._solve(choice, basis_only=True)[0])
        check = CrossCheck(models(start)(Weights()), training.validation.tensor)
        no_basis = self._whitener.estimate(self._white_steps[:, :0], self._white_steps)
        without_basis = cache(lambda weights: check.gap_error(self._model(no_basis, weights)))

        @cache
        def error(choice: Choice, weights: Weights) -> float:
            if weights.basis == 0:  # then all choices and tapers are the same model
                return without_basis(replace(weights, taper=0.0))
            return check.gap_error(models(choice)(weights))

        to_beat, weights = climb(partial(error, start), Weights(), EVERY_WEIGHT)
        patience = PATIENCE if len(training.sites) > sizes.FULL_SEARCH else None
        if patience and weights.basis == 0 and training.options.rank == "auto":
            start = replace(start, rank=1)  # a little of every pattern did harm, so few will help

        def loss(choice: Choice) -> float:
            # G predicts well beside any basis, so one that is no pattern at all can win by chance.
            is_sparser = choice.sparsity > start.sparsity
            if is_sparser and has_emptied_column(models(choice)(weights).anchors.basis):
                return math.inf
            if patience and error(choice, weights) > HOPELESS * to_beat:
                return error(choice, weights)
            return climb(partial(error, choice), weights, ["basis"])[0]

        choice, trials = search(loss, start, training.options, training.seed, patience)
        _, best = climb(partial(error, choice), weights, EVERY_WEIGHT)
        model = models(choice)(best)
        return _Tuned(choice, best, VarianceScaling(*check.variance_ratios(model)), model, trials)

    def finish(self, tuned: _Tuned) -> tuple[FieldModel, BasisFit]:
        missing = self.stationary.missing
        least = GAPS_TO_REFILL if mixture.is_long(missing) else 0.0
        if missing.double().mean() > least and tuned.weights.basis > 0:
            self._refill(tuned)
        models, fit = self._solve(tuned.choice, basis_only=False)
        parameters = LEVEL_AND_SPREAD + self.stationary.effective_parameters
        scaling = replace(tuned.scaling, kernel_parameters=parameters)
        return replace(models(tuned.weights), scaling=scaling), fit

    def _prepare(self, earlier: "_Trainer | None") -> None:
        anomalies = self.stationary.anomalies
        problem = search_problem = self._training.problem(anomalies)
        draws_single_steps = self._training.options.solver == "admm"
        if mixture.is_long(anomalies) and not draws_single_steps:
            search_problem = self._training.problem(mixture.same_scatter(anomalies))
        roughness = (problem if earlier is None else earlier._problem).roughness
        problem.roughness = search_problem.roughness = roughness
        self._problem: BasisProblem = problem
        self._search_problem = search_problem
        self._white_steps = self._whitener.whiten(mixture.same_mean_square(anomalies).T)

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
            self._training.sites, stationary.bias, covariance.basis, root, extra_variance
        )
        fine_weight = 1 - share + share * covariance.leftover
        blend = Blend(
            fine_weight, weights.taper / self._spacing, weights.persistence, weights.drift
        )
        kernels = stationary.fine.kernel, stationary.bias_kernel
        return FieldModel(anchors, *kernels, blend, stationary.offset, self._zero_if_empty)

    def _refill(self, tuned: _Tuned) -> None:
        """A second round of EM, now that the basis knows more about the gaps than G did.

        Of a short record the basis holds every step, with its first fill, and would give that back.
        So each fold of the steps is filled under the covariance of the others.
        """
        stationary, whitener = self.stationary, self._whitener
        basis = self._search_problem.solve(*astuple(tuned.choice), basis_only=True).basis
        observed = stationary.anomalies.masked_fill(stationary.missing, torch.nan)
        steps = torch.arange(len(observed), device=observed.device)
        folds, whites = [steps], [self._white_steps]
        if not mixture.is_long(observed) and len(observed) >= FOLDS:
            folds = [steps[fold::FOLDS] for fold in range(FOLDS)]
            whites = [self._white_steps[:, steps % FOLDS != fold] for fold in range(FOLDS)]
        models = [self._model(whitener.estimate(basis, each), tuned.weights) for each in whites]
        # These are anomalies, to which the room for biases to move does not belong.
        blends = [replace(model.blend, borrowed=0.0) for model in models]
        filled, variance = observed.clone(), torch.zeros_like(stationary.gap_variance)
        for members, own in self._neighbourhoods.every_piece:
            patch, tile = models[0].patch(members), members[own]
            for fold, model, blend in zip(folds, models, blends, strict=True):
                factored = Factored(patch.anchor_covariance(model.anchors[members], blend))
                part = observed[fold[:, None], members]
                filled[fold[:, None], tile] = Conditioner(factored, part).filled[:, own]
                variance[tile] += left_out(factored, part)[own] * len(part) / len(steps)
        self.stationary = replace(stationary, anomalies=filled, gap_variance=variance)
        self._prepare(self)
