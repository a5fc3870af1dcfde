"""Training and validation data as standardised tensors on the training sites."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from spadapt.basis.bernoulli import pseudo_response
from spadapt.basis.problem import BasisProblem
from spadapt.basis.trend import TrendNetwork
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.data.sites import Sites
from spadapt.fitting.options import Options
from spadapt.space.projection import align
from spadapt.time.inputs import stack_layers

VALIDATION_SHARE = 0.2


@dataclass(frozen=True)
class Steps:
    """A panel's cells, (T, n): the residuals and baseline on the link scale, over `scale`."""

    residuals: Tensor
    baseline: Tensor
    labels: Tensor | None
    covariates: Tensor | None

    @classmethod
    def of(cls, panel: Panel, family: str, scale: float, device: torch.device) -> Steps:
        check_readings(panel, family)
        values, baseline = to_tensor(panel.values, device), to_tensor(panel.baseline, device)
        labels = values if family == "bernoulli" else None
        response = values if labels is None else pseudo_response(labels)
        covariates = None if panel.covariates is None else to_tensor(panel.covariates, device)
        return cls((response - baseline) / scale, baseline / scale, labels, covariates)

    def __len__(self) -> int:
        return len(self.residuals)

    def __getitem__(self, rows: Any) -> Steps:
        return self._map(lambda cells, _: cells[rows])

    def on(self, anchors: Sites, sites: Sites) -> Steps:
        """The columns moved from `sites` to `anchors`; an anchor that is not there has gaps."""
        if torch.equal(anchors.ids, sites.ids):
            return self
        return self._map(lambda cells, fill: align(cells, sites, anchors, fill))

    def without_trend(self, trend: TrendNetwork | None) -> Steps:
        """The same steps, with the trend moved from the residuals to the baseline."""
        if trend is None:
            return replace(self, covariates=None)
        shift = trend_of(trend, self.covariates)
        return Steps(self.residuals - shift, self.baseline + shift, self.labels, None)

    def cells(self, trend: TrendNetwork | None) -> tuple[np.ndarray, np.ndarray]:
        """Residuals and layers of inputs, with the trend counted as part of the baseline."""
        plain = self.without_trend(trend)
        used = None if trend is None else self.covariates
        covariates = None if used is None else used.cpu().numpy()
        return plain.residuals.cpu().numpy(), stack_layers(plain.baseline.cpu().numpy(), covariates)

    def _map(self, change: Callable[[Tensor, float], Tensor]) -> Steps:
        return Steps(
            change(self.residuals, torch.nan),
            change(self.baseline, 0.0),
            None if self.labels is None else change(self.labels, torch.nan),
            None if self.covariates is None else change(self.covariates, 0.0),
        )


@dataclass(frozen=True)
class Task:
    """Everything that a fit starts from."""

    options: Options
    network: Network
    anchors: Sites
    scale: float
    seed: int
    train: Steps
    validation: Steps | None

    @classmethod
    def of(
        cls, options: Options, train: Panel, validation: Panel | None, device: torch.device
    ) -> Task:
        check_readings(train, options.family)
        network = Network.of(train, use_features=options.fine_scale)
        if not isinstance(options.rank, str) and options.rank > len(network):
            raise ValueError(f"too few sites: rank={options.rank} exceeds the {len(network)} given")
        anchors = network.sites(device)
        scale = _spread(train) if options.family == "gaussian" else 1.0
        held = None
        if validation is not None:
            held = Steps.of(validation, options.family, scale, device)
            held = held.on(anchors, network.locate(validation, device))
            if held.residuals.isnan().all():
                raise ValueError("the validation panel has no reading at any training site")
        steps = Steps.of(train, options.family, scale, device)
        return cls(options, network, anchors, scale, options.draw_seed(), steps, held)

    def with_own_validation(self) -> Task:
        """The last fifth of the steps that have readings becomes the validation period."""
        reporting = (~self.train.residuals.isnan()).any(1).nonzero()[:, 0]
        if len(reporting) < 2:
            raise ValueError(
                "choosing rank or penalties needs a validation panel or at least 2 steps with "
                "readings; otherwise give rank, smoothness and sparsity as numbers"
            )
        cut = int(reporting[-max(1, round(VALIDATION_SHARE * len(reporting)))])
        return replace(self, train=self.train[:cut], validation=self.train[cut:])

    def problem(self, steps: Steps) -> BasisProblem:
        options = self.options
        iterative = steps.covariates is not None or steps.labels is not None
        automatic = "admm" if iterative else "direct"
        return BasisProblem(
            steps.residuals,
            self.anchors.points,
            labels=steps.labels,
            covariates=steps.covariates,
            solver=automatic if options.solver == "auto" else options.solver,
            schedule=options.schedule,
            trend=options.trend,
            basis=options.basis,
            seed=self.seed,
        )


def check_has_values(panel: Panel) -> None:
    if not isinstance(panel, Panel):
        raise ValueError(f"expected a spadapt.Panel, not {type(panel).__name__}")
    if panel.values is None:
        raise ValueError("this panel has no values; a panel of targets goes in `at=`")


def check_readings(panel: Panel, family: str) -> None:
    check_has_values(panel)
    if panel.values.shape != panel.baseline.shape or panel.values.ndim != 2:
        raise ValueError(
            f"values has shape {panel.values.shape} and baseline {panel.baseline.shape}; "
            f"family={family!r} needs (steps, sites) for both"
        )


def to_tensor(array: np.ndarray, device: torch.device) -> Tensor:
    # A reversed axis of length 1 passes as contiguous, and torch refuses its stride.
    shareable = array.flags.c_contiguous and array.flags.writeable and min(array.strides) >= 0
    return torch.from_numpy(array if shareable else array.copy()).to(device)


def trend_of(trend: TrendNetwork, covariates: Tensor | None) -> Tensor:
    width = next(trend.parameters()).shape[1]
    given = 0 if covariates is None else covariates.shape[2]
    if given != width:
        raise ValueError(
            f"the adapter was fitted with {width} covariate(s), but this panel has {given}; "
            "every panel needs the same covariates"
        )
    with torch.no_grad():
        return trend(covariates)


def _spread(panel: Panel) -> float:
    """Pooled standard deviation of the residuals, or their size if they are constant."""
    residuals = panel.values - panel.baseline
    size, spread = float(np.nanmax(np.abs(residuals))), float(np.nanstd(residuals))
    return spread if spread > 1e-13 * size else size or 1.0
