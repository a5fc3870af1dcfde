"""What the fit of one Gaussian component starts from, and what its fit in space returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from spadapt.basis.problem import BasisFit, BasisProblem
from spadapt.basis.records import Choice, Trials
from spadapt.data.network import Network
from spadapt.data.panel import Panel
from spadapt.data.sites import Sites
from spadapt.mean.residuals import Residuals, as_logits, to_tensor
from spadapt.mean.scales import SiteScales
from spadapt.settings import Options

VALIDATION_SHARE = 0.2


@dataclass(frozen=True)
class Training:
    """The residuals of the training and validation periods, both at the training sites.

    If the baseline `drifts` without end, it has no usual value, and cannot be an input in time.
    A fit `weighs_baseline` if it is the caller's own, and not a trend fitted to these readings.
    """

    options: Options
    seed: int
    train: Residuals
    validation: Residuals | None
    drifts: bool = False
    weighs_baseline: bool = False

    @classmethod
    def of(
        cls,
        options: Options,
        network: Network,
        train: Panel,
        validation: Panel | None,
        device: torch.device,
    ) -> Self:
        if not isinstance(options.rank, str) and options.rank > len(network):
            raise ValueError(f"too few sites: rank={options.rank} exceeds the {len(network)} given")
        sites, held = network.sites(device), None
        if options.fine_scale and network.is_tiny(train):
            options = replace(options, rank=0)  # no spline can be fitted, and none is needed
        scale = _spread(train) if options.family == "gaussian" else 1.0
        on_link = as_logits if options.family == "bernoulli" else lambda panel: panel
        if validation is not None:
            held = Residuals.of(on_link(validation), network.locate(validation, device), scale)
            if (held := held.on(sites)).gaps.all():
                raise ValueError("the validation panel has no reading at any training site")
        return cls(options, options.draw_seed(), Residuals.of(on_link(train), sites, scale), held)

    @property
    def sites(self) -> Sites:
        return self.train.sites

    def mapped(self, change: Callable[[Residuals], Residuals]) -> Self:
        held = None if self.validation is None else change(self.validation)
        return replace(self, train=change(self.train), validation=held)

    def with_site_scales(self) -> Self:
        scales = SiteScales.fit(self.train.values, self.train.baseline, self.sites)
        held = None if self.validation is None else self.validation.scaled(scales)
        return replace(self, train=self.train.scaled(scales), validation=held)

    def with_own_validation(self) -> Self:
        """The last fifth of the steps that have readings becomes the validation period."""
        if (~self.train.gaps.all(1)).sum() < 2:
            raise ValueError(
                "choosing rank or penalties needs a validation panel or at least 2 steps with "
                "readings; otherwise give rank, smoothness and sparsity as numbers"
            )
        cut = last_fifth(self.train)[0]
        train, held = self.train.during(slice(cut)), self.train.during(slice(cut, None))
        # The final fit will know the bias of a site that opens late, so it is no test of biases.
        if not (known := held.without(np.all(train.gaps, axis=0))).gaps.all():
            held = known
        return replace(self, train=train, validation=held)

    def problem(self, anomalies: Tensor | None = None) -> BasisProblem:
        """For the training residuals with their covariates, or for other `anomalies` alone."""
        options, train, given = self.options, self.train, {}
        if anomalies is None and train.covariates is not None:
            given["covariates"] = to_tensor(train.covariates, self.sites.device)
        if options.family == "bernoulli":
            given["labels"] = to_tensor(labels_of(train), self.sites.device)
        automatic = "admm" if given or train.covariates is not None else "direct"
        if anomalies is not None and options.solver == "auto":  # one batch: both solvers then agree
            options = replace(
                options, schedule=replace(options.schedule, batch_size=len(anomalies))
            )
        return BasisProblem(
            train.tensor if anomalies is None else anomalies,
            self.sites.points,
            solver=automatic if options.solver == "auto" else options.solver,
            schedule=options.schedule,
            trend=options.trend,
            basis=options.basis,
            seed=self.seed,
            **given,
        )


@dataclass(frozen=True)
class Solution:
    """A covariance model, with the basis fit and the completed training residuals (T, N).

    Attributes:
        trial: The default model as fitted without the validation period, if there was one.
    """

    model: Any
    choice: Choice
    fit: BasisFit
    completed: Tensor
    search_seconds: float
    trials: Trials
    trial: Any = None


def last_fifth(residuals: Residuals) -> np.ndarray:
    """The steps that validate a fit which has no validation panel."""
    reporting = np.flatnonzero(~residuals.gaps.all(1))
    return reporting[-max(1, round(VALIDATION_SHARE * len(reporting))) :]


def labels_of(residuals: Residuals) -> np.ndarray:
    """The zeros and ones that `as_logits` stands for."""
    return np.heaviside(residuals.baseline + residuals.values, 0.0)


def _spread(panel: Panel) -> float:
    """Pooled standard deviation of the residuals, or their size if they are constant."""
    residuals = panel.values - panel.baseline
    size, spread = float(np.nanmax(np.abs(residuals))), float(np.nanstd(residuals))
    return spread if spread > 1e-13 * size else size or 1.0
