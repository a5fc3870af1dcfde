"""The fit of one Gaussian component: the stages of its mean, then space, then time."""

from dataclasses import replace

import numpy as np

from spadapt import sizes
from spadapt.mean.residuals import Residuals
from spadapt.mean.stages import Stages
from spadapt.model.process import Process
from spadapt.model.regression import fit_regression, with_few_covariates
from spadapt.model.trees import fit_forest, less_forest
from spadapt.paper.autoregression import ScoreAutoregression
from spadapt.paper.fit import fit_paper_model
from spadapt.response.scale import Scale
from spadapt.space.fitting.field import fit_field, optimism_in_space
from spadapt.time.dynamics import Dynamics
from spadapt.time.fitting.em import fit_dynamics, frames_of
from spadapt.training import Solution, Training
from spadapt.validation.holes import scaling_in_holes
from spadapt.validation.in_time import validated


def fit_process(training: Training, scale: Scale) -> tuple[Process, float, float]:
    """The process, the seconds spent on searching, and the optimism of its errors in training."""
    if not training.options.fine_scale:
        solution = fit_paper_model(training)
        process = Process.of(solution, training.train.scale, training.train.tensor)
        return _with_autoregression(process, solution, training.train), solution.search_seconds, 1.0
    residuals, has_baseline = training.train, bool(np.nan_to_num(training.train.baseline).any())
    stages, parameters = fit_regression(training, scale)
    solution = fit_field(training.mapped(stages), has_baseline)
    if forest := fit_forest(training, solution):
        stages, solution = replace(stages, forest=forest), less_forest(solution, forest)
    training = training.mapped(stages)
    solution = _with_spreads(solution, training.train, parameters)
    process = replace(_in_space(solution, residuals), mean=stages)
    if stages.reweighting:
        plain = fit_field(training.mapped(Residuals.undiscounted), has_baseline)
        unweighted = replace(_in_space(plain, residuals), mean=Stages(trend=stages.trend))
        process = replace(process, unweighted=_with_autoregression(unweighted, plain, residuals))
    if in_time := _fit_in_time(training, solution, scale):
        process, optimism = replace(process, dynamics=in_time[0]), in_time[1]
    else:
        process = _with_autoregression(process, solution, residuals)
        optimism = optimism_in_space(solution, training)
    return process, solution.search_seconds, optimism


def _in_space(solution: Solution, residuals: Residuals) -> Process:
    process = Process.of(solution, residuals.scale, residuals.tensor)
    return replace(process, site_scales=residuals.site_scales)


def _with_spreads(solution: Solution, train: Residuals, parameters: float) -> Solution:
    """For the regression's `parameters`, the holes of one large image, and empty steps."""
    scaling = solution.model.scaling
    if solution.trial is None and len(train.sites) > sizes.EXACT_CONDITIONING:
        scaling = scaling_in_holes(solution.model, train.tensor)
    scaling = replace(scaling, kernel_parameters=scaling.kernel_parameters + parameters)
    if train.discount is not None:
        full, weighted = (np.nanmean(each.values**2) for each in (train.undiscounted(), train))
        scaling = replace(scaling, empty_ratio=float(full / max(weighted, 1e-12)))
    return replace(solution, model=replace(solution.model, scaling=scaling))


def _fit_in_time(
    training: Training, solution: Solution, scale: Scale
) -> tuple[Dynamics, float] | None:
    if not training.options.temporal or training.train.times is None:
        return None
    training, frames = with_few_covariates(training), frames_of(solution.model)
    fits = fit_dynamics(training, solution.completed.cpu().numpy(), frames)
    return fits and validated(fits, training, frames, solution.trial, scale)


def _with_autoregression(process: Process, solution: Solution, train: Residuals) -> Process:
    steps = solution.completed, train.tensor.isnan(), solution.fit.basis
    return replace(process, autoregression=ScoreAutoregression.estimate(*steps))
