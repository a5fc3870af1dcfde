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

from spadapt.basis.admm import Admm, Observations
from spadapt.basis.batches import Batches
from spadapt.basis.gaps import first_guess
from spadapt.basis.search import starting_choice
from spadapt.basis.splines import Roughness
from spadapt.basis.step import BasisStep
from spadapt.basis.trend import TrendTrainer
from spadapt.data.network import Network
from spadapt.data.panel import Panel, check_readings
from spadapt.device import resolve_device
from spadapt.estimator import SpatialAdapter
from spadapt.mean.first_stage import FirstStage
from spadapt.mean.residuals import to_tensor
from spadapt.settings import Options
from spadapt.training import Training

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
    start = frozen.apply(train, inputs)
    check_readings(start)
    network = Network.of(start, use_features=options.fine_scale)
    training = Training.of(options, network, start, None, resolve_device(options.device))
    if validation is not None:
        frozen.apply(validation, validation_inputs)  # a wrong shape should not wait for the tuning
    tuned = copy.deepcopy(model)
    _run_admm(training, _JointStep(training, tuned, inputs, learning_rate), n_iterations)
    for layer, original in zip(tuned.modules(), model.modules(), strict=True):
        layer.training = original.training
    for weight, source in zip(tuned.parameters(), model.parameters(), strict=True):
        weight.requires_grad_(source.requires_grad)

    stage = FirstStage(tuned)
    held = None if validation is None else stage.apply(validation, validation_inputs)
    return tuned, clone(adapter).fit(stage.apply(train, inputs), held)


class _JointStep:
    """Takes the trend's place in Algorithm 1: the change in the model's output, plus the trend."""

    def __init__(
        self, training: Training, model: nn.Module, inputs: Any, learning_rate: float
    ) -> None:
        self._training, self._model = training, model.eval()
        weights = [weight for weight in model.parameters() if weight.requires_grad]
        weights = weights or list(model.requires_grad_().parameters())
        self._optimiser = torch.optim.Adam(weights, lr=learning_rate)
        cells = inputs.detach() if isinstance(inputs, Tensor) else torch.tensor(np.asarray(inputs))
        self._inputs = cells.to(weights[0]).flatten(0, 1)
        self._generator = torch.Generator().manual_seed(training.seed)
        self._trend = None
        if training.train.covariates is not None:
            covariates = to_tensor(training.train.covariates, training.sites.device)
            self._trend = TrendTrainer(covariates, training.options.trend, training.seed)
            self._trend.warm_up(training.train.tensor, None, training.options.schedule.batch_size)
        self._baseline = to_tensor(training.train.baseline, training.sites.device)
        self._change = torch.zeros_like(training.train.tensor)

    def descend(self, batch: Tensor, slope: Callable[[Tensor, Tensor], Tensor]) -> None:
        """The θ step, then the trend step, on a coupling whose derivative is `slope`."""
        n_sites = self._change.shape[1]
        # The coupling is quadratic with curvature ρ, so its slope tells where its minimum lies.
        pull = slope(batch, self._trend_at(batch)) / self._training.options.schedule.rho
        wanted = (self._baseline[batch] - pull).flatten()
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
        self._change[batch] = output.view(-1, n_sites) - self._baseline[batch]
        if self._trend is not None:
            self._trend.descend(batch, lambda rows, trend: slope(rows, trend + self._change[rows]))

    def evaluate(self, batch: Tensor) -> Tensor:
        """What is taken off the frozen model's residuals, as of each step's latest `descend`."""
        return self._change[batch] + self._trend_at(batch)

    def _output(self, cells: Tensor) -> Tensor:
        output = self._model(self._inputs[cells.to(self._inputs.device)])
        return output.reshape(-1).to(self._change) / self._training.train.scale

    def _trend_at(self, batch: Tensor) -> Tensor:
        if self._trend is None:
            return torch.zeros_like(self._change[batch])
        return self._trend.evaluate(batch)


def _run_admm(training: Training, joint: _JointStep, n_iterations: int) -> None:
    options, residuals, points = training.options, training.train.tensor, training.sites.points
    choice = starting_choice(options.with_rank_rule(), residuals)
    start = residuals - joint.evaluate(torch.arange(len(residuals), device=residuals.device))
    missing = residuals.isnan() if residuals.isnan().any() else None
    if missing is not None:
        start = first_guess(start, points)
    data = Observations(residuals, start, missing, None, options.basis.bce_variant)
    step = BasisStep(Roughness(points), choice.rank, choice.smoothness, choice.sparsity)
    schedule = replace(options.schedule, min_iterations=n_iterations, max_iterations=n_iterations)
    batches = Batches(len(residuals), schedule.batch_size, training.seed, residuals.device)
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
