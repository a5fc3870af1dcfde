"""Joint fine-tuning: Algorithm 1 with a step on the first stage's weights θ."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import torch
from sklearn.base import clone
from torch import Tensor, nn

from spadapt.baseline.first_stage import FirstStage
from spadapt.basis.admm import Admm, Observations
from spadapt.basis.batches import Batches
from spadapt.basis.gaps import first_guess
from spadapt.basis.splines import Roughness
from spadapt.basis.step import BasisStep
from spadapt.basis.trend import TrendTrainer
from spadapt.data.panel import Panel
from spadapt.device import resolve_device
from spadapt.estimator import SpatialAdapter
from spadapt.fitting.options import Options
from spadapt.fitting.search import starting_choice
from spadapt.fitting.task import Task

CELLS_PER_UPDATE = 512


def fine_tune(
    adapter: SpatialAdapter,
    model: nn.Module,
    train: Panel,
    inputs: Any,
    validation: Panel | None = None,
    validation_inputs: Any = None,
    *,
    n_iterations: int = 20,
    learning_rate: float = 1e-4,
) -> tuple[nn.Module, SpatialAdapter]:
    """A copy of `model` tuned on what the basis cannot explain, and an adapter fitted on it.

    The arguments are left as they are. Tuning can make predictions worse, so compare the result
    with the frozen model on data that neither has seen.

    Args:
        adapter: Gives the settings, and need not be fitted. While θ is tuned, a rank of "auto"
            follows the variance rule and a penalty of "auto" is 0; the final fit searches them.
        model: A module from (rows, p) inputs to one output a row, which stays on its device. The
            parameters that require gradients are tuned, or all if none does. Dropout is off and
            batch norm keeps its statistics.
        train, validation: As for `fit`. The model's output replaces their baselines.
        inputs, validation_inputs: (T, N, p) input of the model at each panel's cells.
        n_iterations: Iterations of Algorithm 1, each one pass over a batch of steps.
        learning_rate: Adam's, for θ.
    """
    _check_request(adapter, model, n_iterations, learning_rate)
    if (validation is None) != (validation_inputs is None):
        raise ValueError("give both validation and validation_inputs, or neither")
    options = Options(**adapter.get_params())
    frozen = FirstStage(model)
    task = Task.of(options, frozen.apply(train, inputs), None, resolve_device(options.device))
    if validation is not None:
        frozen.apply(validation, validation_inputs)  # a wrong shape should not wait for the tuning
    tuned = copy.deepcopy(model)
    _run_admm(task, _JointStep(task, tuned, inputs, learning_rate), n_iterations)
    for layer, original in zip(tuned.modules(), model.modules(), strict=True):
        layer.training = original.training
    for weight, start in zip(tuned.parameters(), model.parameters(), strict=True):
        weight.requires_grad_(start.requires_grad)

    stage = FirstStage(tuned)
    held = None if validation is None else stage.apply(validation, validation_inputs)
    return tuned, clone(adapter).fit(stage.apply(train, inputs), held)


class _JointStep:
    """Takes the trend's place in Algorithm 1: the change in the model's output, plus the trend."""

    def __init__(self, task: Task, model: nn.Module, inputs: Any, learning_rate: float) -> None:
        self._task, self._model = task, model.eval()
        weights = [weight for weight in model.parameters() if weight.requires_grad]
        weights = weights or list(model.requires_grad_().parameters())
        self._optimiser = torch.optim.Adam(weights, lr=learning_rate)
        cells = inputs.detach() if isinstance(inputs, Tensor) else torch.tensor(np.asarray(inputs))
        self._inputs = cells.to(weights[0]).flatten(0, 1)
        self._generator = torch.Generator().manual_seed(task.seed)
        self._trend = None
        if task.train.covariates is not None:
            self._trend = TrendTrainer(task.train.covariates, task.options.trend, task.seed)
            self._trend.warm_up(task.train.residuals, None, task.options.schedule.batch_size)
        self._change = torch.zeros_like(task.train.residuals)

    def descend(self, batch: Tensor, slope: Callable[[Tensor, Tensor], Tensor]) -> None:
        """The θ step, then the trend step, on a coupling whose derivative is `slope`."""
        steps, n_sites = self._task.train, self._change.shape[1]
        # The coupling is quadratic with curvature ρ, so its slope tells where its minimum lies.
        pull = slope(batch, self._trend_at(batch)) / self._task.options.schedule.rho
        wanted = (steps.baseline[batch] - pull).flatten()
        cells = (batch[:, None] * n_sites + torch.arange(n_sites, device=batch.device)).flatten()
        observed = (~wanted.isnan()).nonzero()[:, 0]
        order = torch.randperm(len(observed), generator=self._generator).to(batch.device)
        with torch.enable_grad():
            for part in observed[order].split(CELLS_PER_UPDATE) if len(order) else ():
                nn.functional.mse_loss(self._output(cells[part]), wanted[part]).backward()
                self._optimiser.step()
                self._optimiser.zero_grad()
        with torch.no_grad():
            output = torch.cat([self._output(part) for part in cells.split(CELLS_PER_UPDATE)])
        if not output[observed].isfinite().all():
            raise ValueError("fine-tuning diverged; lower learning_rate")
        self._change[batch] = output.view(-1, n_sites) - steps.baseline[batch]
        if self._trend is not None:
            self._trend.descend(batch, lambda rows, trend: slope(rows, trend + self._change[rows]))

    def evaluate(self, batch: Tensor) -> Tensor:
        """What is taken off the frozen model's residuals, as of each step's latest `descend`."""
        return self._change[batch] + self._trend_at(batch)

    def _output(self, cells: Tensor) -> Tensor:
        output = self._model(self._inputs[cells.to(self._inputs.device)])
        return output.reshape(-1).to(self._change) / self._task.scale

    def _trend_at(self, batch: Tensor) -> Tensor:
        if self._trend is None:
            return torch.zeros_like(self._change[batch])
        return self._trend.evaluate(batch)


def _run_admm(task: Task, joint: _JointStep, n_iterations: int) -> None:
    options, residuals, points = task.options, task.train.residuals, task.anchors.points
    # A rank chosen for prediction may be near N, which would leave θ nothing to learn.
    rule = replace(options, rank="variance") if options.rank == "auto" else options
    choice = starting_choice(rule, residuals)
    start = residuals - joint.evaluate(torch.arange(len(residuals), device=residuals.device))
    missing = residuals.isnan() if residuals.isnan().any() else None
    if missing is not None:
        start = first_guess(start, points)
    data = Observations(residuals, start, missing, None, options.basis.bce_variant)
    step = BasisStep(Roughness(points), choice.rank, choice.smoothness, choice.sparsity)
    schedule = replace(options.schedule, min_iterations=n_iterations, max_iterations=n_iterations)
    batches = Batches(len(residuals), schedule.batch_size, task.seed, residuals.device)
    Admm(data, step, schedule, batches, trainer=joint).run()


def _check_request(adapter: Any, model: Any, n_iterations: Any, learning_rate: float) -> None:
    if not isinstance(adapter, SpatialAdapter) or adapter.family != "gaussian":
        raise ValueError("fine_tune needs a SpatialAdapter with family='gaussian' first")
    if not isinstance(model, nn.Module) or next(model.parameters(), None) is None:
        raise ValueError(
            f"fine_tune needs a torch module with parameters, not this {type(model).__name__}; "
            "FirstStage uses any model frozen"
        )
    if not isinstance(n_iterations, Integral) or n_iterations < 1:
        raise ValueError(f"n_iterations must be a whole number from 1, not {n_iterations!r}")
    if not 0 < learning_rate < math.inf:
        raise ValueError(f"learning_rate must be a positive number, not {learning_rate!r}")
